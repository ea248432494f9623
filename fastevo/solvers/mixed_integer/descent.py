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
from fastevo.solvers import bfgs, linear_constraints, sqp
from fastevo.solvers.mixed_integer.model import Columns, Model
from fastevo.solvers.mixed_integer.subproblem import best_steps
from fastevo.solvers.scipy_bridge.milp import Rows

MOST_COLUMNS = 500
MOST_KEPT = 2000
"""How many evaluations it remembers for its models."""
POLISH_RADIUS = 0.1
KEPT_FOR_REFINING = 0.25
LEAST_RADIUS = 0.02
"""The trust radius, as a share of the box, shrinks to this, or on to a step of 1."""
SHRINK = 3
PATIENCE = 3
"""How many proposals in a row may fail before the neighbours are measured again."""
SPARE = 4
"""How many steps the models judge for each that is evaluated."""
RANDOM_MOVES = 100
SLACK = 1e-9
"""By what share of its terms a fitted constraint may be off."""
BRIEF = bfgs.Cutoff(lookahead=5, patience=1)
DIST, VAL, CC, CP, MINR, K, RIV, D0, W = 1, 1, 0.02, 0.25, 2, 0.5, 2, 0.1, 1


def applies(domain: Domain) -> bool:
    options = (domain.high - domain.low)[domain.unordered] - 2
    return bool(domain.integer.any() and len(domain.low) + options.sum() <= MOST_COLUMNS)


def polish(task: Task, allowance: int) -> Steps[Found]:
    """Descends from the run's best point, and leaves enough to refine the continuous variables."""
    descent, kept = Descent(), KEPT_FOR_REFINING * allowance * (not task.integer.all())
    return descent.run(task, task.state.best_x, POLISH_RADIUS, allowance - kept)


