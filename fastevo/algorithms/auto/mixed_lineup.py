"""How constraints and integer variables change auto's searches."""

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms import registry
from fastevo.algorithms.auto import tuning
from fastevo.algorithms.auto.context import Context, affords_models
from fastevo.algorithms.auto.portfolio import OPENING, Member, Members
from fastevo.search.combinators import Found, best_of, watched
from fastevo.search.task import Steps, Task
from fastevo.solvers import mixed_integer, response_surface
from fastevo.solvers.bfgs import Cutoff

CONSTRAINED = {
    "descents": (0.3, 0),
    "scans": (0.035, 20),
    "large-cma": (1, 900),
    "small-cma": (0.5, 900),
    "hops": (0.2, 50),
    "exponential-de": (4, 3000),
    "binomial-de": (2, 3000),
}
"""Shares and costs under constraints, unless every variable is an integer."""
INTEGER = {
    "screened-cma": (4, 10),
    "large-cma": (2.5, 10),
    "small-cma": (0.3, 100),
    "hops": (4, 60),
    "exponential-de": (2.5, 200),
    "binomial-de": (2, 200),
}
"""The same beside the mixed-integer solver, which has these shares from the best point and from
others."""
LOCAL_SHARE, RESTART_SHARE = 8, 4
MODELLED, MOST_MODELLED, MODELLED_SHARE = 800, 8000, 0.01
"""Its models take time, so it gets so many evaluations a variable, so many in all, and beyond
that this share of the run."""
CONFIRMATIONS = 3
"""It rests once so many restarts have ended on the very score of the best point."""
LEAST_TURN = 10
"""What a turn counts for beside its evaluations, as it may find nothing left to try."""
TREND_SHARE, TREND_COST, TREND_RADIUS = 1, 60, 0.02
"""The last is the first step of its descents, short enough to stay in one ripple."""
RADII = 0.25, 0.08
"""Its first trust radius, one turn after another."""


def _niche_ga(context: Context, turn: int) -> Steps[Found]:
    yield from registry.search(context.task, registry.resolve("niche-ga"))
    raise AssertionError("a published method never ends")


class MixedInteger:
    """Takes the turns of the mixed-integer solver."""

    def __init__(self, task: Task) -> None:
        self._known, self._spent = mixed_integer.Evaluations(task.integer), 0
        self._ends: list[float] = []  # the score at which each restart ended

    def affordable(self, task: Task) -> bool:
        state = task.state
        allowed = min(MODELLED * task.dim, MOST_MODELLED) + MODELLED_SHARE * state.nfev
        return self._spent < allowed and self._ends.count(state.best_score) < CONFIRMATIONS

    def from_the_best(self, context: Context, turn: int) -> Steps[Found]:
        """These turns add to one memory, so each goes on to new assignments."""
        state = context.task.state
        state.log.follow()
        self._known.recall(state.log)
        return self._descend(context, state.best_x, RADII[turn % len(RADII)], self._known)

    def restart(self, context: Context, turn: int) -> Steps[Found]:
        """From a random point, or the best of a few."""
        task = context.task
        points = task.sample(1 if turn % 2 else min(task.dim, tuning.RESTART_CANDIDATES))
        x, _ = best_of(points, (yield points))
        found = yield from self._descend(context, x, RADII[0], None)
        self._ends.append(found[1])
        return found

    def _descend(
        self, context: Context, x: Floats, radius: float, known: mixed_integer.Evaluations | None
    ) -> Steps[Found]:
        def count(points: Floats) -> None:
            self._spent += len(points)
            if len(points) > 1:
                context.report()

        self._spent += LEAST_TURN
        return watched(mixed_integer.descend(context.task, x, radius, context.left, known), count)


class Trend:
    """A descent from the minimum of a response surface, which each turn improves."""

    def __init__(self) -> None:
        self._surface = response_surface.ResponseSurface()

    def promising(self, task: Task) -> bool:
        return self._surface.rounds_left > 0

    def __call__(self, context: Context, turn: int) -> Steps[Found]:
        x = yield from self._surface.advance(context.task)
        start = x[None], np.array([np.inf])
        ends = yield from context.descend(*start, TREND_RADIUS, context.descent_budget, Cutoff())
        return best_of(*ends)


def _reshared(members: Members, table: dict[str, tuple[float, int]]) -> Members:
    return members | {
        name: members[name]._replace(share=share, cost=cost)
        for name, (share, cost) in table.items()
        if name in members
    }


def adapt(task: Task, members: Members) -> Members:
    constrained, modelled = task.state.constrained, mixed_integer.applies(task.domain)
    members = _reshared(members, INTEGER if modelled else {})
    if constrained and "scans" in members:
        members["scans"] = members["scans"]._replace(opens=0)
    if task.integer.all():
        members = {name: m for name, m in members.items() if name not in (OPENING, "descents")}
        members["niche-ga"] = Member(lambda: _niche_ga, 10, 100)
    elif constrained:
        members = _reshared(members, CONSTRAINED)
    if constrained and task.dim <= response_surface.MOST_VARIABLES and not task.integer.any():
        trend = Trend()
        members["trend"] = Member(
            lambda: trend, TREND_SHARE, TREND_COST, at_once=1, when=trend.promising
        )
    if modelled:
        solver = MixedInteger(task)
        members["screened-cma"] = members["screened-cma"]._replace(when=affords_models)
        members["large-cma"] = members["large-cma"]._replace(when=lambda t: not affords_models(t))
        members.pop(OPENING, None)
        members["descents"] = Member(lambda: solver.restart, RESTART_SHARE, when=solver.affordable)
        members["assignments"] = Member(
            lambda: solver.from_the_best,
            LOCAL_SHARE,
            local=True,
            opens=1,
            at_once=1,
            when=solver.affordable,
        )
    return members
