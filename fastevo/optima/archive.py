"""Every minimum met so far, each once."""

import copy
from typing import NamedTuple

import numpy as np

from fastevo._core import sorting
from fastevo._core.kdtree import Tree
from fastevo._typing import Flags, Floats, Indices
from fastevo.optima import hill_valley
from fastevo.optima.tolerances import Tolerances
from fastevo.search.task import INFEASIBLE, Search, Steps, Task

SAME = 1e-7
"""Minima nearer than this share of the box are one, with no test."""
GRAZING = 1e-4
"""A line this short between two points of a curved constraint may leave it, and yet be no hill."""
UNWANTED = 2000
"""How many minima that are not wanted it keeps."""

NOTES = np.dtype(
    [
        ("name", np.intp),  # counts up with the time of discovery
        ("group", np.intp),  # shared by the points of one continuum
        ("uncertainty", float),  # how far it may lie from the minimum that it stands for
        ("spacing", float),  # the scale on which it was found
        ("hits", float),  # how often it was found again
        ("tries", float),  # how often its funnel was searched
        ("settled", bool),  # refined to full accuracy; otherwise it was given up
        ("distinct", bool),  # hills part it from its better neighbours
        ("traced", bool),  # it was tested for lying on a continuum
    ],
    align=True,
)
DROPPED_PART = 4
"""Beyond `UNWANTED`, it forgets one in so many of them."""


class Minima(NamedTuple):
    """Rows, best first, with the nearest better row of each (-1 for none), and its distance."""

    points: Floats
    scores: Floats
    notes: np.ndarray
    tree: Tree
    better: Indices
    room: Floats


