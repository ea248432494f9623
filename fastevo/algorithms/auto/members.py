"""One turn of each of `auto`'s searches. `turn` counts that search's earlier turns."""

import math

import numpy as np

from fastevo.algorithms.auto.context import Context, horizon
from fastevo.search.combinators import Found, best_of
from fastevo.search.task import Steps
from fastevo.solvers import cma_es, lshade
from fastevo.solvers.bfgs import Cutoff
from fastevo.solvers.coordinate_search import Scan

FIRST_SIGMAS = (0.15, 0.2, 0.1)
"""The steps that CMA-ES starts with, one after another, as shares of the box."""
NARROW = 0.005
"""A strategy whose deviations are below this share of the box has chosen its basin."""


def opening_descent(context: Context, turn: int) -> Steps[Found]:
    """One thorough descent from the best of the first sample."""
    state = context.task.state
    return context.refine(state.best_x, state.best_score, 0.3, 0.9 * horizon(context.task))


def restarts(context: Context, turn: int) -> Steps[Found]:
    """Descents from random points, each the best of a few.

    Under constraints the best are the least infeasible, which would lead to the same basins again
    and again, so every other turn takes any point.
    """
    task, team = context.task, context.team(turn)
    few = 1 if task.state.constrained and turn % 2 else min(task.dim, 20)
    points = task.sample(team * few)
    scores = yield points
    chosen = scores.reshape(team, few).argmin(axis=1) + few * np.arange(team)
    cutoff = Cutoff(lookahead=50, patience=2, radius=0.003)
    ends = yield from context.descend(
        points[chosen], scores[chosen], 0.1, team * context.descent_budget, cutoff
    )
    return best_of(*ends)


def scans(context: Context, turn: int) -> Steps[Found]:
    """A search along each variable through the best point: a deep one if the effects add up."""
    task = context.task
    most = int(min(512 if turn else 200, context.left / task.dim))
    scan = Scan(task, task.state.best_x, task.state.best_score, most)
    yield from scan.deepen(min(4 ** min(turn + 1, 3), most))
    while scan.additive and scan.depth < most:
        context.report()
        yield from scan.deepen(min(scan.depth + 16, most))
    return scan.x, scan.score


def large_cma(context: Context, turn: int) -> Steps[Found]:
    """CMA-ES from a random point, its population growing as far as the budget can carry it."""
    task, least = context.task, cma_es.default_size(context.task.dim)
    generations = 100 + 10 * task.dim
    most = min(min(context.left, horizon(task) / 3) / generations, 1e6 / task.dim, 5000)
    size = int(max(least, min(8 * least * 1.2 ** min(turn, 50), most)))
    sigma = FIRST_SIGMAS[turn % len(FIRST_SIGMAS)]
    return (yield from _follow(context, cma_es.Strategy(task, task.sample(1)[0], sigma, size)))


def small_cma(context: Context, turn: int) -> Steps[Found]:
    """CMA-ES from the best point, with a small population and the covariance that led there."""
    task = context.task
    sigma = 0.05 / 25 ** task.random.random()
    growth = min(1.5 + 0.5 * turn, horizon(task) / (3000 * task.dim), 10)
    size = int(cma_es.default_size(task.dim) * (1 + growth))
    return (
        yield from _follow(
            context, cma_es.Strategy(task, task.state.best_x, sigma, size, context.lessons.shape)
        )
    )


def _follow(context: Context, strategy: cma_es.Strategy) -> Steps[Found]:
    """Runs a strategy, and tries a descent once it has narrowed down to one basin.

    A descent gets the last digits far sooner, unless the basin is rough. The strategy therefore
    goes on a little, and to its own end if it overtakes the descent.
    """
    task, allowance = context.task, context.left
    narrow = min(NARROW, strategy.sigma / 10) * task.width
    found: Found = strategy.x, math.inf
    enough = None
    while strategy.spent < allowance and (yield from strategy.step()):
        if enough is not None:
            if strategy.spread < enough and found[1] <= strategy.score:
                break
        elif strategy.generation % 8 == 0 and (strategy.deviations < narrow).all():
            enough = strategy.spread / 30
            if strategy.score - 10 * strategy.spread < task.state.best_score:
                share = min(context.descent_budget, strategy.spent / 5)
                found = yield from context.refine(strategy.x, strategy.score, 1e-3, share)
    if strategy.score < strategy.incumbent:
        context.lessons.shape = strategy.covariance
    return found if found[1] < strategy.score else (strategy.x, strategy.score)


def exponential_de(context: Context, turn: int) -> Steps[Found]:
    return _evolve(context, share=0.15, generations=300, adjacent=True)


def binomial_de(context: Context, turn: int) -> Steps[Found]:
    return _evolve(context, share=0.2, generations=200, adjacent=False)


def _evolve(context: Context, share: float, generations: int, adjacent: bool) -> Steps[Found]:
    """Differential evolution on a share of the budget, with the population that this allows."""
    allowance = min(
        context.left, share * horizon(context.task) * (2 if context.task.state.constrained else 1)
    )
    size = int(min(max(allowance / generations, 20), 500))
    return lshade.evolve(context.task, size, allowance, adjacent)
