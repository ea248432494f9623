"""A trust-region search whose steps come from a mixed-integer quadratic program.

The outline is that of Exler and Schittkowski's "A trust region SQP algorithm for mixed-integer
nonlinear programming", which never asks for a fractional integer either. Here the models are
fitted to the evaluations near the centre, and each assignment of the integers is remembered, so
that the next step goes to the best one that has not been tried.
"""

import itertools
import math

import numpy as np

from fastevo._typing import Floats
from fastevo.search import integers
from fastevo.search.combinators import Found, best_of, limited
from fastevo.search.domain import Domain
from fastevo.search.task import Steps, Task
from fastevo.solvers import bfgs, sqp
from fastevo.solvers.linear_constraints import Polytope
from fastevo.solvers.mixed_integer.evaluations import Evaluations, values_of
from fastevo.solvers.mixed_integer.proposals import Proposals

MOST_COLUMNS = 500
"""Of a model: one for each variable, and for each option of a choice but one."""
POLISH_RADIUS, WIDEST_RADIUS = 0.1, 0.5
"""Trust radii are shares of the box."""
SHRINK = 3
LEAST_REACH = 2
"""How many units the trust region spans in each integer, however small the radius."""
PROBE, CONSTRAINED_PROBE = 0.25, 0.02
"""The step of a probe in a continuous variable, as a share of the radius."""
PATIENCE = 3
"""How many proposals in a row may fail before the neighbours are measured again."""
BATCH, LEAST_BATCH = 0.5, 3
"""Points in a proposal, a variable and at least, unless each needs a descent under constraints."""
RIVALS = 2
"""Without constraints, how many runners-up get a descent before the search ends."""
STARTS = 1.0, 0.5, 0.0
"""How far towards a proposal's continuous variables a descent under constraints may start."""
DESCENT_COST, FIRST_STEP = 100, 0.05
"""Of a descent in the continuous variables: evaluations a variable, and a share of the box."""
BRIEF, THOROUGH = bfgs.Cutoff(lookahead=5, patience=1), bfgs.Cutoff(lookahead=50, patience=2)
KEPT_FOR_REFINING = 0.25
"""The share of a polish that it leaves to the continuous variables."""


def applies(domain: Domain) -> bool:
    options = (domain.high - domain.low)[domain.unordered] - 2
    return bool(domain.integer.any() and len(domain.low) + options.sum() <= MOST_COLUMNS)


def polish(task: Task, allowance: int) -> Steps[Found]:
    """Descends from the run's best point, and leaves enough to refine the continuous variables."""
    kept = KEPT_FOR_REFINING * allowance * (not task.integer.all())
    return descend(task, task.state.best_x, POLISH_RADIUS, allowance - kept)


def descend(
    task: Task, x: Floats, radius: float, allowance: float, known: Evaluations | None = None
) -> Steps[Found]:
    """Returns the best point that it met. With `known`, it goes on from earlier descents."""
    descent = Descent(task, x, Evaluations(task.integer) if known is None else known)
    yield from limited(descent.run(radius), allowance)
    return descent.x, descent.score


