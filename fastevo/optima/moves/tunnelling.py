"""A move that searches a landscape in which the known optima have been filled in.

The idea is from Levy and Montalvo, "The tunneling algorithm for the global minimization of
functions". Dividing the height above the best score by the distance to the nearest known optimum
leaves every unknown global optimum at 0, and widens its funnel at the cost of the known ones.
"""

import math

import numpy as np

from fastevo._core.kdtree import Tree
from fastevo._core.multistart import State
from fastevo.optima.moves.sampling import uniform
from fastevo.optima.refinement import STOPPED, Refiner
from fastevo.search.task import INFEASIBLE, Search

LEAST_POWER, POWER_RANGE = 0.3, 0.8
"""The power of the distance is drawn from this range."""
SPREAD, LEAST_OF_IT = 0.12, 0.3
"""A cloud's deviation is at most this share of the box, and at least this share of that."""
NARROW = 0.2
"""At this share of its first radius, a cloud has chosen a funnel."""
COST, OVERRUN = 1.5, 2
"""A tunnel's cost beside a plain strategy's, and the multiple of the allowance that ends it."""


def tunnel(refiner: Refiner, allowance: float) -> Search:
    """Evolves wide clouds on that landscape, and those that narrow, on the true one."""
    task, archive = refiner.task, refiner.archive
    known = Tree(archive.points[archive.optima()], task.width)
    level = task.state.best_score if task.state.best_score < INFEASIBLE else 0.0
    power = LEAST_POWER + POWER_RANGE * task.random.random()
    count = refiner.affordable(allowance / COST, evolve=True)
    radii = math.sqrt(task.dim) * SPREAD * LEAST_OF_IT ** uniform(task, count)
    clouds = refiner.strategies(task.sample(count), np.full(count, np.inf), radii)
    clouds.goal, narrow, end = 0.0, NARROW * radii, task.spent + OVERRUN * allowance
    while len(points := clouds.ask()) and task.spent < end:
        scores = yield points
        distances = known.nearest(points, 1)[1][:, 0].clip(1e-9, task.dim)
        clouds.tell(np.where(scores < INFEASIBLE, (scores - level) / distances**power, scores))
        clouds.states[clouds.radii < narrow] = State.STOPPED
    rows = np.flatnonzero((clouds.states == STOPPED) | (clouds.scores < 0))
    yield from refiner.refine(
        clouds.points[rows], np.full(len(rows), np.inf), clouds.radii[rows], evolve=True
    )
