"""SciPy's L-BFGS-B, for problems that are too large for dense algebra."""

import math
from typing import Any

import numpy as np

from fastevo._typing import Floats
from fastevo.search.combinators import Found
from fastevo.search.stagnation import stagnant
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers.scipy_bridge.callback_thread import Evaluate, Halt, inverted
from fastevo.solvers.scipy_bridge.scaled_problem import LocalProblem

FAILED = 1e10
"""What a solver is told of a point that has no value."""
ROUNDS = ((0.3, 1e-8), (0.1, 1e-11), (0.01, 1e-12), (0.001, 1e-12))
"""Under constraints, each run's scale, as a share of the box, and its tolerance on that scale."""


class ScaledProblem:
    """A local problem's functions, each divided by its steepest slope at the centre.

    The `inequalities` are met at 0 and above, which is `margin` inside the user's. An
    equality is among them twice, as the two edges of its tolerance.
    """

    def __init__(self, task: Task, local: LocalProblem, margin: float = 0.0) -> None:
        self.local, self.start = local, np.zeros(len(local.low))
        self._first = first = local.values(self.start)
        if not (len(self.start) and np.isfinite(first).all()):
            raise Halt
        slopes = np.abs(local.jacobian(self.start)).max(axis=1)
        self._sizes = np.where(slopes > 0, slopes, np.where(first != 0, np.abs(first), 1.0))
        self.unit = float(self._sizes[0])
        """The change of the objective that counts as 1."""

        plain, equal = (
            1 + np.flatnonzero(~task.state.equality),
            1 + np.flatnonzero(task.state.equality),
        )
        self._rows = rows = np.concatenate([plain, equal, equal])
        upper = np.arange(len(rows)) < len(plain) + len(equal)
        self._factors = np.where(upper, -1.0, 1.0) / self._sizes[rows]
        widths = task.domain.equality_tol / self._sizes[rows]
        self._slack = np.maximum(widths - margin, widths / 2)
        allowed = np.broadcast_to(task.state.allowed, len(first) - 1)[plain - 1]
        self._slack[: len(plain)] = allowed / self._sizes[plain] - margin * (slopes[plain] > 0)

    def _values(self, z: Floats) -> Floats:
        values = self.local.values(z)
        return values if np.isfinite(values).all() else self._first

    def objective(self, z: Floats) -> float:
        values = self.local.values(z)
        return (values[0] - self._first[0]) / self.unit if np.isfinite(values).all() else FAILED

    def gradient(self, z: Floats) -> Floats:
        return self.local.jacobian(z)[0] / self.unit

    def inequalities(self, z: Floats) -> Floats:
        return self._factors * self._values(z)[self._rows] + self._slack

    def inequality_slopes(self, z: Floats) -> Floats:
        return self._factors[:, None] * self.local.jacobian(z)[self._rows]


def lbfgsb(problem: ScaledProblem, tolerance: float) -> Floats:
    """Returns the `z` at which L-BFGS-B ends. Inequalities enter by an augmented Lagrangian."""
    from scipy.optimize import Bounds, minimize

    z, bounds = problem.start, Bounds(problem.local.low, problem.local.high)
    multipliers, weight, breach = np.zeros(len(problem.inequalities(z))), 1.0, np.inf

    def forces(z: Floats) -> Floats:
        return np.maximum(multipliers - weight * problem.inequalities(z), 0.0)

    def merit(z: Floats) -> tuple[float, Floats]:
        value = problem.objective(z)
        if not value < FAILED:
            return FAILED, np.zeros(len(z))
        pull = forces(z)
        value += (pull * pull - multipliers * multipliers).sum() / (2 * weight)
        return value, problem.gradient(z) - np.einsum("i,ij", pull, problem.inequality_slopes(z))

    for _ in range(30):
        options: Any = {"maxcor": 20, "ftol": tolerance, "gtol": 1e-10, "maxls": 10}
        z = minimize(merit, z, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        pull = forces(z)
        before, breach = breach, np.abs(pull - multipliers).max(initial=0.0) / weight
        if not breach > tolerance:
            break
        multipliers, weight = pull, weight * (10 if breach > before / 4 else 1)
    return z


def augmented_lagrangian(task: Task, x: Floats, allowance: float) -> Steps[Found]:
    """Descends from `x` under constraints, and returns the best point that it met and its score."""
    found = x, math.inf

    def solve(evaluate: Evaluate) -> None:
        nonlocal found
        local = LocalProblem(task, evaluate, allowance)
        try:
            _rounds(task, local, x)
        finally:
            if local.score < math.inf:
                found = local.x, local.score

    yield from inverted(solve)
    return found


def _rounds(task: Task, local: LocalProblem, x: Floats) -> None:
    """L-BFGS-B often stops early, misled by its Hessian. A fresh start on a smaller scale goes on.

    It may end as far outside a constraint as its tolerance, so it aims that far inside, and further
    after a run that ended infeasible.
    """
    caution = 2.0
    for index, (radius, tolerance) in enumerate(ROUNDS):
        before = local.score
        local.centre(x, radius, central=index > 1)
        z = lbfgsb(ScaledProblem(task, local, caution * tolerance), tolerance)
        x = local.point(z)
        if index and not local.feasible(z) and local.score < INFEASIBLE:
            caution *= 300
        elif index and stagnant(task, local.score, before - local.score, math.inf):
            return
