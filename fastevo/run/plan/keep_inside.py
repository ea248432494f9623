"""Keeps every search of a run inside the linear constraints that are known as data."""

from contextlib import closing
from typing import Any

import numpy as np

from fastevo._typing import Floats, Indices
from fastevo.search import integers
from fastevo.search.task import Steps, Task
from fastevo.solvers.linear_constraints import Polytope

SHAKES = 0.15, 0.5
"""How far, as shares of the box, a point is thrown if the nearest one inside is a repeat."""
MOST_STALE_BATCHES = 8
"""After so many batches of repeats, those that were inside all along are thrown too."""
MOST_MISSES = 10
"""After so many throws in a row have ended on repeats, it lists the points that are left."""


class KeepInside:
    """A filter that moves every point inside the linear rows, in place, as the run clips it.

    Among integers, many points would move to the same one, so it looks for new ones. It ends the
    run if it can show that there are none.
    """

    def __init__(self, discrete: bool) -> None:
        self._discrete, self._seen = discrete, set[int]()
        self._stale = self._misses = 0
        self._listed: list[Floats] | None = None
        self._complete = False

    def __call__(self, task: Task, steps: Steps[Any]) -> Steps[Any]:
        assert task.domain.linear is not None
        polytope = Polytope(task, task.domain.linear)
        with closing(steps):
            try:
                points = next(steps)
                while True:
                    if self._discrete:
                        self._renew(task, polytope, points)
                    else:
                        polytope.pull_in(points)
                    scores = yield points
                    if self._discrete:
                        self._note(task, points)
                    points = steps.send(scores)
            except StopIteration as end:
                return end.value

    @staticmethod
    def _keys(task: Task, points: Floats) -> list[int]:
        return [hash(x.tobytes()) for x in integers.rounded(task.domain, points) + 0.0]

    def _note(self, task: Task, points: Floats) -> None:
        before = len(self._seen)
        self._seen.update(self._keys(task, points))
        self._stale = 0 if len(self._seen) > before else self._stale + 1
        if self._complete and self._listed is not None:
            while self._listed and self._keys(task, self._listed[-1][None])[0] in self._seen:
                self._listed.pop()
            if not self._listed:
                task.state.stop = "exhausted"

    def _renew(self, task: Task, polytope: Polytope, points: Floats) -> None:
        given = points.copy()
        rows = np.flatnonzero(polytope.pull_in(points) | (self._stale >= MOST_STALE_BATCHES))
        count = len(rows)
        for shake in SHAKES if self._misses < MOST_MISSES else ():
            if len(rows := self._repeats(task, points, rows)):
                thrown = shake * task.width * task.random.normal(np.empty((len(rows), task.dim)))
                polytope.pull_in(thrown := thrown + points[rows])
                points[rows] = thrown
        rows = self._repeats(task, points, rows)
        self._misses = len(rows) + self._misses * (len(rows) == count)
        if self._misses >= MOST_MISSES and self._listed is None:
            self._listed, self._complete = polytope.integer_points()
        left = (
            x
            for x in reversed(self._listed or [])
            if self._keys(task, x[None])[0] not in self._seen
        )
        for row in rows:
            points[row] = next(left, points[row] if self._complete else given[row])

    def _repeats(self, task: Task, points: Floats, rows: Indices) -> Indices:
        return rows[[key in self._seen for key in self._keys(task, points[rows])]]
