"""One turn of each of `auto`'s searches. `turn` counts that search's earlier turns."""

import math

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms.auto import tuning
from fastevo.algorithms.auto.context import Context, horizon, uses_models
from fastevo.search.combinators import Found, best_of
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers import cma_es, lshade
from fastevo.solvers.coordinate_search import Scan
from fastevo.solvers.trust_region.screened_cma import ScreenedStrategy


def opening_descent(context: Context, turn: int) -> Steps[Found]:
    """One thorough descent from the best of the first sample.

    A descent cannot follow the edge of a region without values. If it ends at one, CMA-ES goes on.
    """
    task, state = context.task, context.task.state
    allowance = tuning.OPENING_SHARE * horizon(task)
    x, score = yield from context.refine(
        state.best_x, state.best_score, tuning.OPENING_RADIUS, allowance
    )
    if score < INFEASIBLE and _at_wall(task, x):
        strategy = cma_es.Strategy(task, x, tuning.WALL_SIGMA, cma_es.default_size(task.dim))
        while (yield from strategy.step()):
            pass
    return state.best_x, state.best_score


def _at_wall(task: Task, x: Floats) -> bool:
    """Whether the objective or a constraint had no value at a point close to `x`."""
    log = task.state.log
    failed = np.isposinf(log.scores)
    if len(log.measured.violations):
        failed |= np.isinf(log.measured.violations)
    return bool((np.abs(log.points[failed] - x) < tuning.WALL_GAP * task.width).all(axis=1).any())


def restarts(context: Context, turn: int) -> Steps[Found]:
    """Descents from random points, each the best of a few.

    Under constraints the best are the least infeasible, which would lead to the same basins again
    and again, so every other turn takes any point.
    """
    task, team = context.task, context.team(turn)
    few = 1 if task.state.constrained and turn % 2 else min(task.dim, tuning.RESTART_CANDIDATES)
    points = task.sample(team * few)
    scores = yield points
    if uses_models(task):
        return (
            yield from context.refine(*best_of(points, scores), tuning.RESTART_RADIUS, math.inf)
        )
    chosen = scores.reshape(team, few).argmin(axis=1) + few * np.arange(team)
    allowance = team * context.descent_budget
    ends = yield from context.descend(
        points[chosen], scores[chosen], tuning.RESTART_RADIUS, allowance, tuning.RESTART_CUTOFF
    )
    return best_of(*ends)


def scans(context: Context, turn: int) -> Steps[Found]:
    """A search along each variable through the best point: a deep one if the effects add up."""
    task = context.task
    most = int(min(tuning.DEEP_SCAN if turn else tuning.FIRST_DEEP_SCAN, context.left / task.dim))
    scan = Scan(task, task.state.best_x, task.state.best_score, most)
    yield from scan.deepen(min(tuning.SCAN_DEPTHS[: turn + 1][-1], most))
    refine_at = tuning.SCAN_DEPTHS[-1]
    while scan.additive and scan.depth < most:
        context.report()
        yield from scan.deepen(min(scan.depth + tuning.SCAN_GENERATION, most))
        if scan.depth >= refine_at:  # the lines find their basins long before their last digits
            refine_at *= 2
            yield from context.finish()
    return scan.x, scan.score


def large_cma(context: Context, turn: int) -> Steps[Found]:
    """CMA-ES from a random point, its population growing as far as the budget can carry it."""
    task, least = context.task, cma_es.default_size(context.task.dim)
    base, each = tuning.LARGE_GENERATIONS
    affordable = min(context.left, tuning.LARGE_SHARE * horizon(task)) / (base + each * task.dim)
    wanted = tuning.LARGE_SIZE * least * np.power(tuning.LARGE_GROWTH, turn)
    size = int(
        max(least, min(wanted, affordable, tuning.MOST_NUMBERS / task.dim, tuning.LARGE_MOST))
    )
    sigma = tuning.LARGE_SIGMAS[turn % len(tuning.LARGE_SIGMAS)]
    return (yield from _follow(context, cma_es.Strategy(task, task.sample(1)[0], sigma, size)))


def small_cma(context: Context, turn: int) -> Steps[Found]:
    """CMA-ES from the best point, with a small population and the covariance that led there."""
    task = context.task
    sigma = tuning.SMALL_SIGMA / tuning.SMALL_SIGMA_RANGE ** task.random.random()
    affordable = horizon(task) / (tuning.SMALL_COST * task.dim)
    growth = min(tuning.SMALL_SIZE + tuning.SMALL_GROWTH * turn, affordable, tuning.SMALL_MOST)
    size = int(cma_es.default_size(task.dim) * (1 + growth))
    strategy = cma_es.Strategy(task, task.state.best_x, sigma, size, context.lessons.shape)
    return (yield from _follow(context, strategy))


def screened_cma(context: Context, turn: int) -> Steps[Found]:
    """CMA-ES from a random point, which evaluates only the samples that its model ranks first."""
    task = context.task
    size = int(tuning.SCREENED_SIZE * cma_es.default_size(task.dim))
    return _follow(context, ScreenedStrategy(task, task.sample(1)[0], tuning.SCREENED_SIGMA, size))


def _follow(context: Context, strategy: cma_es.Strategy) -> Steps[Found]:
    """Runs a strategy, and tries a descent once it has narrowed down to one basin.

    A descent gets the last digits far sooner, unless the basin is rough. The strategy therefore
    goes on a little, and to its own end if it overtakes the descent.
    """
    task, allowance = context.task, context.left
    narrow = min(tuning.NARROW, tuning.NARROWED * strategy.sigma) * task.width
    found: Found = strategy.x, math.inf
    enough = None
    while strategy.spent < allowance and (yield from strategy.step()):
        if enough is not None:
            if strategy.spread < enough and found[1] <= strategy.score:
                break
        elif (
            strategy.generation % tuning.NARROW_PERIOD == 0 and (strategy.deviations < narrow).all()
        ):
            enough = strategy.spread / tuning.OVERTAKING
            if strategy.score - tuning.WITHIN_REACH * strategy.spread < task.state.best_score:
                share = min(context.descent_budget, tuning.TRIAL_SHARE * strategy.spent)
                found = yield from context.refine(
                    strategy.x, strategy.score, tuning.REFINE_RADIUS, share
                )
    if strategy.score < strategy.incumbent:
        context.lessons.shape = strategy.covariance
    return found if found[1] < strategy.score else (strategy.x, strategy.score)


def exponential_de(context: Context, turn: int) -> Steps[Found]:
    return _evolve(context, tuning.EXPONENTIAL_SHARE, tuning.EXPONENTIAL_GENERATIONS, adjacent=True)


def binomial_de(context: Context, turn: int) -> Steps[Found]:
    return _evolve(context, tuning.BINOMIAL_SHARE, tuning.BINOMIAL_GENERATIONS, adjacent=False)


def _evolve(context: Context, share: float, generations: int, adjacent: bool) -> Steps[Found]:
    """Differential evolution on a share of the budget, with the population that this allows."""
    task = context.task
    stretch = tuning.CONSTRAINED_STRETCH if task.state.constrained else 1
    allowance = min(context.left, stretch * share * horizon(task))
    size = int(min(max(allowance / generations, tuning.DE_LEAST), tuning.DE_MOST))
    return lshade.evolve(task, size, allowance, adjacent)
