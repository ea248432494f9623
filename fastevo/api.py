"""`minimize`, `maximize` and `find_optima`."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, cast

from numpy.typing import ArrayLike

from fastevo._checks import suggests_keywords
from fastevo.run.job import solve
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
    x0: Any = None,
    residuals: bool = False,
    noisy: bool = False,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    rng: Any = None,
    polish: bool = True,
    workers: "int | Executor" = 1,
    asynchronous: bool | int = False,
    timeout: float | None = None,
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
        fun: A function of a 1-D float64 array; a `Command`; a catalogue problem; a `numba.njit`
            function; or a C function `double f(int n, double *x[, void *data])` from ctypes, cffi,
            `numba.cfunc` or `scipy.LowLevelCallable`. NaN and infinity rank last.
        bounds: A `(low, high)` pair, `Real`, `Integer` or `Choice` a variable, or
            `scipy.optimize.Bounds`. As a dict, it names the variables, and `fun` gets a dict. A
            side that is `None` or infinite, or no bounds at all, needs `x0`. `low == high` fixes a
            variable. A catalogue problem brings its own.
        method: "auto", "mgep-fc", "ircga", "niche-ga", "adaptive-ep" or "immune"; or settings,
            such as `IRCGA(population=200)`.
        args: Extra arguments for `fun`.
        batch: Whether `fun` and plain constraint functions take `(n, D)` points, a point a row.
        constraints: One or a list of: a function that is at most 0 where feasible; SciPy's
            `NonlinearConstraint`, `LinearConstraint` or dict, with SciPy's meaning.
        equality_tol: How far an equality may be missed.
        integrality: Which variables are integers.
        x0: A point or rows of points to evaluate first. The result is never worse than their best.
        residuals: Whether `fun` returns a vector, whose sum of squares is to be minimised.
        noisy: Whether the same point gives different values. `x` is then the best estimate, and
            `fun` the mean of fresh evaluations there.
        max_evals: The most evaluations, polish included. With no stop rule: 10,000 a variable.
        max_generations: The most generations, the first population included.
        max_time: Seconds after which no evaluation starts.
        target: Stop at a feasible value as good as this. As the only stop rule, it gives up after
            100,000 evaluations a variable.
        patience: Stop after so many evaluations with no gain beyond rounding or noise.
        rng: Whatever `numpy.random.default_rng` takes.
        polish: Whether to refine the best point with local solvers, inside the budget.
        workers: How many threads or processes evaluate (-1: every core), or an `Executor`.
        asynchronous: Keep every worker busy, or so many evaluations under way, without waiting for
            whole batches. The result then depends on the order in which they end.
        timeout: Seconds after which an evaluation is killed, and counts as a `TimeoutError`.
        callback: Gets the result so far once a generation, and stops the run by returning `True`
            or raising `StopIteration`.
        progress: Whether to show a bar. `None`: after two seconds, on a terminal or in a notebook.
        checkpoint: A file that records the run. If it exists, the run resumes from it.
        on_error: With "worst", a point whose evaluation raises, times out or crashes ranks last.

    An exception from `fun`, or Ctrl-C, propagates with the best so far as its `partial_result`.
    """
    return cast(Result, summarise(solve(**locals())))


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
    x0: Any = None,
    residuals: bool = False,
    noisy: bool = False,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    rng: Any = None,
    polish: bool = True,
    workers: "int | Executor" = 1,
    asynchronous: bool | int = False,
    timeout: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: Literal["raise", "worst"] = "raise",
) -> Result:
    """Finds the highest value of a function over a box. It takes the arguments of `minimize`.

    `target` and every value of the result have the objective's own sign.
    """
    return cast(Result, summarise(solve(**locals(), maximize=True)))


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
    x0: Any = None,
    residuals: bool = False,
    noisy: bool = False,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    rng: Any = None,
    polish: bool = True,
    workers: "int | Executor" = 1,
    asynchronous: bool | int = False,
    timeout: float | None = None,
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
    return cast(Optima, summarise(solve(**locals(), every=True)))
