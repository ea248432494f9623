"""A move that works its way down rugged funnels, from one local minimum to a lower one.

A funnel's floor is its lowest minimum so far.
"""

import math
from typing import NamedTuple

import numpy as np

from fastevo._typing import Floats, Indices
from fastevo.optima.archive import Archive
from fastevo.optima.moves.sampling import leaders, uniform
from fastevo.optima.refinement import Refiner
from fastevo.search import integers
from fastevo.search.task import Search, Steps, Task

FUNNELS = 2
KICKS = 2
HOPS = 3
"""A round searches so many funnels, each from so many starts of either kind."""
LONGEST_WALK = 20
LITTLE_GAIN = 0.97
"""A new floor that keeps this share of the old one's gap to the best counts as the same."""
FAR = 0.1
"""Beyond this share of each range, distance from the optima adds no promise."""
GAP_FLOOR, GAP_POWER, BEST_PROMISE = 0.05, 0.7, 5
"""Promise falls with a power of the height above the best minimum, which has its own."""
INHERITING, SCALE_SPREAD = 0.75, 0.7
"""This share of the kicks keep the scale that found the floor, give or take this in its log."""
LONGEST_KICK, KICK_RANGE, KICK_LENGTH = 0.7, 0.03, 1.5
"""The others have at most this share of the way to a better minimum, and at least this of it.
A start lies so many of those scales away."""
NEIGHBOURS, OWN_ROOM, FUNNEL_WIDTH = 64, 4, 1.2
"""Strides join those of so many neighbours that are no close variant of a better one, and that
lie within this multiple of the way from the floor to a better minimum."""
STRIDES, LENGTH_SPREAD, KNOWN_LANDING = 25, 0.4, 0.03
"""A step tries about so many strides a variable, the shortest by a length that varies by this in
its log, but none that lands within this share of its length from a known minimum."""
BEST_LANDINGS, LANDINGS_APART, HOP_RADIUS, HOP_SPACING = 0.1, 0.2, 0.05, 0.4
"""The share of the landings that may become starts; and, as shares of a stride, how far apart
those are, their first step, and the scale that is noted for them."""


class Starts(NamedTuple):
    points: Floats
    scores: Floats
    radii: Floats
    spacings: Floats  # how far apart the minima about each point seem to be


def dig(refiner: Refiner, allowance: float) -> Search:
    """Evolves from kicks and hops about the most promising floors, round after round."""
    task, end = refiner.task, refiner.task.spent + allowance
    while (before := task.spent) < end:
        archive, rows = refiner.archive.snapshot(), floors(refiner)
        archive.notes["tries"][rows] += 1
        starts = [kick(task, archive, rows)]
        for row in rows:
            starts.append((yield from hop(task, archive, row)))
        points, scores, radii, spacings = map(np.concatenate, zip(*starts, strict=True))
        yield from refiner.refine(points, scores, radii, evolve=True, spacings=spacings)
        if task.spent == before:
            return


def floors(refiner: Refiner) -> Indices:
    """The minima most likely to be the lowest yet of a funnel whose bottom is unknown.

    They are low, far from any better minimum and from the optima, and have had few tries.
    """
    task, archive, tolerances = refiner.task, refiner.archive, refiner.tolerances
    better, names, tries = archive.better, archive.notes["name"], archive.notes["tries"]
    gaps = archive.scores - task.state.best_score + tolerances.margin
    # A new floor that gained little is no fresh lookahead: it takes over the tries of the old one.
    passed = (better >= 0) & (names[better] > names) & (gaps[better] > LITTLE_GAIN * gaps)
    np.maximum.at(tries, better[passed], tries[passed])

    optima = max(1, int(gaps.searchsorted(2 * tolerances.margin, "right")))
    away = archive.tree.nearest(archive.points, 1, np.full(len(archive), optima))[1][:, 0]
    promise = np.sqrt(archive.room.clip(max=1)) * away.clip(max=FAR * math.sqrt(task.dim))
    promise /= (1 + tries) * (gaps / tolerances.depth + GAP_FLOOR) ** GAP_POWER
    promise[0] = BEST_PROMISE / (1 + tries[0]) ** 2  # the best minimum may not be global either
    rows = np.argsort(-promise, kind="stable")[:FUNNELS]
    return rows[promise[rows] > 0]


def kick(task: Task, archive: Archive, rows: Indices) -> Starts:
    """Random starts about the floors, most of them on the scale on which those were found."""
    rows = np.repeat(rows, KICKS)
    count, most = len(rows), LONGEST_KICK * archive.room[rows].clip(max=1)
    inherited = archive.notes["spacing"][rows] * np.exp(
        SCALE_SPREAD * task.random.normal(np.empty(count))
    )
    fresh = most * KICK_RANGE ** uniform(task, count)
    radii = np.where(uniform(task, count) < INHERITING, np.minimum(inherited, most), fresh)
    steps = task.random.normal(np.empty((count, task.dim))) * (KICK_LENGTH / math.sqrt(task.dim))
    points = integers.snap(task, archive.points[rows] + steps * radii[:, None] * task.width)
    return Starts(points, np.full(count, np.inf), radii, radii)


def strides(archive: Archive, row: int) -> Floats:
    """The differences between the best minima about a floor, without each one's close variants."""
    dim = archive.points.shape[1]
    near, distances = (
        found[0] for found in archive.tree.nearest(archive.points[row][None], NEIGHBOURS)
    )
    peers = (distances <= OWN_ROOM * archive.room[near]) & (
        distances < FUNNEL_WIDTH * archive.room[row]
    )
    points = archive.points[np.sort(near[peers])[: 4 + 2 * dim]]
    return (points[:, None] - points)[~np.eye(len(points), dtype=bool)]


def hop(task: Task, archive: Archive, row: int) -> Steps[Starts]:
    """Starts that lie a stride from the floor, as in differential evolution.

    Where minima recur at regular steps, a stride lands in the next one, however narrow, for one
    evaluation. So it goes on hopping for as long as that gains.
    """
    steps = strides(archive, row)
    lengths = np.linalg.norm(steps / task.width, axis=1)
    x, score = archive.points[row], archive.scores[row]
    points, scores, taken = steps[:0], lengths[:0], lengths[:0]
    for _ in range(LONGEST_WALK):
        varied = lengths * np.exp(LENGTH_SPREAD * task.random.normal(np.empty(len(lengths))))
        short = np.argsort(varied, kind="stable")[: STRIDES * (task.dim + 2)]
        trials = integers.snap(task, x + steps[short])
        new = archive.tree.nearest(trials, 1)[1][:, 0] > KNOWN_LANDING * lengths[short]
        if not new.any():
            break
        trials = trials[new]
        found = yield trials
        points, scores = np.concatenate([points, trials]), np.concatenate([scores, found])
        taken = np.concatenate([taken, lengths[short[new]]])
        if found.min() >= score:
            break
        x, score = trials[found.argmin()], found.min()
    best = leaders(task, points, scores, BEST_LANDINGS, LANDINGS_APART * taken.min(initial=1))[0][
        :HOPS
    ]
    return Starts(points[best], scores[best], HOP_RADIUS * taken[best], HOP_SPACING * taken[best])
