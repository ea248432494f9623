"""The best distinct points of a run, and the credit that they earn the searches that found them."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Task

PLACES = 8
DECAY = 0.6
"""What a place on the list is worth, beside the one above it. All places together are worth 1."""
FLOOR = 0.2
"""The credit of a search that has found nothing."""
NEAR = 0.01
"""Points that differ by less than this share of every range count as one."""
SAME_SCORE = 1e-12


class Leaderboard:
    """
    Attributes:
        points, scores: The list, best first. It starts with the best of the given points.
    """

    def __init__(self, task: Task, finder: str, points: Floats, scores: Floats) -> None:
        self._state = task.state
        best = np.argsort(scores, kind="stable")[:PLACES]
        self.points, self.scores = points[best], scores[best]
        self._finds = [(finder, 0)] * len(best)  # who found each, and at which evaluation
        self._worth: dict[str, float] = {}

    def credit(self, name: str) -> float:
        """It grows with the places that a search holds, and fades as they age."""
        return FLOOR + self._worth.get(name, 0.0) / max(self._state.nfev, 1)

    def enter(self, task: Task, finder: str, x: Floats, score: float) -> None:
        """Offers a point to the list. A better point takes the place of one close by."""
        if not score < self.scores[-1]:
            return
        distances = np.abs((self.points - x) / task.width).max(axis=1)
        dropped = int(distances.argmin())
        if distances[dropped] > NEAR:
            dropped = len(distances) - 1
        elif not self.scores[dropped] - score > SAME_SCORE * abs(score):
            return
        self.points[dropped], self.scores[dropped] = x, score
        self._finds[dropped] = finder, self._state.nfev
        order = np.argsort(self.scores, kind="stable")
        self.points, self.scores = self.points[order], self.scores[order]
        self._finds = [self._finds[i] for i in order]
        self._worth = {}
        for place, (name, date) in enumerate(self._finds):
            self._worth[name] = self._worth.get(name, 0.0) + (1 - DECAY) * DECAY**place * date
