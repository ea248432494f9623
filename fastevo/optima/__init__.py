"""The search behind `find_optima`.

An explorer proposes starting points: `portfolio` for `"auto"`, and `exploration` for any other
method. `refinement` takes them to minima, and `archive` keeps each minimum once. Distances are
shares of the box throughout.
"""

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms import registry
from fastevo.algorithms.published import Published
from fastevo.optima import connected, exploration, portfolio
from fastevo.optima.refinement import Refiner
from fastevo.optima.tolerances import Tolerances
from fastevo.search.scheduler import Scheduler
from fastevo.search.settings import Settings
from fastevo.search.task import Task

__all__ = ["OptimaSearch"]
SAME_OPTIMUM = 1e-3
"""The best point of the run replaces an optimum within this share of the box."""


class OptimaSearch:
    """Finds the distinct optima of a task.

    Args:
        local: Whether the local optima are wanted too.
        tol: How far above the best score an optimum is still global. `None` follows the objective.
        polish: Whether SQP may follow the constraints.
    """

    def __init__(
        self, task: Task, settings: Settings, *, local: bool, tol: float | None, polish: bool
    ) -> None:
        self._task, self._settings = task, settings
        self._refiner = Refiner(task, Tolerances(task, tol, local, polish))

    def schedule(self, scheduler: Scheduler) -> None:
        if registry.name_of(self._settings) == "auto":
            scheduler.add(*portfolio.contenders(self._refiner))
        else:
            survivors = exploration.Survivors(scheduler, self._refiner)
            scheduler.add(Published(self._task, self._settings), survivors)

    def found(self) -> tuple[Floats, Floats]:
        """The optima so far and their scores, best first, from the best point of the run on."""
        task, archive = self._task, self._refiner.archive
        rows = connected.representatives(self._refiner)
        if not len(rows) or archive.scores[rows[0]] <= task.state.best_score:
            return archive.points[rows], archive.scores[rows]
        optima, groups = archive.optima(), archive.notes["group"]
        distances = np.linalg.norm(
            (archive.points[optima] - task.state.best_x) / task.width, axis=1
        )
        nearest = optima[distances.argmin()]
        gain = archive.scores[nearest] - task.state.best_score
        if (
            gain <= self._refiner.tolerances.margin or distances.min() < SAME_OPTIMUM
        ):  # only a better copy
            rows = rows[groups[rows] != groups[nearest]]
        points = np.vstack([task.state.best_x, archive.points[rows]])
        return points, np.append(task.state.best_score, archive.scores[rows])
