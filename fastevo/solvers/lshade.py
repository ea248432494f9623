"""Success-history differential evolution with a shrinking population.

It follows Tanabe and Fukunaga's L-SHADE. Under constraints it selects at an ε level.
"""

import itertools

import numpy as np

from fastevo._core import lshade, sorting
from fastevo.search.combinators import Found
from fastevo.search.stagnation import stagnant
from fastevo.search.task import Steps, Task
from fastevo.solvers.epsilon_constraints import Level

SLOTS = 5
"""How many pairs of rates the history holds."""
LEADERS = 0.2
"""p: the share of the population that mutants are pulled towards."""


def evolve(task: Task, size: int, allowance: float, adjacent: bool) -> Steps[Found]:
    """One run of about `allowance` evaluations. Returns its best point and that point's score.

    It ends early if it settles. With `adjacent`, crossover is exponential, which suits variables
    that interact with their neighbours. Otherwise it is binomial, with the schedules of Brest,
    Maučec and Bošković's jSO.
    """
    random, first_size, spent, incumbent = task.random, size, size, task.state.best_score
    trials, rates = task.sample(size), np.empty((size, 2))
    scores = keys = yield trials
    level = Level(task, scores) if task.state.constrained else None
    pool, filled = np.concatenate([trials, trials]), size  # the population, then the archive
    points = pool[:size]
    memory = np.array([[0.5, 0.8]] * SLOTS + [[0.9, 0.9]])  # (F, CR); the last slot stays
    order, leaders = np.arange(size), max(2, int(LEADERS * size))
    shrinkage = size - max(8, 0.2 * size)
    for generation in itertools.count():
        task.report(points, scores, lasting=True)
        (best, median), progress = sorting.rank(keys, order), spent / allowance
        if progress >= 1 or (generation > 10 and stagnant(task, best, median - best, incumbent)):
            break

        wanted = int(first_size - shrinkage * progress + 0.5)
        if wanted < 0.9 * size:
            kept, archived = order[:wanted], min(filled - size, wanted)
            pool = np.concatenate([points[kept], pool[size : size + wanted]])
            size, filled, order = wanted, wanted + archived, np.arange(wanted)
            points, keys, rates, trials = pool[:size], keys[kept], rates[:size], trials[:size]
            leaders = max(2, int(LEADERS * size))
            if level:
                level.facts = level.facts[kept]

        most_f, least_cr, pull = (1.0, 0.0, 1.0) if adjacent else _schedule(progress)
        lshade.draw_rates(random, memory, most_f, least_cr, rates)
        lshade.breed(
            random, pool, filled, order, leaders, pull, adjacent, rates, task.low, task.high, trials
        )
        trial_keys = yield trials
        spent += size
        if level:
            before = task.spent
            keys, trial_keys = yield from level.compare(trials, trial_keys, progress)
            spent += task.spent - before
        slot = generation % SLOTS
        filled = lshade.select(
            random, pool, filled, keys, trials, trial_keys, rates, task.width, memory, slot
        )
        scores = level.facts[:, 0].copy() if level else keys
    winner = scores.argmin()
    return points[winner].copy(), scores.item(winner)


def _schedule(progress: float) -> tuple[float, float, float]:
    """The largest F, the least CR, and the weight of the pull towards a leader."""
    return (
        0.7 if progress < 0.6 else 1.0,
        0.7 if progress < 0.25 else 0.6 if progress < 0.5 else 0.0,
        0.7 if progress < 0.2 else 0.8 if progress < 0.4 else 1.2,
    )
