"""SciPy's solvers for smooth problems, each run once from the centre of a local problem."""

from typing import Any

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Task
from fastevo.solvers.scipy_bridge.callback_thread import Halt
from fastevo.solvers.scipy_bridge.scaled_problem import LocalProblem

FAILED = 1e10
"""What a solver is told of a point that has no value."""


class ScaledProblem:
    """A local problem's functions, each divided by its steepest slope at the centre.

    The `inequalities` are met at 0 and above, which is `margin` inside the user's. With `band`, an
    equality is among them twice, as the two edges of its tolerance.
    """

    def __init__(
        self, task: Task, local: LocalProblem, margin: float = 0.0, band: bool = True
    ) -> None:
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
        banded = equal if band or len(equal) > len(self.start) else equal[:0]
        self.equal = equal[len(banded) :]
        self._rows = rows = np.concatenate([plain, banded, banded])
        upper = np.arange(len(rows)) < len(plain) + len(banded)
        self._factors = np.where(upper, -1.0, 1.0) / self._sizes[rows]
        widths = task.domain.equality_tol / self._sizes[rows]
        self._slack = np.maximum(widths - margin, widths / 2)
        self._slack[: len(plain)] = -margin * (slopes[plain] > 0)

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

    def equalities(self, z: Floats) -> Floats:
        return self._values(z)[self.equal] / self._sizes[self.equal]

    def equality_slopes(self, z: Floats) -> Floats:
        return self.local.jacobian(z)[self.equal] / self._sizes[self.equal, None]


def slsqp(problem: ScaledProblem, tolerance: float) -> Floats:
    """Returns the `z` at which SLSQP ends."""
    from scipy.optimize import minimize

    local, n = problem.local, len(problem.start)
    # Given as bounds, the box would make SciPy warn whenever a step leaves it by a rounding error.
    walls = np.concatenate([np.eye(n), -np.eye(n)])
    constraints: Any = [
        {
            "type": "ineq",
            "fun": lambda z: np.concatenate(
                [problem.inequalities(z), z - local.low, local.high - z]
            ),
            "jac": lambda z: np.concatenate([problem.inequality_slopes(z), walls]),
        }
    ]
    if len(problem.equal):
        constraints += [{"type": "eq", "fun": problem.equalities, "jac": problem.equality_slopes}]
    return minimize(
        problem.objective,
        problem.start,
        jac=problem.gradient,
        method="SLSQP",
        constraints=constraints,
        options={"maxiter": 50 + 5 * n, "ftol": tolerance},
    ).x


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
