"""The best distinct points of a run, and the credit that they earn the searches that found them."""

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms.auto import tuning
from fastevo.search.task import Task


class Leaderboard:
    """
    Attributes:
        points, scores: The list, best first. It starts with the best of the given points.
    """

    def __init__(self, task: Task, finder: str, points: Floats, scores: Floats) -> None:
        self._state = task.state
        best = np.argsort(scores, kind="stable")[: tuning.PLACES]
        self.points, self.scores = points[best], scores[best]
        self._finds = [(finder, 0)] * len(best)  # who found each, and at which evaluation
        self._worth: dict[str, float] = {}

    def credit(self, name: str) -> float:
        """It grows with the places that a search holds, and fades as they age."""
        return tuning.LEAST_CREDIT + self._worth.get(name, 0.0) / max(self._state.nfev, 1)

    def enter(self, task: Task, finder: str, x: Floats, score: float) -> None:
        """Offers a point to the list. A better point takes the place of one close by."""
        if not score < self.scores[-1]:
            return
        distances = np.abs((self.points - x) / task.width).max(axis=1)
        dropped = int(distances.argmin())
        if distances[dropped] > tuning.SAME_POINT:
            dropped = len(distances) - 1
        elif not self.scores[dropped] - score > tuning.SAME_SCORE * abs(score):
            return
        self.points[dropped], self.scores[dropped] = x, score
        self._finds[dropped] = finder, self._state.nfev
        order = np.argsort(self.scores, kind="stable")
        self.points, self.scores = self.points[order], self.scores[order]
        self._finds = [self._finds[i] for i in order]
        self._worth = {}
        for place, (name, date) in enumerate(self._finds):
            worth = (1 - tuning.PLACE_DECAY) * tuning.PLACE_DECAY**place
            self._worth[name] = self._worth.get(name, 0.0) + worth * date
