"""Bounds and constraints, as the linear inequalities that a step must meet."""

import numpy as np

from fastevo._typing import Flags, Floats
from fastevo.solvers.noisy_es.surface import Quadratics

CLEARANCE = 1e-9
"""An inequality is aimed at this share of its spread inside its limit, for rounding's sake."""
OVERSHOOT = 0.2
"""A correction aims inside by this share of what the point was outside."""


class Limits:
    """Models of the constraints. An equality is two inequalities, half its tolerance apart.

    Args:
        noise: The standard deviation of each constraint, which a step keeps as a margin.
    """

    def __init__(
        self,
        model: Quadratics,
        values: Floats,
        nearness: Floats,
        equality: Flags,
        tolerance: float,
        noise: Floats,
    ) -> None:
        self._model, self._equality = model, equality
        model.fit(values, nearness)
        spread = values.std(axis=0)
        self._margin = np.where(equality, -tolerance / 4, noise + CLEARANCE * spread)
        # A constraint that hardly varies is kept by the run, or cannot be helped.
        varies = spread > np.where(equality, tolerance / 4, 0.0)
        self._columns = np.concatenate([np.flatnonzero(varies), np.flatnonzero(varies & equality)])
        self._signs = np.where(np.arange(len(self._columns)) < varies.sum(), 1.0, -1.0)

    def linearised(self, z: Floats, measured: Floats | None = None) -> tuple[Floats, Floats]:
        """`rows` and `limits` for a step from z, where the constraints may have been `measured`."""
        values = self._model(z[None])[0] if measured is None else measured
        margin = self._margin + OVERSHOOT * np.maximum(values, 0) * (
            ~self._equality & (measured is not None)
        )
        rows = self._model.gradient(z).T[self._columns] * self._signs[:, None]
        return rows, -self._signs * values[self._columns] - margin[self._columns]

    def multipliers(self, of_rows: Floats) -> Floats:
        """Those of the constraints, from those of the rows."""
        signed = self._signs * of_rows[: len(self._signs)]
        return np.bincount(self._columns, signed, len(self._equality)).astype(float)

    def hessian(self, multipliers: Floats) -> Floats:
        return self._model.hessian(multipliers)
