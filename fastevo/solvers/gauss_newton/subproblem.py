"""The step p that minimises ‖r + J p‖ within a radius, the bounds and linearised constraints.

It minimises ‖r + J p‖² + λ‖p‖² for a suitable damping λ, as in Moré's "The Levenberg-Marquardt
Algorithm: Implementation and Theory". A step that meets a limit comes from a quadratic program.
"""

import math

import numpy as np

from fastevo._core.quadratic_program import Program
from fastevo._typing import Floats

SLACK = 1.1
"""A step may be so many times as long as the radius."""
RANK = 2.0**-52
"""A singular value below this share of the largest counts as 0."""
LEAST_DAMPING = 1e-20
"""Of a quadratic program, as a share of the largest singular value's square."""
BISECTIONS = 6
"""Of log λ, for a quadratic program."""
NEWTON_STEPS = 20
TOWARDS_FEASIBILITY = 0.8
"""The share of the radius that a step may spend on violated constraints, after Omojokun."""


class Subproblem:
    """Its limits are `low <= [p, A @ p] <= high`.

    Attributes:
        damping: The last step's λ, for a J whose largest element is 1.
        multipliers: The size of the last step's, for each row of `A`, on the scale of ‖r‖².
    """

    def __init__(self, J: Floats, A: Floats) -> None:
        self._size = float(np.abs(J).max()) or 1.0  # so that no square overflows
        U, s, Vt = np.linalg.svd(J / self._size, full_matrices=False)
        kept = s > RANK * s[0]
        self._U, self._s, self._Vt, self._A = U[:, kept], s[kept], Vt[kept], A
        self.damping, self.multipliers = 0.0, np.zeros(len(A))

    def step(self, r: Floats, low: Floats, high: Floats, radius: float) -> Floats | None:
        """Returns `None` if the limits contradict each other."""
        r = (r / self._size) @ self._U
        self.damping = _damping(self._s, r, radius)
        if (p := self._free_step(r, low, high)) is not None:
            return p
        if not self._relax(low, high, radius):
            return None
        least, most = LEAST_DAMPING, 10 * max(self.damping, np.linalg.norm(self._s * r) / radius)
        for index in range(BISECTIONS + 1):
            self.damping = math.sqrt(least * most) if index else least
            p = self._limited_step(r, low, high)
            if p is None or p @ p > (SLACK * radius) ** 2:
                least = self.damping
            elif index and p @ p < (radius / 2) ** 2:
                most = self.damping
            else:
                return p
        self.damping = max(most, LEAST_DAMPING)
        return self._limited_step(r, low, high)

    def repeat(self, r: Floats, low: Floats, high: Floats) -> Floats | None:
        """The step for other residuals and limits, with the damping of the last one."""
        r = (r / self._size) @ self._U
        p = self._free_step(r, low, high)
        return self._limited_step(r, low, high) if p is None else p

    def _free_step(self, r: Floats, low: Floats, high: Floats) -> Floats | None:
        p = -(r * self._s / (self._s**2 + self.damping)) @ self._Vt
        values, self.multipliers = np.append(p, self._A @ p), np.zeros(len(self._A))
        return p if ((low <= values) & (values <= high)).all() else None

    def _limited_step(self, r: Floats, low: Floats, high: Floats) -> Floats | None:
        J, n = self._s[:, None] * self._Vt, self._A.shape[1]
        stacked = np.vstack([J, math.sqrt(max(self.damping, LEAST_DAMPING)) * np.eye(n)])
        factor = np.ascontiguousarray(np.linalg.qr(stacked, mode="r"))
        if (solution := Program(factor, self._A).solve(r @ J, low, high)) is None:
            return None
        self.multipliers = 2 * self._size * (self._size * np.abs(solution[1]))
        return solution[0]

    def _relax(self, low: Floats, high: Floats, radius: float) -> bool:
        """Eases the violated limits, in place, until a step within the radius can meet them."""
        if not (violations := np.zeros(len(low)).clip(low, high)).any():
            return True
        n = self._A.shape[1]
        if (solution := Program(np.eye(n), self._A).solve(np.zeros(n), low, high)) is None:
            return False
        left = 1 - min(1.0, TOWARDS_FEASIBILITY * radius / np.linalg.norm(solution[0]))
        low -= left * violations
        high -= left * violations
        return True


def _damping(s: Floats, r: Floats, radius: float) -> float:
    """λ, at which ‖p(λ)‖ is at most about `radius`: Newton's method on 1/‖p‖, Moré's section 5."""
    damping = 0.0
    for _ in range(NEWTON_STEPS):
        p = s * r / (s * s + damping)
        square = p @ p
        if not square > (SLACK * radius) ** 2:
            break
        damping += float((np.sqrt(square) / radius - 1) * square / (p @ (p / (s * s + damping))))
    return damping
