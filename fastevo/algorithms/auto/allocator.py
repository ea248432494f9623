"""Shares a budget between searches, by who has found the best distinct points, and how lately."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Task

OPENING = "opening"
"""What comes before the first turn."""
PLACES = 8
DECAY = 0.6
"""What a place on the list is worth, beside the one above it. All places together are worth 1."""
FLOOR = 0.2
"""The credit of a search that has found nothing."""
NEAR = 0.01
"""Points that differ by less than this share of every range count as one."""


class Claim(NamedTuple):
    """A search's `share` of the budget, and the `cost` of its turn, in evaluations a variable."""

    share: float
    cost: float


class Allocator:
    """Keeps a short list of the best distinct points, each credited to the search that found it.

    Attributes:
        points, scores: That list, best first. It starts with the best of the given points.
        turns: How many turns each search has finished.
    """

    def __init__(
        self, task: Task, claims: Mapping[str, Claim], points: Floats, scores: Floats
    ) -> None:
        self._task, self._claims = task, claims
        best = np.argsort(scores, kind="stable")[:PLACES]
        self.points, self.scores = points[best], scores[best]
        self._finds = [(OPENING, 0)] * len(best)  # who found each, and at which evaluation
        self.turns = dict.fromkeys(claims, 0)
        self._spent = dict.fromkeys([OPENING, *claims], 0)
        self._current = self._leader = OPENING
        self._began, self._record = 0, np.inf  # the evaluations and best score before this turn

    def _choose(self) -> str:
        """The search that, after its turn, would be furthest behind its share times its credit."""
        task, credit = self._task, dict.fromkeys(self._spent, FLOOR)
        for place, (finder, date) in enumerate(self._finds):
            credit[finder] += (1 - DECAY) * DECAY**place * date / task.nfev
        loads = {
            name: (self._spent[name] + cost * task.dim) / (share * credit[name])
            for name, (share, cost) in self._claims.items()
        }
        return min(loads, key=loads.__getitem__)

    @property
    def improved(self) -> bool:
        """Whether the present turn has found a new best point."""
        return self._task.best_score < self._record

    def account(self) -> dict[str, Any]:
        """What each search has spent, the present turn included, and which found the best point."""
        spent = dict(self._spent)
        spent[self._current] += self._task.nfev - self._began
        return {"evaluations": spent, "found_by": self._current if self.improved else self._leader}

    def begin(self, name: str | None = None) -> str:
        """Ends the present turn, and gives the next to `name` or else to whoever is due."""
        self._spent[self._current] += self._task.nfev - self._began
        if self._current != OPENING:
            self.turns[self._current] += 1
        if self.improved:
            self._leader = self._current
        self._began, self._record = self._task.nfev, self._task.best_score
        self._current = name or self._choose()
        return self._current

    def enter(self, finder: str, x: Floats, score: float) -> None:
        """Offers a point to the list. A better point takes the place of one close by."""
        if not score < self.scores[-1]:
            return
        distances = np.abs((self.points - x) / self._task.width).max(axis=1)
        dropped = int(distances.argmin())
        if distances[dropped] > NEAR:
            dropped = len(distances) - 1
        elif not self.scores[dropped] - score > 1e-12 * abs(score):
            return
        self.points[dropped], self.scores[dropped] = x, score
        self._finds[dropped] = finder, self._task.nfev
        order = np.argsort(self.scores, kind="stable")
        self.points, self.scores = self.points[order], self.scores[order]
        self._finds = [self._finds[i] for i in order]
