"""The neighbourhood of a point, in the well-scaled form that a smooth solver needs."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Task
from fastevo.solvers.finite_differences import Stencil
from fastevo.solvers.scipy_bridge.callback_thread import Evaluate, Halt


class LocalProblem:
    """The objective and constraints as functions of `z`, with finite-difference derivatives.

    `z` is the move of the continuous variables from `origin`, in units of `radius` times their
    ranges. `values(z)` holds the objective and then the constraints. It raises `Halt` rather than
    spend more than `allowance`.

    Attributes:
        low, high: The box, in `z`.
        x, score: The best point that it has evaluated.
        spent: How many points it has evaluated.
    """

    def __init__(self, task: Task, evaluate: Evaluate, allowance: float) -> None:
        self._task, self._evaluate, self._allowance = task, evaluate, allowance
        self._free = np.flatnonzero(~task.integer)
        self.x, self.score, self.spent = task.low, np.inf, 0

    def centre(self, origin: Floats, radius: float, central: bool = False) -> None:
        """Places the problem. With `central`, derivatives take two points a variable."""
        self._central = central
        task, free = self._task, self._free
        self._origin, self._unit = origin, radius * task.span(origin)[free]
        self.low = (task.domain.low - origin)[free] / self._unit
        self.high = (task.domain.high - origin)[free] / self._unit
        self._values: tuple[bytes, Floats] = (b"", np.empty(0))
        self._jacobian = self._values

    def point(self, z: Floats) -> Floats:
        x = self._origin.copy()
        x[self._free] += z * self._unit
        return np.fmin(np.fmax(x, self._task.domain.low), self._task.domain.high)

    def values(self, z: Floats) -> Floats:
        if self._values[0] != (key := z.tobytes()):
            self._values = key, self._measure(self.point(z)[None])[0]
        return self._values[1]

    def feasible(self, z: Floats) -> bool:
        task, constraints = self._task, self.values(z)[1:]
        excess = np.where(
            task.state.equality, np.abs(constraints) - task.domain.equality_tol, constraints
        )
        return bool((excess <= 0).all())

    def jacobian(self, z: Floats) -> Floats:
        """A row for each of the `values`."""
        if self._jacobian[0] != (key := z.tobytes()):
            values = self.values(z)
            stencil = Stencil(self._task, self.point(z), self._unit, self._central)
            self._jacobian = key, stencil.jacobian(self._measure(stencil.points) - values)
        return self._jacobian[1]

    def _measure(self, points: Floats) -> Floats:
        if self.spent + len(points) > self._allowance:
            raise Halt
        self.spent += len(points)
        scores, task = self._evaluate(points), self._task
        best = scores.argmin()
        if scores[best] < self.score:
            self.x, self.score = points[best].copy(), float(scores[best])
        if task.state.constrained:
            return np.concatenate([task.last.values[:, None], task.last.constraints], axis=1)
        return scores[:, None]
