"""Local search under constraints: SciPy's SLSQP, scaled, restarted, and made to end feasible."""

import math

from fastevo._typing import Floats
from fastevo.search.combinators import Found
from fastevo.search.stagnation import stagnant
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers.scipy_bridge import minimizers
from fastevo.solvers.scipy_bridge.callback_thread import Evaluate, inverted
from fastevo.solvers.scipy_bridge.scaled_problem import LocalProblem

MOST_SLSQP_VARIABLES = 150
"""Beyond this, SLSQP's dense algebra is too slow, and an augmented Lagrangian takes its place."""
ROUNDS = ((0.3, 1e-8), (0.1, 1e-11), (0.01, 1e-12), (0.001, 1e-12))
"""Each run's scale, as a share of the box, and its tolerance on that scale."""


def refine(
    task: Task, x: Floats, allowance: float = math.inf, incumbent: float = math.inf
) -> Steps[Found]:
    """Descends from `x`, feasible or not, and returns the best point that it met and its score.

    It spends at most `allowance`, and leaves the last digits of a point that does not beat
    `incumbent`. Integer variables stay as they are.
    """
    found = x, math.inf

    def solve(evaluate: Evaluate) -> None:
        nonlocal found
        local = LocalProblem(task, evaluate, allowance)
        try:
            _rounds(task, local, x, incumbent)
        finally:
            if local.score < math.inf:
                found = local.x, local.score

    yield from inverted(solve)
    return found


def _rounds(task: Task, local: LocalProblem, x: Floats, incumbent: float) -> None:
    """A solver often stops early, misled by its Hessian. A fresh start on a smaller scale goes on.

    It may end as far outside a constraint as its tolerance, so it aims that far inside, and further
    after a run that ended infeasible. Equalities are first met exactly, which is the easier
    problem, and then allowed their tolerance.
    """
    dense, caution = task.dim <= MOST_SLSQP_VARIABLES, 2.0
    for index, (radius, tolerance) in enumerate(ROUNDS):
        before = local.score
        local.centre(x, radius, central=index > 1)
        problem = minimizers.ScaledProblem(
            task, local, caution * tolerance, band=index > 0 or not dense
        )
        z = (minimizers.slsqp if dense else minimizers.lbfgsb)(problem, tolerance)
        x, feasible = local.point(z), local.feasible(z)
        gain = before - local.score
        if not index:
            if feasible and local.score - incumbent > 1e-3 * problem.unit:
                return
        elif feasible or local.score >= INFEASIBLE:
            if stagnant(task, local.score, gain, incumbent, lookahead=10):
                return
        else:
            caution *= 300
