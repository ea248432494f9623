"""A move that recombines the best minima, since those of one function often share a pattern."""

import numpy as np

from fastevo.optima.moves.sampling import leaders, uniform
from fastevo.optima.refinement import Refiner
from fastevo.search import integers
from fastevo.search.task import Search

APART = 1e-3
"""A child nearer than this share of the box to a known minimum is not evaluated."""
TRIED_PART = 4
"""One part in so many of the allowance goes to each kind of child."""
REFINED_PART = 8
"""One child in so many is refined, and all that meet the goal."""
GAP_PARTS = 5
"""A search's first step is one part in so many of the way to the nearest known minimum."""


def breed(refiner: Refiner, allowance: float) -> Search:
    """Half the children come from uniform crossover, and half are a + b - c."""
    task, archive = refiner.task, refiner.archive
    if len(archive) < 2:
        return
    elite = min(len(archive), 2 * len(archive.optima()) + 4 + 2 * task.dim)
    count = 1 + int(min(allowance / TRIED_PART, 4 * elite**2))
    a, b, c = archive.points[(uniform(task, 3, count) * elite).astype(np.intp)]
    children = np.concatenate([np.where(uniform(task, count, task.dim) < 0.5, a, b), a + (b - c)])
    children = children[((task.low <= children) & (children <= task.high)).all(axis=1)]
    children = children[leaders(task, children, np.zeros(len(children)), 1.0, APART)[0]]
    distances = archive.tree.nearest(children, 1)[1][:, 0]
    children, distances = children[distances > APART], distances[distances > APART]
    if len(children):
        scores = yield integers.snap(task, children)
        rows = np.argsort(scores, kind="stable")
        if not refiner.tolerances.local:
            at_goal = np.count_nonzero(scores <= refiner.tolerances.goal)
            rows = rows[: max(at_goal, 1 + len(rows) // REFINED_PART)]
        count = refiner.affordable(allowance - len(children))
        yield from refiner.refine_unknown(
            children[rows], scores[rows], distances[rows] / GAP_PARTS, count
        )