class Descent:
    """
    Attributes:
        x, score: The centre, which is the best point so far.
    """

    def __init__(self, task: Task, x: Floats, known: Evaluations) -> None:
        self._task, self._known, self.x, self.score = task, known, x, math.inf
        self._mixed = not task.integer.all()
        # Under constraints, an assignment's worth shows only after a descent in the rest.
        self._nested = self._mixed and task.state.constrained
        self._curvature: bfgs.Curvature | None = None

    def run(self, radius: float) -> Steps[None]:
        task = self._task
        yield from self._evaluate(self.x[None])
        if self._nested and self.score < math.inf:
            yield from self._solve(self.x, self.score)
        while self.score < math.inf:
            before, reach = (self.x, self.score), radius * task.span(self.x)
            yield from self._probe(reach)
            yield from self._follow_models(reach)
            if self._moved_from(*before):
                far = (np.abs(self.x - before[0]) >= 2 * reach)[task.integer].any()
                radius = min(2 * radius, WIDEST_RADIUS) if far else radius
            elif (reach[task.integer & ~task.domain.unordered] >= LEAST_REACH).any():
                radius /= SHRINK
            else:
                if self._mixed:
                    yield from self._solve_neighbours() if self._nested else self._solve_rivals()
                if not self._moved_from(*before):
                    return

    def _moved_from(self, x: Floats, score: float) -> bool:
        """Whether the centre has other integers, and is really better."""
        gained = score - self.score > self._task.state.roughness.level(self.score)
        return gained and self._known.key(x) != self._known.key(self.x)

    def _evaluate(self, points: Floats) -> Steps[Floats]:
        task = self._task
        scores = yield (points := integers.rounded(task.domain, points))
        points, values = integers.rounded(task.domain, points), values_of(task.last)
        self._known.add(points, scores, values)
        if scores.item(best := scores.argmin()) < self.score:
            self.x, self.score, self._values = points[best], scores.item(best), values[best]
        return scores

    def _probe(self, reach: Floats) -> Steps[None]:
        """Evaluates a step up and a step down in each variable, and every other option."""
        task, share = self._task, CONSTRAINED_PROBE if self._nested else PROBE
        strides = np.where(task.integer, np.maximum(reach // 2, 1), share * reach)
        points, moved = integers.neighbours(task.domain, self.x, strides)
        if task.domain.linear is not None:
            Polytope(task, task.domain.linear).pull_in(points, moved)
        if any(new := [x not in self._known for x in points]):
            yield from self._evaluate(points[new])

    def _follow_models(self, reach: Floats) -> Steps[None]:
        """The continuous variables may move as far across the box as any integer."""
        task, known, failures = self._task, self._known, 0
        span, units = task.span(self.x), np.maximum(reach.round(), LEAST_REACH)
        reach = np.where(task.integer, units, min((units / span)[task.integer].max(), 1) * span)
        count = 1 if self._nested else max(LEAST_BATCH, int(BATCH * task.dim))
        while failures < PATIENCE and len(known.scores) > 1 and np.isfinite(self._values).all():
            before = self.x, self.score
            proposals = Proposals(task, known, self.x, self._values, reach)

            def wanted(x: Floats, proposals: Proposals = proposals) -> bool:
                if (key := known.key(x)) in known.solved or x in known:
                    return False
                return key not in known.proposed or proposals.gain(x) > 0

            if not len(points := proposals.best(count, wanted, exact=not failures)):
                return
            yield from self._try_assignment(points[0]) if self._nested else self._try(points)
            failures = 0 if self._moved_from(*before) else failures + 1
            if (np.abs(self.x - before[0]) >= reach)[task.integer & ~task.domain.unordered].any():
                reach = 2 * reach

    def _try(self, points: Floats) -> Steps[None]:
        """An assignment that is proposed once more may have lost by its continuous variables."""
        keys, known = [*map(self._known.key, points)], self._known
        scores = yield from self._evaluate(points)
        for x, score, key in zip(points, scores, keys, strict=True):
            if key in known.proposed:
                yield from self._solve(x, score)
        (known.proposed if self._mixed else known.solved).update(keys)

    def _try_assignment(self, x: Floats) -> Steps[None]:
        shares = np.where(self._task.integer, 1.0, np.array(STARTS)[:, None])
        starts = self.x + shares * (x - self.x)
        yield from self._solve(*best_of(starts, (yield from self._evaluate(starts))))

    def _solve(self, x: Floats, score: float, cutoff: bfgs.Cutoff = BRIEF) -> Steps[None]:
        """Descends in the continuous variables, but gives up soon if it is behind."""
        task, allowance = self._task, DESCENT_COST * self._task.dim
        self._known.solved.add(self._known.key(x))
        if task.state.constrained:
            x, _ = yield from sqp.refine(task, x, allowance, self.score, brief=True)
        else:
            curvature = self._curvature or bfgs.unknown_curvature(task, FIRST_STEP, x)
            points, scores, curvature = yield from bfgs.descend(
                task, x[None], np.array([score]), curvature, allowance, cutoff
            )
            x, self._curvature = (
                points[0],
                curvature if scores[0] <= self.score else self._curvature,
            )
        yield from self._evaluate(x[None])

    def _solve_neighbours(self) -> Steps[None]:
        """Tries the assignments one step away, which the models may have misjudged."""
        task, known, before = self._task, self._known, (self.x, self.score)
        points, _ = integers.neighbours(task.domain, self.x, task.integer.astype(float))
        for x in points[task.random.permutation(len(points))]:
            if known.key(x) not in known.solved and not self._moved_from(*before):
                yield from self._solve(x, math.inf)

    def _solve_rivals(self) -> Steps[None]:
        known = self._known
        if known.key(self.x) not in known.solved:
            yield from self._solve(self.x, self.score, THOROUGH)
        order = np.argsort(known.scores, kind="stable")
        ranked = zip(known.points[order], known.scores[order], strict=True)
        rivals = (each for each in ranked if known.key(each[0]) not in known.solved)
        for x, score in itertools.islice(rivals, RIVALS):
            yield from self._solve(x, score)
