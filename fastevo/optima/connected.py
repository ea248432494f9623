"""Rings, curved valleys and plateaus, whose points are all one optimum.

A straight line between two points of a ring leaves it, so a hill parts them. But that hill shrinks
when the line is bent through the minimum nearest to its middle. One between true neighbours stays.
"""

import math

import numpy as np

from fastevo._core.kdtree import Tree
from fastevo._typing import Flags, Floats, Indices
from fastevo.optima import hill_valley
from fastevo.optima.refinement import Refiner, Wave
from fastevo.search import integers
from fastevo.search.task import INFEASIBLE, Search, Steps

FEW = 4
"""Fewer optima of one score are not worth a test."""
SHARES = (0.113, 0.309, 0.5, 0.679, 0.871)
"""Where a line is probed: unevenly, so as not to meet only the minima of a periodic function."""
ON_CONTINUUM = 0.2
"""Under constraints, a point within this share of the box of a continuum is taken to be on it."""
BENDS = 2
"""How often a line is bent."""
SHRUNK = 0.6
"""The share of its height that a hill may keep when its line is bent."""
BEND_RADIUS, MOST_BEND = 0.125, 0.25
"""The first step of the search for a bend, and how far that may lie, as shares of the line."""


def _levels(refiner: Refiner, rows: Indices) -> list[Indices]:
    """The sets of at least `FEW` optima that have the same score."""
    breaks = np.flatnonzero(np.diff(refiner.archive.scores[rows]) > refiner.tolerances.margin) + 1
    edges = np.concatenate([[0], breaks, [len(rows)]])
    return [rows[edges[k] : edges[k + 1]] for k in np.flatnonzero(np.diff(edges) >= FEW)]


def _linked(notes: np.ndarray) -> bool:
    return len(set(notes["group"].tolist())) < len(notes)


def representatives(refiner: Refiner) -> Indices:
    """The optima, with only the best point of each continuum."""
    rows, notes = refiner.archive.optima(), refiner.archive.notes
    shown = np.zeros(len(notes), dtype=bool)
    shown[rows] = True
    for level in _levels(refiner, rows):
        if _linked(notes[level]):  # a point not yet traced is most likely one more of the same
            traced = level[notes["traced"][level]]
            shown[level] = False
            shown[traced[np.unique(notes["group"][traced], return_index=True)[1]]] = True
    return np.flatnonzero(shown)


def trace(refiner: Refiner) -> Search:
    """Joins optima to the groups of their nearest elders, where a level path leads there."""
    return refiner.archive.change(_trace(refiner))


def _trace(refiner: Refiner) -> Search:
    archive, notes = refiner.archive, refiner.archive.notes
    while len(pairs := _suspects(refiner)):
        for column in (1, 2):
            rows, elders = pairs[:, 0], pairs[:, column]
            apart = (elders >= 0) & (notes["group"][rows] != notes["group"][elders])
            if column == 2:  # it may bridge two groups
                apart &= notes["group"][rows] == notes["group"][pairs[:, 1]]
            rows, elders = rows[apart], elders[apart]
            joined = _evident(refiner, rows, elders)
            starts, ends = archive.points[rows[~joined]], archive.points[elders[~joined]]
            floors = archive.scores[rows[~joined]]
            joined[~joined] = yield from _connected(refiner, starts, ends, floors)
            for row, elder in zip(rows[joined], elders[joined], strict=True):
                notes["group"][notes["group"] == notes["group"][row]] = notes["group"][elder]
            notes["traced"][elders[joined]] = notes["traced"][pairs[:, 0]] = True


def _evident(refiner: Refiner, rows: Indices, elders: Indices) -> Flags:
    """A test by SQP is slow, so a point near a well-known continuum is taken to be on it."""
    if not refiner.follows_constraints:
        return np.zeros(len(rows), dtype=bool)
    points, groups = refiner.archive.points, refiner.archive.notes["group"]
    distances = np.linalg.norm((points[rows] - points[elders]) / refiner.task.width, axis=1)
    return (np.bincount(groups)[groups[elders]] >= FEW) & (distances < ON_CONTINUUM)


def _suspects(refiner: Refiner) -> Indices:
    """Rows of an optimum to trace, and its two nearest elders of the same score (or -1).

    Until a level has shown a continuum, only a few of its closest pairs are tried. Then all
    are, the oldest first, in rounds that grow.
    """
    archive, found = refiner.archive, [np.empty((0, 3), dtype=np.intp)]
    for level in _levels(refiner, archive.optima()):
        level = level[np.argsort(archive.notes["name"][level])]
        notes = archive.notes[level]
        tried, linked = np.count_nonzero(notes["traced"]), _linked(notes)
        count = 2 * tried + 1 if linked else int(math.log2(len(level))) - 1 - tried
        if count > 0 and tried < len(level):
            fresh = np.flatnonzero(~notes["traced"])
            points = archive.points[level]
            elders, distances = Tree(points, refiner.task.width).nearest(points[fresh], 2, fresh)
            pairs = np.column_stack([level[fresh], np.where(elders < 0, -1, level[elders])])
            found.append((pairs if linked else pairs[np.argsort(distances[:, 0])])[:count])
    return np.concatenate(found)[: refiner.affordable(math.inf)]


def _heights(refiner: Refiner, starts: Floats, ends: Floats, floors: Floats) -> Steps[Floats]:
    """How high each line rises: in score, and in violation of the constraints."""
    task = refiner.task
    scores = (yield hill_valley.between(task, starts, ends, *SHARES)).reshape(len(SHARES), -1)
    violations = (
        task.last.violations.reshape(scores.shape)
        if task.state.constrained
        else 0 * starts[:, :1].T
    )
    walled = (scores >= INFEASIBLE) & (violations > 0)
    rises = np.where(walled, 0.0, scores - floors - refiner.tolerances.margin).clip(min=0)
    return np.column_stack([rises.max(axis=0), violations.max(axis=0)])


def _connected(refiner: Refiner, starts: Floats, ends: Floats, floors: Floats) -> Steps[Flags]:
    """Whether the hill on each line shrinks when it is bent, and again when its worse half is."""
    task, connected = refiner.task, np.zeros(len(starts), dtype=bool)
    rows = np.arange(len(starts))
    for _ in range(BENDS):
        if not len(rows):
            break
        before = yield from _heights(refiner, starts, ends, floors)
        lengths = np.linalg.norm((ends - starts) / task.width, axis=1)
        middles = integers.snap(task, hill_valley.between(task, starts, ends, 0.5))
        wave = Wave.start(middles, (yield middles), BEND_RADIUS * lengths)
        yield from refiner.descend(wave, np.arange(len(rows)))
        bends = wave.points
        first = yield from _heights(refiner, starts, bends, floors)
        second = yield from _heights(refiner, bends, ends, floors)
        shrunk = (np.maximum(first, second) <= SHRUNK * before).all(axis=1)
        shrunk &= np.linalg.norm((bends - middles) / task.width, axis=1) < MOST_BEND * lengths
        shrunk &= wave.scores < INFEASIBLE
        starts = np.where((first > second).any(axis=1, keepdims=True), starts, ends)
        rows, starts, ends, floors = rows[shrunk], starts[shrunk], bends[shrunk], floors[shrunk]
    connected[rows] = True
    return connected