class Descent:
    """It may be run again and again, and then goes on to assignments that it has not tried."""

    def __init__(self) -> None:
        self._seen: set[bytes] = set()  # points
        self._tried: set[bytes] = set()  # assignments that a model has proposed
        self._solved: set[bytes] = set()  # those whose continuous variables have had a descent
        self._table = np.empty((0, 0))  # for each point: x, score, objective, constraints

    def run(self, task: Task, x: Floats, radius: float, allowance: float) -> Steps[Found]:
        """Returns its best point. `radius` is its first reach, as a share of the box."""
        self._task, self._best = task, (x, math.inf)
        self._mixed = not task.integer.all()
        self._coupled = self._mixed and task.state.constrained
        yield from limited(self._descend(x, radius), allowance)
        return self._best

    def recall(self, task: Task) -> None:
        """Learns from what other searches have evaluated: the best point of each assignment."""
        self._task, log = task, task.state.log
        order = np.argsort(log.scores, kind="stable")[::-1]
        keys = [row.tobytes() for row in log.points[order][:, task.integer] + 0.0]
        rows = list(dict(zip(keys, order.tolist(), strict=True)).values())
        limits = log.measured.constraints[rows] if task.state.constrained else None
        self._keep(log.points[rows], log.scores[rows], log.measured.values[rows], limits)

    def _key(self, x: Floats) -> bytes:
        return (x[self._task.integer] + 0.0).tobytes()

    def _keep(self, points: Floats, scores: Floats, values: Floats, limits: Floats | None) -> None:
        table = np.column_stack([points, scores, values, *([] if limits is None else [limits])])
        kept = np.isfinite(table).all(axis=1)
        for row, point in enumerate(points + 0.0):
            kept[row] &= (key := point.tobytes()) not in self._seen
            self._seen.add(key)
        if self._table.shape[1] != table.shape[1]:
            self._table = table[:0]
        self._table = np.concatenate([self._table, table[kept]])[-MOST_KEPT:]

    def _evaluate(self, points: Floats) -> Steps[Floats]:
        task = self._task
        points = integers.rounded(task.domain, points)
        scores = yield points
        limits = task.last.constraints if task.state.constrained else None
        points = integers.rounded(task.domain, points)
        self._keep(points, scores, task.last.values, limits)
        if scores.item(best := scores.argmin()) < self._best[1]:
            self._best = best_of(points, scores)
            self._values = np.append(task.last.values[best], [] if limits is None else limits[best])
        return scores

    def _solve(self, x: Floats, score: float, thorough: bool = False) -> Steps[None]:
        """Descends in the continuous variables. Unless `thorough`, it gives up if it is behind."""
        task = self._task
        self._solved.add(self._key(x))
        allowance = (task.dim + 3) * (30 + 5 * task.dim)
        if task.state.constrained:
            x, score = yield from sqp.refine(task, x, allowance, self._best[1], brief=True)
        else:
            start = x[None], np.array([score]), bfgs.unknown_curvature(task, 0.05)
            cutoff = bfgs.Cutoff(50, 2) if thorough else BRIEF
            x, score = best_of(*(yield from bfgs.descend(task, *start, allowance, cutoff))[:2])
        yield from self._evaluate(x[None].copy())

    def _descend(self, x: Floats, radius: float) -> Steps[None]:
        task = self._task
        yield from self._evaluate(x[None].copy())
        if self._coupled and self._best[1] < math.inf:
            yield from self._solve(*self._best)
        while self._best[1] < math.inf:
            start, centre = self._best[1], self._best[0]
            reach = radius * task.span(centre)
            yield from self._probe(reach)
            yield from self._follow_models(reach)
            if self._key(centre) != self._key(self._best[0]) and self._gained(start):
                moved = np.abs(self._best[0] - centre) >= 2 * reach
                radius = (
                    min(radius * (2 if moved[task.integer].any() else 1), 1e6)
                    if radius < 0.25 or task.scales
                    else radius
                )
            elif (reach[task.integer & ~task.domain.unordered] >= 2).any():
                radius /= SHRINK
            else:
                if self._mixed:
                    yield from self._solve_neighbours()
                if self._key(centre) == self._key(self._best[0]) or not self._gained(start):
                    return

    def _gained(self, before: float) -> bool:
        return before - self._best[1] > self._task.state.roughness.level(self._best[1])

    def _probe(self, reach: Floats) -> Steps[None]:
        """Evaluates a step up and a step down in each variable, and every other option."""
        task, centre = self._task, self._best[0]
        strides = np.where(
            task.integer, np.maximum(reach // 2, 1), reach * (CC if self._coupled else CP)
        )
        points, moved = integers.neighbours(task.domain, centre, strides)
        if task.domain.linear is not None:
            linear_constraints.Polytope(task, task.domain.linear).pull_in(points, moved)
        if new := [i for i, x in enumerate(points + 0.0) if x.tobytes() not in self._seen]:
            yield from self._evaluate(points[new])

    def _follow_models(self, reach: Floats) -> Steps[None]:
        task, failures = self._task, 0
        steps = np.maximum(reach.round(), MINR)
        share = (steps / task.span(self._best[0]))[task.integer].max()
        reach = np.where(task.integer, steps, min(share, 1) * task.span(self._best[0]))
        while failures < PATIENCE:
            before = self._best[1]
            count = 1 if self._coupled else max(2, int(task.dim * K))
            if not len(points := self._propose(reach, count, exact=not failures)):
                return
            self._tried.update(map(self._key, points))
            if self._coupled:
                yield from self._solve_towards(points[0])
            else:
                yield from self._evaluate(points)
            failures = 0 if self._gained(before) else failures + 1

    def _solve_towards(self, x: Floats) -> Steps[None]:
        """Solves a proposal's assignment, from the best of a few points on the way to it."""
        centre = self._best[0]
        starts = centre + np.where(self._task.integer, 1.0, np.c_[[1.0, 0.5, 0.0]]) * (x - centre)
        scores = yield from self._evaluate(starts)
        yield from self._solve(*best_of(starts, scores))

    def _solve_neighbours(self) -> Steps[None]:
        """An assignment may lose only because its continuous variables are those of another."""
        task, (centre, score) = self._task, self._best
        if self._coupled:
            points = integers.neighbours(task.domain, centre, 1.0 * task.integer)[0]
            for x in points[task.random.permutation(len(points))]:
                if self._key(x) not in self._solved:
                    yield from self._solve(x, math.inf)
                if self._gained(score):
                    return
            return
        if self._key(centre) not in self._solved:
            yield from self._solve(centre, score, thorough=True)
        table = self._table[np.argsort(self._table[:, task.dim], kind="stable")]
        rivals = (row for row in table if self._key(row[: task.dim]) not in self._solved)
        for row in itertools.islice(rivals, int(RIV)):
            yield from self._solve(row[: task.dim], row[task.dim])

    def _fit(self, columns: Columns) -> Model:
        """Errors are expected to grow with the distance, and with the objective's rise."""
        dim = self._task.dim
        steps, changes = (
            columns.encode(self._table[:, :dim]),
            self._table[:, dim + 1 :] - self._values,
        )
        changes = changes[:, np.append(0, 1 + self._constraints.hidden)]
        errors = (D0 + np.square(steps / columns.scale).sum(axis=1)) ** DIST
        wanted = Model.points_wanted(len(columns.scale))
        if not self._task.state.constrained:
            rises = np.abs(changes[:, 0])
            errors *= (
                rises + np.sort(rises)[min(dim, len(rises) - 1)] + 1e-6 * rises.mean() + 1e-300
            ) ** VAL
        else:
            sizes = np.abs(changes)
            usual = 10 * np.sort(sizes, axis=0)[len(sizes) * 3 // 4]
            errors *= (sizes / np.where(usual > 0, usual, np.inf)).max(axis=1).clip(min=1)
        near = np.argsort(errors, kind="stable")[: int(wanted * W)]
        return Model(columns, steps[near], changes[near], errors[near] / errors[near[0]])

    def _rows(self, columns: Columns, model: Model) -> Rows:
        """The linearised constraints, with the known rows as they are."""
        known = self._constraints.matrix @ columns.matrix.T
        slopes = np.vstack([model.slopes[1:], known])
        values = self._constraints.values(
            columns.centre[None], self._values[:1], self._values[None, 1:]
        )[0, 1:]
        slack = SLACK * np.abs(slopes) @ columns.scale
        return Rows(
            slopes, self._constraints.low - slack - values, self._constraints.high + slack - values
        )

    def _propose(self, reach: Floats, count: int, exact: bool) -> Floats:
        """The points that the models like best, among assignments that have not been tried."""
        task, centre = self._task, self._best[0]
        if len(self._table) < 2 or not np.isfinite(self._values).all():
            return np.empty((0, task.dim))
        self._constraints = linear_constraints.Constraints(task)
        columns = Columns(task.domain, centre, reach)
        model = self._fit(columns)
        rows = self._rows(columns, model)
        done = self._solved if self._coupled else self._tried
        own = self._key(centre)

        def new(x: Floats) -> bool:
            if self._mixed and not self._coupled and self._key(x) == own:
                return own not in self._solved
            return self._key(x) not in done and (x + 0.0).tobytes() not in self._seen

        points = map(
            columns.decode,
            best_steps(columns, model, rows, exact, lambda u: new(columns.decode(u))),
        )
        found = list(
            itertools.islice(
                points, 1 if self._coupled else SPARE * count if task.state.constrained else count
            )
        )
        if len(found) >= count and (self._coupled or not task.state.constrained):
            return np.array(found)
        moves = centre + integers.random_moves(task, centre, RANDOM_MOVES)
        found += filter(new, integers.rounded(task.domain, moves))
        if not found:
            return np.empty((0, task.dim))
        pool = np.array(list({self._key(x): x for x in reversed(found)}.values()))
        predicted = model.predict(steps := columns.encode(pool))
        changes = np.hstack([predicted[:, 1:], steps @ rows.matrix[predicted.shape[1] - 1 :].T])
        excess = np.maximum(changes - rows.high, rows.low - changes)
        return pool[np.lexsort([predicted[:, 0], excess.clip(min=0).sum(axis=1)])[:count]]
