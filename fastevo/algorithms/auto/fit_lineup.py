"""How residuals and wide boxes change auto's searches."""

import math
from functools import partial

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms.auto import tuning
from fastevo.algorithms.auto.context import Context, horizon
from fastevo.algorithms.auto.portfolio import OPENING, Member, Members, Take
from fastevo.search import integers
from fastevo.search.combinators import Found, best_of, watched
from fastevo.search.task import Steps, Task
from fastevo.solvers import gauss_newton, magnitudes
from fastevo.solvers.bfgs import MOST_BFGS_VARIABLES, Cutoff

FIRST = 0.01
"""The guess is refined before any other search opens."""
SHARES = {False: 10.0, True: 40.0}
"""The share of the restarts, without and with residuals. The other searches have about 13."""
HEAD_START = 30
"""Is added to the cost of the other searches, so that a small budget goes to Gauss-Newton."""
FRUITLESS, FRUITLESS_SHARE = 1000, 0.05
"""What restarts may spend without a gain: evaluations a variable, or a share of the run."""
REAL_GAIN = 1e-6
LOOKAHEAD = 50
"""A restart must be able to catch up in so many more steps like its last."""
CUTOFF = Cutoff(LOOKAHEAD, patience=5, radius=0.003)
RADIUS = 0.1
"""The first step of a descent without residuals, in spans."""
SCATTER = 0.5
"""The standard deviation, in decades, of the factor on each variable of a restart."""
SHRINKING = 0.7
"""The share of restarts that draw their variables towards 0, rather than away from it."""
CANDIDATES = 3
"""A restart begins at the best of so many points."""


def adapt(task: Task, members: Members) -> Members:
    fits = gauss_newton.applies(task)
    if task.scales is not None:
        members = {
            name: member._replace(prepare=partial(_widening, member))
            for name, member in members.items()
        }
    if not (fits or task.scales) or task.integer.all() or task.dim > MOST_BFGS_VARIABLES:
        return members
    if fits and not task.integer.any():
        members = {
            name: member._replace(cost=member.cost + HEAD_START, opens=0)
            for name, member in members.items()
        }
    restarts = Restarts()
    return members | {
        OPENING: Member(lambda: _refine_guess, 0, opens=FIRST),
        "gauss-newton" if fits else "decades": Member(
            lambda: restarts, SHARES[fits], when=restarts.pay
        ),
    }


def _widening(member: Member) -> Take:
    """Gives a search wider regions in some of its turns."""
    take = member.prepare()

    def in_region(context: Context, turn: int) -> Steps[Found]:
        context.task.widen(turn)
        return take(context, turn)

    return in_region


def _refine_guess(context: Context, turn: int) -> Steps[Found]:
    """From the guess, even if a random point is better: that is often so on a plateau."""
    task, state = context.task, context.task.state
    x, score = state.best_x, state.best_score
    if len(state.x0) and state.x0_scores.min() < math.inf:
        x, score = best_of(state.x0, state.x0_scores)
    allowance = min(horizon(task), state.remaining)
    if gauss_newton.applies(task):
        return _follow(context, gauss_newton.fit_guess(task, x, allowance), allowance)
    return context.refine(x, score, RADIUS, allowance)


class Restarts:
    """Descents from new starts. Their small batches are slow on a cheap objective."""

    def __init__(self) -> None:
        self._fruitless = 0

    def pay(self, task: Task) -> bool:
        """Whether they have gained lately, or have spent little."""
        return self._fruitless < max(FRUITLESS * task.dim, FRUITLESS_SHARE * task.state.nfev)

    def __call__(self, context: Context, turn: int) -> Steps[Found]:
        task, record = context.task, context.task.state.best_score
        points = _starts(task, turn)
        x, score = best_of(points, (yield points))
        if gauss_newton.applies(task):
            steps = gauss_newton.fit(task, x, context.descent_budget, LOOKAHEAD, turn % 2 == 1)
            x, score = yield from _follow(context, steps, context.descent_budget)
        else:
            start = x[None], np.array([score])
            x, score = best_of(*(yield from context.descend(*start, RADIUS, horizon(task), CUTOFF)))
        gained = record - score > REAL_GAIN * abs(score) and not task.state.best_score < score
        self._fruitless = 0 if gained else self._fruitless + task.spent
        return x, score


def _starts(task: Task, turn: int) -> Floats:
    """The guess or the best point, at other magnitudes. Later turns range over more decades."""
    if task.integer.any() and turn % 4 == 2:  # a neighbour may win once the rest is fitted to it
        return task.state.best_x + integers.random_moves(task, task.state.best_x, 1)
    if task.scales is None:
        return task.sample(CANDIDATES)
    if not turn:
        return magnitudes.survey(task, task.scales)
    random, state = task.random, task.state
    centre = state.x0[turn % len(state.x0)] if len(state.x0) and turn % 3 != 2 else state.best_x
    decades = min(2 + turn / 10, max(3, task.scales.decades(centre))) * random.random()
    decades *= -1 if random.random() < SHRINKING else 1
    return task.scales.scatter(random, centre, np.full(CANDIDATES, decades), SCATTER)


def _follow(context: Context, steps: Steps[Found], allowance: float) -> Steps[Found]:
    """Counts the generations of a fit, and finishes it under constraints."""
    task, end = context.task, context.task.spent + allowance

    def count_jacobian(points: Floats) -> None:
        if len(points) > 1 or task.dim == 1:
            context.report()

    x, score = yield from watched(steps, count_jacobian)
    if task.state.constrained:
        return (yield from context.refine(x, score, tuning.REFINE_RADIUS, context.descent_budget))
    if task.spent < end:
        context.lessons.refined = min(context.lessons.refined, score)
    return x, score
