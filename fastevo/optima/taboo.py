"""Taboo regions: a search that enters one would only find a known optimum again."""

import numpy as np

from fastevo._core.kdtree import Tree
from fastevo._core.multistart import Searches, State
from fastevo.optima.archive import Archive
from fastevo.search.task import Task

RADIUS = 0.02
"""Of a ball after one hit in one variable, as a share of the box. It grows with their roots."""
MOST_OF_GAP = 0.4
"""A ball covers at most this share of the way to the next optimum."""


class Taboo:
    """A ball about each optimum, which grows each time that the optimum is found again.

    The idea is from Ahrari, Deb and Preuss, "Multimodal optimization by covariance matrix
    self-adaptation evolution strategy with repelling subpopulations". Each wave shrinks the balls
    by a random factor, so that an optimum close to a known one can still be found.
    """

    def __init__(self, task: Task, archive: Archive) -> None:
        self._archive = archive.snapshot()
        self._rows = rows = archive.optima()
        points = archive.points[rows]
        self._tree = Tree(points, task.width)
        room = self._tree.nearest(points, 2)[1][:, 1]
        grown = RADIUS * np.sqrt(task.dim * archive.notes["hits"][rows])
        self._radii = (
            np.minimum(grown, MOST_OF_GAP * np.minimum(room, 1)) * task.random.random() ** 0.5
        )

    def __bool__(self) -> bool:
        return bool(len(self._rows))

    def enforce(self, searches: Searches) -> None:
        """Stops each search that lies and looks within a ball, and is no better than its centre."""
        running = np.flatnonzero(searches.states == int(State.RUNNING))
        found, distances = self._tree.nearest(searches.points[running], 1)
        nearest = found[:, 0]
        inside = np.maximum(distances[:, 0], searches.radii[running]) < self._radii[nearest]
        if inside.any():
            rows = self._rows[nearest]
            inside &= searches.scores[running] >= self._archive.scores[rows]
            searches.states[running[inside]] = State.STOPPED
            self._archive.notes["hits"][rows[inside]] += 1
