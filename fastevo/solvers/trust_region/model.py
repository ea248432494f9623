"""A local model of the objective, which learns from fit to fit how smooth that is."""

from typing import NamedTuple

import numpy as np

from fastevo._core.spline import Spline
from fastevo._typing import Floats
from fastevo.search.task import INFEASIBLE, Task


class Variances(NamedTuple):
    """The θ of `_core.spline`, for points about a unit apart and values about a unit in size."""

    quadratic: float
    diagonal: float
    cubic: float
    quintic: float
    noise: float


DEGREES = np.array(Variances(4, 4, 3, 5, 0))
"""The power of the unit of length with which each variance grows."""
FLOORS = np.array(Variances(1e-7, 1e-7, 1e-7, 1e-7, 1e-12))
"""As shares of the largest. From there a variance can still recover."""
LEARNING_RATE = 0.5
"""The power of MacKay's ratios by which each fit changes the variances."""
MOST_RATIO = 10
FURTHEST = 100
"""Points beyond so many units are left out, unless there would be too few."""
OUTLIER = 1e6
"""A value that is so many times steeper than most is a penalty, and says nothing of the shape."""
CELL = 0.3
"""Of the log, a model takes the best point in each cell of a grid, so many first radii wide. The
clusters that differences and converged searches leave would crowd out all else."""


class Model:
    """Evaluations to fit splines to: those of the run's log so far, and any that are added.

    Args:
        size: How many of the nearest points a fit takes.
        prior: The variances to start from.
        radius: The size of the first region of interest, as a share of the box.

    Attributes:
        points, scores: All that it holds. They are feasible, with finite values.
        nearest: The coordinates of the points of the last fit.
        spread: The median size of their values.
        unit: The difference in score that is 1 to the last spline.
    """

    def __init__(self, task: Task, size: int, prior: Variances, radius: float) -> None:
        self._task, self._size, self._theta = task, size, np.array(prior)
        self._floors = FLOORS * (self._theta > 0)
        self._radius = self.unit = self.spread = 0.0
        self.points = self.nearest = np.empty((0, task.dim))
        self.scores: Floats = np.empty(0)
        log, best = task.state.log, task.state.best_x
        order = log.scores.argsort(kind="stable")
        cells = np.rint((log.points[order] - best) / (CELL * radius * task.span(best)))
        kept = order[np.unique(cells, axis=0, return_index=True)[1]]
        self.add(log.points[kept], log.scores[kept])

    def add(self, points: Floats, scores: Floats) -> None:
        usable = np.abs(scores) < INFEASIBLE
        self.points = np.concatenate([self.points, points[usable]])
        self.scores = np.concatenate([self.scores, scores[usable]])

    def fit(self, coordinates: Floats, score: float, axes: Floats, radius: float) -> Spline | None:
        """A spline of the scores less `score`, or `None` if the points do not determine one.

        Args:
            coordinates: Where `points` lie, as seen from the place of interest.
            axes: The direction of each variable in those coordinates.
            radius: What their unit of length is, in any measure that stays the same.
        """
        r = np.sqrt(np.einsum("ij,ij->i", coordinates, coordinates))
        count = max(2 * len(axes) + 2, np.count_nonzero(r < FURTHEST))
        chosen = r.argsort(kind="stable")[: min(count, self._size)]
        z, r = self.scores[chosen] - score, r[chosen]
        self.nearest, self.spread = coordinates[chosen], 0.0
        if not z.any():
            return None
        steepness = np.abs(z) / (1 + r * r)
        usual = steepness <= OUTLIER * _median(steepness[z != 0])
        self.nearest, z = self.nearest[usual], z[usual]
        self.spread, unit = _median(np.abs(z)), np.abs(z).max()

        if self._radius:
            self._theta *= (radius / self._radius) ** DEGREES * (self.unit / unit) ** 2
        else:
            self._theta *= (self.spread / unit or 1) ** 2 / (_median(r) or 1) ** DEGREES
        self._radius, self.unit = radius, unit
        noise = (self._task.state.roughness.noise(score) / unit) ** 2
        spline = Spline(self.nearest, z / unit, axes, self._theta, noise)
        if not spline.regular:
            return None
        ratios = np.minimum(np.maximum(spline.variance_ratios(), 1 / MOST_RATIO), MOST_RATIO)
        theta = self._theta * ratios**LEARNING_RATE
        self._theta = np.maximum(theta, self._floors * theta[:4].max())
        return spline


def _median(values: Floats) -> float:
    """NumPy's own takes ten times as long on so few."""
    return float(np.sort(values)[len(values) // 2])
