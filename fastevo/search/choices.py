"""Choices, for a population method whose operators take every variable for a number."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Search, Task, Trace

MUTATIONS = 0.2
"""How many options of a new point are redrawn in any case, on average."""
MOST_DONORS = 64


class Options:
    """Breeds the options of a method's points with no regard to their order.

    A new point keeps an option that it shares with one of two likely parents. Any other comes from
    a step or a blend of indices, which means nothing but "another option", so it is redrawn from
    all. The points are changed in place, so the method's population holds what was evaluated.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._forward, self._at = task, task.on_report, task.domain.unordered
        self._donors = np.empty((0, task.dim))
        task.on_report = self._report

    def _report(
        self, points: Floats, scores: Floats, lasting: bool, traces: dict[str, Trace]
    ) -> None:
        self._donors = points[np.argsort(scores, kind="stable")[:MOST_DONORS]]
        if self._forward is not None:
            self._forward(points, scores, lasting, traces)

    def bred(self, search: Search) -> Search:
        try:
            points = next(search)
            while True:
                if len(self._donors):
                    self._redraw(points)
                points = search.send((yield points))
        finally:
            search.close()

    def _redraw(self, points: Floats) -> None:
        task, at, everyone = self._task, self._at, np.arange(len(points))
        differ = np.rint(points[:, None, at]) != np.rint(self._donors[:, at])
        apart = np.abs((points[:, None, ~at] - self._donors[:, ~at]) / task.width[~at]).sum(axis=2)
        foreign = differ[everyone, (differ.sum(axis=2) + apart).argmin(axis=1)]
        foreign &= differ[
            everyone, ((differ & foreign[:, None]).sum(axis=2) + apart).argmin(axis=1)
        ]
        chances, shares = task.random.uniform(np.empty((2, *foreign.shape)))
        low, high = task.domain.low[at], task.domain.high[at]
        redrawn = foreign | (chances < MUTATIONS / foreign.shape[1])
        points[:, at] = np.where(redrawn, low + shares * (high - low), points[:, at])
