"""Moves that start from even samples of the box."""

import numpy as np

from fastevo._core import sorting
from fastevo._core.kdtree import Tree
from fastevo._typing import Floats, Indices
from fastevo.optima.refinement import MEMORY, Refiner
from fastevo.search import integers
from fastevo.search.task import Search, Steps, Task

SURVEY_SAMPLE, PROSPECT_SAMPLE, ZOOM_SAMPLE = 0.4, 0.3, 0.15
"""The share of its allowance that each move samples: a zoom in each of its boxes."""
CLUSTERED, CLUSTER_GAP = 0.5, 1.1
"""The best share of a sample is clustered, at this multiple of its spacing."""
FIRST_RADIUS, LEAST_OF_IT = 0.4, 0.3
"""A search starts at this share of the gap to the next point; a strategy at down to this of it."""
ZOOMS, WIDEST_ZOOM, ZOOM_FACTOR = 4, 0.3, 0.2
"""How many boxes a zoom has, the largest half width of the first, and the ratio between them."""
SCATTER_CHOICE, SCATTER_RADIUS, SCATTER_RANGE = 4, 0.06, 0.03
"""A cloud starts at the loneliest of so many points, with at most this radius, and this of it."""


def uniform(task: Task, *shape: int) -> Floats:
    return task.random.uniform(np.empty(shape))


def even_sample(task: Task, count: int, low: Floats, high: Floats) -> Floats:
    """An additive recurrence from a random offset. It leaves far smaller gaps than chance does."""
    # In many variables, a large sample shows little, and its neighbours are slow to find.
    count = min(count, max(16 * MEMORY // (task.dim * max(task.dim, 16)), 4))
    root = 2.0
    for _ in range(30):  # the generalised golden ratio: root ** (dim + 1) = root + 1
        root = (1 + root) ** (1 / (task.dim + 1))
    steps = root ** -(1.0 + task.random.permutation(task.dim))
    shares = steps[:, None] * np.arange(count) + uniform(task, task.dim, 1)
    shares -= np.floor(shares)
    points = shares * (high - low)[:, None] + low[:, None]
    return integers.snap(task, np.ascontiguousarray(points.T))


def leaders(
    task: Task, points: Floats, scores: Floats, share: float, spacing: float
) -> tuple[Indices, Floats]:
    """Clusters the best `share` of the points: each follows a better one within `spacing`.

    Returns the rows that follow none, best first, and how far the nearest better point is.
    """
    order = sorting.order(scores)[: 1 + int(share * len(scores))]
    order = order[scores[order] < np.inf]
    best = points.take(order, axis=0)
    distances = Tree(best, task.width).nearest(best, 1, np.arange(len(best)))[1][:, 0]
    alone = distances > spacing
    return order[alone], distances[alone]


def _clusters(
    refiner: Refiner, count: int, low: Floats, high: Floats
) -> Steps[tuple[Floats, Floats, Floats]]:
    """Samples a box, and returns the leaders of its clusters, their scores and their radii."""
    task, tolerances = refiner.task, refiner.tolerances
    points = even_sample(task, count, low, high)
    scores = yield points
    tolerances.see_sample(scores, task.last)
    spacing = len(points) ** (-1 / task.dim) * float(((high - low) / task.width).max())
    rows, _ = leaders(
        task, points, scores, 1.0 if tolerances.local else CLUSTERED, CLUSTER_GAP * spacing
    )
    return points[rows], scores[rows], np.full(len(rows), FIRST_RADIUS * spacing)


def survey(refiner: Refiner, allowance: float) -> Search:
    """Samples the box, and descends from the leaders of the clusters that are in no known basin."""
    task, count = refiner.task, 2 + int(SURVEY_SAMPLE * allowance)
    starts = yield from _clusters(refiner, count, task.low, task.high)
    yield from refiner.refine_unknown(*starts, refiner.affordable(allowance - count))


def evolve_isolated(refiner: Refiner, points: Floats, scores: Floats, allowance: float) -> Search:
    """Evolves from the points that are farthest from any better one, or any better minimum."""
    task, archive = refiner.task, refiner.archive
    rows, room = leaders(task, points, scores, 1.0, 0.0)
    points, scores = points[rows], scores[rows]
    limits = archive.scores.searchsorted(scores, "right")
    room = np.minimum(room, archive.tree.nearest(points, 1, limits)[1][:, 0]).clip(max=1)
    rows = sorting.order(-room)[: refiner.affordable(allowance, evolve=True)]
    radii = room[rows] * FIRST_RADIUS * LEAST_OF_IT ** uniform(task, len(rows))
    yield from refiner.refine(points[rows], scores[rows], radii, evolve=True)


def prospect(refiner: Refiner, allowance: float) -> Search:
    """Samples the box, and evolves from its most isolated points."""
    task, count = refiner.task, 2 + int(PROSPECT_SAMPLE * allowance)
    points = even_sample(task, count, task.low, task.high)
    scores = yield points
    yield from evolve_isolated(refiner, points, scores, allowance - count)


def zoom(refiner: Refiner, allowance: float) -> Search:
    """Surveys small boxes about some optima, where others may lie too close for a survey to see."""
    task, archive = refiner.task, refiner.archive.snapshot()
    count, optima = 2 + int(ZOOM_SAMPLE * allowance), max(len(archive.optima()), 1)
    boxes = []
    for k in range(ZOOMS):
        half = WIDEST_ZOOM * ZOOM_FACTOR ** (k + task.random.random()) * task.width
        centre = archive.points[task.random.integer(optima)]
        low, high = np.maximum(centre - half, task.low), np.minimum(centre + half, task.high)
        boxes.append((yield from _clusters(refiner, count, low, high)))
    points, scores, radii = map(np.concatenate, zip(*boxes, strict=True))
    order = sorting.order(scores)
    count = refiner.affordable(allowance - ZOOMS * count)
    yield from refiner.refine_unknown(points[order], scores[order], radii[order], count)


def scatter(refiner: Refiner, allowance: float) -> Search:
    """Evolves small clouds where no minimum is known, however high the ground is there."""
    task, count = refiner.task, refiner.affordable(allowance, evolve=True)
    points = even_sample(task, SCATTER_CHOICE * count, task.low, task.high)
    distances = refiner.archive.tree.nearest(points, 1)[1][:, 0]
    points = points[sorting.order(-distances)[:count]]
    radii = SCATTER_RADIUS * SCATTER_RANGE ** uniform(task, len(points))
    yield from refiner.refine(points, np.full(len(points), np.inf), radii, evolve=True)
