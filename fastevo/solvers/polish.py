"""The polish that every method ends with: a local search from the best point of the run."""

import numpy as np

from fastevo.search.combinators import limited
from fastevo.search.task import Search, Task
from fastevo.solvers import ecnoise, gauss_newton, mixed_integer, sqp
from fastevo.solvers.bfgs import MOST_BFGS_VARIABLES, descend, unknown_curvature
from fastevo.solvers.scipy_bridge import minimizers
from fastevo.solvers.scipy_bridge.callback_thread import Evaluate, inverted
from fastevo.solvers.scipy_bridge.scaled_problem import LocalProblem

GAUSS_NEWTON_SHARE = 0.75
"""With large residuals it converges slowly, and the rest of the allowance goes to BFGS."""


def reserve(task: Task) -> int:
    """How many evaluations before the end of the budget the polish should begin."""
    moves_integers = mixed_integer.applies(task.domain)
    free = task.dim if moves_integers else int(np.count_nonzero(~task.integer))
    if not free:
        return 0
    wanted = (free + 3) * (100 + 10 * min(free, 40))
    if task.state.max_evals is None:
        return wanted
    share = min(
        wanted, max(task.state.max_evals // 10, min(task.state.max_evals // 4, 20 * (free + 3)))
    )
    return share if share >= 2 * free + 3 else 0


def polish(task: Task, allowance: int) -> Search:
    """Refines the best point with at most `allowance` evaluations."""
    end = task.spent + allowance
    if mixed_integer.applies(task.domain) and np.isfinite(task.state.best_score):
        yield from mixed_integer.polish(task, allowance)
        allowance = end - task.spent
    if task.integer.all() or not np.isfinite(task.state.best_score):
        return
    yield from limited(ecnoise.update(task, task.state.best_x, task.state.best_score), allowance)
    if gauss_newton.applies(task):
        steps = gauss_newton.fit_guess(task, task.state.best_x, allowance * GAUSS_NEWTON_SHARE)
        yield from limited(steps, end - task.spent)
    allowance = end - task.spent
    if task.state.constrained:
        yield from sqp.refine(task, task.state.best_x, allowance)
        return
    dense = task.dim <= MOST_BFGS_VARIABLES
    share = min(allowance // 8, 20 * (task.dim + 1)) if dense else allowance
    if not (dense and task.state.roughness.last.noise):
        yield from inverted(lambda evaluate: _lbfgsb(task, evaluate, share))
    if dense:  # L-BFGS-B stops digits short on an ill-conditioned problem
        start = task.state.best_x[None], np.array([task.state.best_score])
        yield from limited(
            descend(task, *start, unknown_curvature(task, 0.1), allowance), end - task.spent
        )


def _lbfgsb(task: Task, evaluate: Evaluate, allowance: int) -> None:
    local = LocalProblem(task, evaluate, allowance)
    local.centre(task.state.best_x, 0.01)
    minimizers.lbfgsb(minimizers.ScaledProblem(task, local), 1e-12)
