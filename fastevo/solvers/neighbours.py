"""Points for workers that every other search leaves idle."""

import sys

import numpy as np

from fastevo._core import box
from fastevo.search.scheduler import Contender
from fastevo.search.task import INFEASIBLE, Search, Task

EXPLORING = 0.2
"""The share of its points that are uniform."""
RADII = 1e-3, 0.3
"""The others lie about the best point, at a log-uniform distance, as a share of the box."""


class Neighbours(Contender):
    """Random points about the best one, a turn each. It is last in the queue, and always ready."""

    name = "neighbours"

    def load(self) -> float:
        return sys.float_info.max

    def may_start(self) -> bool:
        return True

    def start(self, task: Task) -> Search:
        if not task.dim:
            return
        random, point = task.random, task.sample(1)
        if task.state.best_score < INFEASIBLE and random.random() > EXPLORING:
            radius = RADII[0] * (RADII[1] / RADII[0]) ** random.random()
            spread = np.maximum(radius * task.width, 0.5 * task.integer)
            near = task.state.best_x + spread * random.normal(np.empty((1, task.dim)))
            redrawn = task.domain.unordered & (np.rint(near) != task.state.best_x)
            point = np.where(redrawn, point, near)
            box.reflect(point, task.domain.low, task.domain.high)
        yield point