class Archive:
    """The wanted minima, and the others, which mark ground already searched.

    Attributes:
        points, scores, notes, tree, better, room: As in `Minima`. They change all at once, at
            any `yield` of a search, so rows kept across one need a `snapshot`.
        named: How many names have been given.
    """

    def __init__(self, task: Task, tolerances: Tolerances) -> None:
        self._task, self._tolerances = task, tolerances
        self.named = 0
        self._changes: list[Search] = []
        self._adopt(self._index(np.empty((0, task.dim)), np.empty(0), np.zeros(0, NOTES)))

    def __len__(self) -> int:
        return len(self.scores)

    def snapshot(self) -> "Archive":
        """The present rows, which stay as they are. Later notes on them may be lost."""
        return copy.copy(self)

    def change(self, steps: Search) -> Search:
        """Makes one change at a time. While another turn is making one, it makes this one too."""
        self._changes.append(steps)
        if len(self._changes) == 1:
            try:
                for change in self._changes:
                    yield from change
            finally:
                self._changes.clear()

    def _adopt(self, minima: Minima) -> None:
        self.points, self.scores, self.notes, self.tree, self.better, self.room = minima

    def _index(self, points: Floats, scores: Floats, notes: np.ndarray) -> Minima:
        tree = Tree(points, self._task.width)
        better, room = tree.nearest(points, 1, np.arange(len(points)))
        return Minima(points, scores, notes, tree, better[:, 0], room[:, 0])

    def _keep(self, minima: Minima, kept: Flags) -> Minima:
        if kept.all():
            return minima
        rows = np.flatnonzero(kept)
        return self._index(*(array.take(rows, axis=0) for array in minima[:3]))

    def _wanted(self, scores: Floats, notes: np.ndarray) -> Flags:
        """Noise may keep a search from settling. Nothing can lie much below the best, though."""
        as_best = scores <= self._task.state.best_score + self._tolerances.margin
        return (scores <= self._tolerances.goal) & (notes["settled"] | as_best)

    def optima(self) -> Indices:
        """The rows that are wanted, and known to be distinct."""
        return np.flatnonzero(self._wanted(self.scores, self.notes) & self.notes["distinct"])

    def explains(self, points: Floats, scores: Floats) -> Steps[Flags]:
        """Whether each point lies in the basin of the nearest minimum that is no worse."""
        rows, distances = self.tree.nearest(points, 1, self.scores.searchsorted(scores, "right"))
        test = np.flatnonzero((rows[:, 0] >= 0) & (scores < INFEASIBLE))
        ends = rows[test, 0]
        finished = self.notes["settled"][ends] | (self.scores[ends] > self._tolerances.near_goal)
        known = np.zeros(len(points), dtype=bool)
        known[test] = finished & (distances[test, 0] < SAME)
        test = test[finished & ~known[test]]
        ends = rows[test, 0]
        known[test] = yield from hill_valley.slopes_down(
            self._task, points[test], scores[test], self.points[ends], self.scores[ends]
        )
        return known

    def add(
        self, points: Floats, scores: Floats, settled: Flags, uncertainty: Floats, spacing: Floats
    ) -> Search:
        """Takes the ends of some searches, and keeps the best point of each basin."""
        first_name, self.named = self.named, self.named + len(scores)
        notes = np.zeros(len(scores), NOTES)
        notes["name"] = notes["group"] = np.arange(first_name, self.named)
        notes["settled"], notes["uncertainty"], notes["spacing"] = settled, uncertainty, spacing
        return self.change(self._merge(points, scores, notes, first_name))

    def _merge(self, points: Floats, scores: Floats, notes: np.ndarray, first_name: int) -> Search:
        scores = np.concatenate([self.scores, scores])
        order = sorting.order(scores)[: np.count_nonzero(scores < INFEASIBLE)]
        points = np.concatenate([self.points, points]).take(order, axis=0)
        notes = np.concatenate([self.notes, notes], dtype=NOTES).take(order)
        minima = self._index(points, scores[order], notes)
        minima = self._keep(minima, ~self._copies(minima))
        doubles = yield from self._doubles(minima, first_name)
        self._adopt(self._keep(minima, ~(doubles | self._surplus(minima))))

    def _copies(self, minima: Minima) -> Flags:
        """Marks each point with a better one within its uncertainty, which inherits its notes."""
        notes = minima.notes
        copies = minima.room <= np.maximum(notes["uncertainty"], SAME)
        heirs = np.where(copies, minima.better, np.arange(len(copies)))
        while (heirs[heirs] != heirs).any():
            heirs = heirs[heirs]
        heirs, old = heirs[copies], notes[copies]
        np.add.at(notes["hits"], heirs, old["hits"] + 1)
        np.add.at(notes["tries"], heirs, old["tries"])
        for field in ("name", "group"):
            np.minimum.at(notes[field], heirs, old[field])
        for field in ("settled", "distinct", "traced"):
            notes[field][heirs[old[field]]] = True
        return copies

    def _doubles(self, minima: Minima, first_name: int) -> Steps[Flags]:
        """Marks each wanted point that no hill parts from one of its nearest better neighbours."""
        points, scores, notes, tree = minima[:4]
        doubles = np.zeros(len(points), dtype=bool)
        wanted = np.flatnonzero(self._wanted(scores, notes))
        rows, distances = tree.nearest(points[wanted], 2, wanted)
        untested = ~notes["distinct"][wanted, None] | (notes["name"][rows] >= first_name)
        pair, neighbour = np.nonzero((rows >= 0) & untested)
        if len(pair):
            worse, better, tolerances = wanted[pair], rows[pair, neighbour], self._tolerances
            floor = scores[worse]
            top = yield from hill_valley.summits(
                self._task, points[worse], points[better], floor + tolerances.margin
            )
            tolerances.see_hills(top - floor)
            grazing = (top >= INFEASIBLE) & (distances[pair, neighbour] < GRAZING)
            joined = grazing | (top <= floor + tolerances.margin)
            doubles[worse[joined]] = True
            np.add.at(notes["hits"], better[joined], 1)
        notes["distinct"][wanted] = True
        return doubles

    def _surplus(self, minima: Minima) -> Flags:
        """Marks the most crowded of the unwanted minima, once there are too many."""
        surplus = np.zeros(len(minima.scores), dtype=bool)
        unwanted = np.flatnonzero(~self._wanted(minima.scores, minima.notes))
        if len(unwanted) > UNWANTED:
            surplus[
                unwanted[sorting.order(minima.room[unwanted])[: len(unwanted) // DROPPED_PART]]
            ] = True
        return surplus
