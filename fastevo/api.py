"""`minimize`, `maximize` and `find_optima`."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, cast

from numpy.typing import ArrayLike

from fastevo._checks import check_choice, check_flag, check_real, suggests_keywords
from fastevo.evaluation.constraints import plain, read_constraints
from fastevo.evaluation.evaluator import Evaluator
from fastevo.problems import Problem
from fastevo.run.arguments import OptimaWanted, Rules, read_setup
from fastevo.run.driver import Driver
from fastevo.run.engine import Run
from fastevo.run.result import Optima, Result
from fastevo.run.summary import summarise
from fastevo.search.settings import Settings

if TYPE_CHECKING:
    from concurrent.futures import Executor


@suggests_keywords
def minimize(
    fun: Any,
    bounds: Any = None,
    method: str | Settings = "auto",
    *,
    args: Any = (),
    batch: bool = False,
    constraints: Any = None,
    equality_tol: float = 1e-6,
    integrality: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    rng: Any = None,
    polish: bool = True,
    workers: "int | Executor" = 1,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: Literal["raise", "worst"] = "raise",
) -> Result:
    """Finds the lowest value of a function over a box.

    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + abs(x[1]), [(-5, 5), (-5, 5)], rng=1)
    >>> round(result.x[0].item(), 3)
    1.0

    Args:
        fun: A function of a 1-D float64 array; a catalogue problem; a `numba.njit` function; or a
            C function `double f(int n, double *x[, void *data])` from ctypes, cffi, `numba.cfunc`
            or `scipy.LowLevelCallable`. NaN and infinity rank last.
        bounds: A finite `(low, high)` pair a variable, or `scipy.optimize.Bounds`. `low == high`
            fixes a variable. A catalogue problem brings its own.
        method: "auto", "mgep-fc", "ircga", "niche-ga", "adaptive-ep" or "immune"; or settings,
            such as `IRCGA(population=200)`.
        args: Extra arguments for `fun`.
        batch: Whether `fun` and plain constraint functions take `(n, D)` points, a point a row.
        constraints: One or a list of: a function that is at most 0 where feasible; SciPy's
            `NonlinearConstraint`, `LinearConstraint` or dict, with SciPy's meaning.
        equality_tol: How far an equality may be missed.
        integrality: Which variables are integers.
        x0: A point or rows of points to evaluate first. The result is never worse than their best.
        max_evals: The most evaluations, polish included. With no stop rule: 10,000 a variable.
        max_generations: The most generations, the first population included.
        max_time: Seconds after which no evaluation starts.
        target: Stop at a feasible value as good as this. As the only stop rule, it gives up after
            100,000 evaluations a variable.
        rng: Whatever `numpy.random.default_rng` takes.
        polish: Whether to refine the best point with SciPy's local solvers, inside the budget.
        workers: How many threads or processes evaluate (-1: every core), or an `Executor`.
        callback: Gets the result so far once a generation, and stops the run by returning `True`
            or raising `StopIteration`.
        progress: Whether to show a bar. `None`: after two seconds, on a terminal or in a notebook.
        checkpoint: A file that records the run. If it exists, the run resumes from it.
        on_error: With "worst", a point whose evaluation raises ranks last.

    An exception from `fun`, or Ctrl-C, propagates with the best so far as its `partial_result`.
    """
    return cast(Result, summarise(_solve(**locals())))


@suggests_keywords
def maximize(
    fun: Any,
    bounds: Any = None,
    method: str | Settings = "auto",
    *,
    args: Any = (),
    batch: bool = False,
    constraints: Any = None,
    equality_tol: float = 1e-6,
    integrality: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    rng: Any = None,
    polish: bool = True,
    workers: "int | Executor" = 1,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: Literal["raise", "worst"] = "raise",
) -> Result:
    """Finds the highest value of a function over a box. It takes the arguments of `minimize`.

    `target` and every value of the result have the objective's own sign.
    """
    return cast(Result, summarise(_solve(**locals(), maximize=True)))


@suggests_keywords
def find_optima(
    fun: Any,
    bounds: Any = None,
    method: str | Settings = "auto",
    *,
    maximize: bool = False,
    local: bool = False,
    tol: float | None = None,
    args: Any = (),
    batch: bool = False,
    constraints: Any = None,
    equality_tol: float = 1e-6,
    integrality: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    rng: Any = None,
    polish: bool = True,
    workers: "int | Executor" = 1,
    callback: Callable[[Optima], Any] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: Literal["raise", "worst"] = "raise",
) -> Optima:
    """Finds every global optimum of a function over a box: each once, refined, best first.

    >>> optima = find_optima(lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2)], rng=1)
    >>> sorted(optima.x[:, 0].round(3).tolist())
    [-1.0, 1.0]

    Args:
        maximize: Whether to find maxima.
        local: Whether to return the local optima too.
        tol: How near the best value counts as global. By default, this follows the scale of `fun`.

    The other arguments are those of `minimize`.
    """
    return cast(Optima, summarise(_solve(**locals(), every=True)))


def _solve(
    fun: Any,
    bounds: Any = None,
    method: str | Settings = "auto",
    *,
    maximize: bool = False,
    every: bool = False,
    local: bool = False,
    tol: float | None = None,
    milestone: float | None = None,
    **given: Any,
) -> Run:
    """Checks every argument, then runs. `given` holds any of the keywords of `minimize`.

    The run's `reached` says when it first came to `milestone`, which does not stop it.
    """
    options = _DEFAULTS | given
    problem = fun if isinstance(fun, Problem) else None
    tol = None if tol is None else check_real("tol", tol, 0)
    setup = read_setup(
        problem.bounds if problem is not None and bounds is None else bounds,
        method,
        Rules(*(options[name] for name in Rules._fields)),
        maximize=maximize,
        optima=OptimaWanted(check_flag("local", local), tol) if every else None,
        **{name: options[name] for name in ("integrality", "x0", "rng", "polish", "equality_tol")},
    )
    batch = check_flag("batch", options["batch"])
    constraints = read_constraints(options["constraints"], setup.space.dim, batch)
    if problem is not None:
        if setup.space.dim != problem.dim:
            raise ValueError(
                f"bounds has {setup.space.dim} pairs, but {problem.name} has {problem.dim} "
                "variables: leave bounds out, or pass dim to fastevo.problems.get"
            )
        own = [plain(problem.name, each, batch=True) for each in problem.constraints]
        constraints = own + [c for c in constraints if not any(c.fun is o.fun for o in own)]
    args = options["args"] if isinstance(options["args"], tuple) else (options["args"],)
    lenient = check_choice("on_error", options["on_error"], ["raise", "worst"]) == "worst"
    evaluator = Evaluator(fun, args, batch, constraints, lenient)
    driver = Driver(setup, evaluator, options["callback"], options["progress"])
    return driver.solve(options["workers"], options["checkpoint"], milestone)


_DEFAULTS: dict[str, Any] = vars(minimize)["__wrapped__"].__kwdefaults__
