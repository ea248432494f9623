"""A move that works its way down rugged funnels, from one local minimum to a lower one."""

import math
from typing import NamedTuple

import numpy as np

from fastevo._typing import Floats, Indices
from fastevo.optima.moves.sampling import leaders, uniform
from fastevo.optima.refinement import Refiner
from fastevo.search import integers
from fastevo.search.task import Search, Steps

HEADS = 2
KICKS = 2
HOPS = 3
"""A round searches so many funnels, each from so many starts of either kind."""
LONGEST_WALK = 20


class Starts(NamedTuple):
    points: Floats
    scores: Floats
    reaches: Floats
    spacings: Floats  # how far apart the minima about each point seem to be


def dig(refiner: Refiner, allowance: float) -> Search:
    """Evolves from kicks and hops about the most promising heads, round after round."""
    task, end = refiner.task, refiner.task.state.nfev + allowance
    while (before := task.state.nfev) < end:
        rows = heads(refiner)
        refiner.archive.notes["tries"][rows] += 1
        starts = [kick(refiner, rows)]
        for row in rows:
            starts.append((yield from hop(refiner, row)))
        points, scores, reaches, spacings = map(np.concatenate, zip(*starts, strict=True))
        yield from refiner.refine(points, scores, reaches, evolve=True, spacings=spacings)
        if task.state.nfev == before:
            return


def heads(refiner: Refiner) -> Indices:
    """The minima most likely to be the lowest yet of a funnel whose bottom is unknown.

    They are low, far from any better minimum and from the optima, and have had few tries.
    """
    task, archive, tolerances = refiner.task, refiner.archive, refiner.tolerances
    better, names, tries = archive.better, archive.notes["name"], archive.notes["tries"]
    gaps = archive.scores - task.state.best_score + tolerances.margin
    # A new head that gained little is no fresh lookahead: it takes over the tries of the old one.
    passed = (better >= 0) & (names[better] > names) & (gaps[better] > 0.97 * gaps)
    np.maximum.at(tries, better[passed], tries[passed])

    optima = max(1, int(gaps.searchsorted(2 * tolerances.margin, "right")))
    away = archive.tree.nearest(archive.points, 1, np.full(len(archive), optima))[1][:, 0]
    promise = np.sqrt(archive.room.clip(max=1)) * away.clip(max=0.1 * math.sqrt(task.dim))
    promise /= (1 + tries) * (gaps / tolerances.relief + 0.05) ** 0.7
    promise[0] = 5 / (1 + tries[0]) ** 2  # the best minimum may not be global either
    rows = np.argsort(-promise, kind="stable")[:HEADS]
    return rows[promise[rows] > 0]


def kick(refiner: Refiner, rows: Indices) -> Starts:
    """Random starts about the heads, most of them on the scale on which those were found."""
    task, archive = refiner.task, refiner.archive
    rows = np.repeat(rows, KICKS)
    count, most = len(rows), 0.7 * archive.room[rows].clip(max=1)
    inherited = archive.notes["spacing"][rows] * np.exp(0.7 * task.random.normal(np.empty(count)))
    fresh = most * 0.03 ** uniform(task, count)
    reaches = np.where(uniform(task, count) < 0.75, np.minimum(inherited, most), fresh)
    steps = task.random.normal(np.empty((count, task.dim))) * (1.5 / math.sqrt(task.dim))
    points = integers.snap(task, archive.points[rows] + steps * reaches[:, None] * task.width)
    return Starts(points, np.full(count, np.inf), reaches, reaches)


def strides(refiner: Refiner, row: int) -> Floats:
    """The differences between the best minima about a head, without each one's close variants."""
    archive, dim = refiner.archive, refiner.task.dim
    near, distances = (found[0] for found in archive.tree.nearest(archive.points[row][None], 64))
    peers = (distances <= 4 * archive.room[near]) & (distances < 1.2 * archive.room[row])
    points = archive.points[np.sort(near[peers])[: 4 + 2 * dim]]
    return (points[:, None] - points)[~np.eye(len(points), dtype=bool)]


def hop(refiner: Refiner, row: int) -> Steps[Starts]:
    """Starts that lie a stride from the head, as in differential evolution.

    Where minima recur at regular steps, a stride lands in the next one, however narrow, for one
    evaluation. So it goes on hopping for as long as that gains.
    """
    task, archive = refiner.task, refiner.archive
    steps = strides(refiner, row)
    lengths = np.linalg.norm(steps / task.width, axis=1)
    x, score = archive.points[row], archive.scores[row]
    points, scores, taken = steps[:0], lengths[:0], lengths[:0]
    for _ in range(LONGEST_WALK):
        blurred = lengths * np.exp(0.4 * task.random.normal(np.empty(len(lengths))))
        short = np.argsort(blurred, kind="stable")[: 25 * (task.dim + 2)]
        trials = integers.snap(task, x + steps[short])
        new = archive.tree.nearest(trials, 1)[1][:, 0] > 0.03 * lengths[short]
        if not new.any():
            break
        trials = trials[new]
        found = yield trials
        points, scores = np.concatenate([points, trials]), np.concatenate([scores, found])
        taken = np.concatenate([taken, lengths[short[new]]])
        if found.min() >= score:
            break
        x, score = trials[found.argmin()], found.min()
    best = leaders(task, points, scores, 0.1, 0.2 * taken.min(initial=1))[0][:HOPS]
    return Starts(points[best], scores[best], 0.05 * taken[best], 0.4 * taken[best])
