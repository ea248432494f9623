"""Derivatives from function values."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Task

BENDING = 0.3
"""The share of the box over which a slope is expected to change by its own size."""


class Stencil:
    """The `points` for finite differences at `x`, along the continuous variables, within the box.

    `unit` is each such variable's scale, by which derivatives are measured. The steps are
    long enough to rise above the run's roughness, for slopes that change over `bending`.
    """

    def __init__(
        self,
        task: Task,
        x: Floats,
        unit: Floats,
        central: bool = False,
        bending: Floats | None = None,
    ) -> None:
        free = np.flatnonzero(~task.integer)
        here, low, high = x[free], task.domain.low[free], task.domain.high[free]
        power = 1 / 3 if central else 1 / 2
        h = unit * (2.0**-52 * np.maximum(np.abs(here) / unit, 1)) ** power
        if resolution := task.state.roughness.last.resolution:
            bending = BENDING * task.span(x)[free] if bending is None else bending
            h = np.maximum(h, bending * resolution**power)
        h = np.minimum(h, (high - low) / 2)
        h = np.where(here + h > high, -h, h)
        targets = [here + h]
        if central:
            targets.append(np.where((low <= here - h) & (here - h <= high), here - h, here + h / 2))
        points = np.empty((len(targets), len(free), len(x)))
        points[:] = x
        points[:, np.arange(len(free)), free] = targets
        self.points = points.reshape(-1, len(x))
        self._steps = ((np.array(targets) - here) / unit)[:, :, None]

    def jacobian(self, changes: Floats) -> Floats:
        """A row for each column of `changes`, the values at `points` less those at `x`.

        A central difference that meets NaN becomes one-sided, and one that cannot be measured is 0.
        """
        h = self._steps
        slopes = changes.reshape(*h.shape[:2], -1) / h
        slope = slopes[0]
        if len(h) == 2:
            both = (slope * h[1] - slopes[1] * h[0]) / (h[1] - h[0])
            slope = np.where(
                np.isfinite(both), both, np.where(np.isfinite(slope), slope, slopes[1])
            )
        return np.ascontiguousarray(np.where(np.isfinite(slope), slope, 0.0).T)
