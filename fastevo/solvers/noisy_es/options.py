"""Choices under noise: each is a bandit, played by top-two Thompson sampling (Russo)."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Task

RANK_DEVIATION = 0.3
"""Of a rank that is uniform between -1/2 and 1/2."""
EXPLORATION = 2.0
"""By how much sampling overstates the uncertainty, as the aim is to find the best option."""
CHALLENGES = 0.25
"""How many choices of a point may not take their leading option, on average."""
MEMORY = 0.5
"""The share of the evaluations so far that is remembered, as the other variables move on."""
LEAST_MEMORY = 10
"""The same in evaluations for each option, if that is more."""


class Options:
    """The mean rank, within its generation, that each option of each choice has had."""

    def __init__(self, task: Task) -> None:
        domain, self._random = task.domain, task.random
        self._at = np.flatnonzero(domain.unordered)
        sizes = np.rint(domain.high - domain.low)[self._at].astype(np.intp)
        self._first = domain.low[self._at] + 0.5
        self._sums = [np.zeros(size) for size in sizes]
        self._counts = [np.zeros(size) for size in sizes]
        self._seen = 0

    def _indices(self, points: Floats) -> list[np.ndarray]:
        return list((points[:, self._at] - self._first).astype(np.intp).T)

    def _posteriors(self) -> list[tuple[Floats, Floats]]:
        return [
            (sums / (counts + 1), RANK_DEVIATION / np.sqrt(counts + 1))
            for sums, counts in zip(self._sums, self._counts, strict=True)
        ]

    def draw(self, points: Floats) -> None:
        """Fills in the choices of each point."""
        for k, (effects, errors) in enumerate(self._posteriors()):
            luck = self._random.normal(np.empty((len(points), len(effects))))
            drawn = effects + EXPLORATION * errors * luck
            chances = self._random.uniform(np.empty(len(points)))
            drawn[chances < CHALLENGES / len(self._at), (effects + errors).argmin()] = np.inf
            points[:, self._at[k]] = self._first[k] + drawn.argmin(axis=1)

    def recommend(self, x: Floats) -> None:
        """Fills in the options that are most surely good."""
        for k, (effects, errors) in enumerate(self._posteriors()):
            x[self._at[k]] = self._first[k] + (effects + errors).argmin()

    def learn(self, points: Floats, ranks: Floats) -> None:
        """Takes a generation, with its options rounded and its ranks between 0 and 1."""
        self._seen += len(points)
        for sums, counts, index in zip(
            self._sums, self._counts, self._indices(points), strict=True
        ):
            kept = np.exp(-len(points) / max(MEMORY * self._seen, LEAST_MEMORY * len(sums)))
            sums[:] = kept * sums + np.bincount(index, ranks - ranks.mean(), len(sums))
            counts[:] = kept * counts + np.bincount(index, minlength=len(sums))

    def effects(self, points: Floats) -> Floats:
        """What each point's options are thought to add to its rank, for a model to allow for."""
        total = np.zeros(len(points))
        for (effects, _), index in zip(self._posteriors(), self._indices(points), strict=True):
            total += effects[index]
        return total
