"""The checked entry that `minimize`, its siblings and a campaign's runs share."""

import dataclasses
from typing import Any

from fastevo._checks import check_choice, check_flag, check_real
from fastevo.evaluation.constraints import linear_rows, plain, read_constraints
from fastevo.evaluation.evaluator import Evaluator
from fastevo.problems import Problem
from fastevo.run.arguments import OptimaWanted, Rules, Setup, read_setup
from fastevo.run.driver import Driver
from fastevo.run.engine import Run
from fastevo.search.settings import Settings


def prepare(
    fun: Any,
    bounds: Any,
    method: str | Settings,
    *,
    args: Any = (),
    batch: bool = False,
    constraints: Any = None,
    on_error: str = "raise",
    maximize: bool = False,
    **given: Any,
) -> tuple[Setup, Evaluator]:
    """Checks what is to be solved. `given` holds stop rules and the keywords of `read_setup`."""
    problem = fun if isinstance(fun, Problem) else None
    bounds = problem.bounds if problem is not None and bounds is None else bounds
    rules = Rules(*(given.pop(name, None) for name in Rules._fields))
    setup = read_setup(bounds, method, rules, maximize=maximize, **given)
    batch, variables = check_flag("batch", batch), setup.space.variables
    constraints = read_constraints(constraints, variables, batch)
    if problem is not None:
        if variables.dim != problem.dim:
            raise ValueError(
                f"bounds has {variables.dim} pairs, but {problem.name} has {problem.dim} "
                "variables: leave bounds out, or pass dim to fastevo.problems.get"
            )
        own = [plain(problem.name, each, batch=True) for each in problem.constraints]
        constraints = own + [c for c in constraints if not any(c.fun is o.fun for o in own)]
    if constraints:
        setup = dataclasses.replace(setup, linear=linear_rows(constraints, variables.dim))
    args = args if isinstance(args, tuple) else (args,)
    lenient = check_choice("on_error", on_error, ["raise", "worst"]) == "worst"
    return setup, Evaluator(fun, args, batch, constraints, lenient, variables, setup.residuals)


def solve(
    *,
    every: bool = False,
    local: bool = False,
    tol: float | None = None,
    milestone: float | None = None,
    workers: Any = 1,
    asynchronous: bool | int = False,
    timeout: float | None = None,
    callback: Any = None,
    progress: bool | None = None,
    checkpoint: Any = None,
    **given: Any,
) -> Run:
    """Checks every argument, then runs. `given` holds the arguments of `prepare`.

    The run's incumbent notes when it first came to `milestone`, which does not stop it.
    """
    tol = None if tol is None else check_real("tol", tol, 0)
    optima = OptimaWanted(check_flag("local", local), tol) if every else None
    driver = Driver(*prepare(optima=optima, **given), callback, progress, asynchronous)
    timeout = None if timeout is None else check_real("timeout", timeout, 0, above=True)
    return driver.solve(workers, timeout, checkpoint, milestone)
