"""The trust-region iteration, with J from forward differences and steps measured in spans.

A step that disappoints is corrected for the curvature that it met, at the cost of one evaluation,
like Transtrum and Sethna's geodesic acceleration. Under constraints, a step is judged by the exact
penalty ‖r‖² + Σ μ·violation.
"""

import math
from typing import NamedTuple

import numpy as np

from fastevo._typing import Floats
from fastevo.search.combinators import Found
from fastevo.search.scales import REACH
from fastevo.search.stagnation import stagnant
from fastevo.search.task import Steps, Task
from fastevo.solvers import ecnoise, linear_constraints
from fastevo.solvers.finite_differences import Stencil
from fastevo.solvers.gauss_newton.subproblem import Subproblem

MOST_GAUSS_NEWTON_VARIABLES = 500
"""Beyond this, the decomposition of J at each step is too slow."""
EPSILON = 2.0**-52
POOR, GOOD = 0.25, 0.75
"""The radius shrinks after a step that gains less than the first share of what J predicts, and
grows after one that gains more than the second."""
MOST_BEND = 0.75
"""A correction that is longer than this share of its step is not tried."""
MOST_TRIALS = 30
"""With one J."""
PATIENCE = 3
"""How many steps in a row may be stagnant."""
MOST_BLOCKED = 3
"""After so many steps have met NaN, it looks for a wall."""
WALL_BISECTIONS = 20
RELEASE = 0.75
"""Walls may be slanted, so it lifts them each time the merit has shrunk to this share."""
FIRST_RADIUS = 0.25
LOGARITHMIC_RADIUS = 0.1, 0.3
"""The first radius of logarithmic steps, and its limit."""
CRAWL_GAIN, CRAWL_RADIUS, MOST_CRAWLS = 0.02, 0.03, 4
"""A descent crawls after so many damped steps in a row with a smaller relative gain or radius."""
SECOND_SHARE = 0.7
"""What a second descent from the guess may spend, of what the first has left."""
LOOKAHEAD = 1000
"""It must be able to catch up with the first in so many more steps."""


def applies(task: Task) -> bool:
    free = int(np.count_nonzero(~task.integer))
    return task.domain.residuals and 0 < free <= MOST_GAUSS_NEWTON_VARIABLES


def fit(
    task: Task, x: Floats, allowance: float, lookahead: float = math.inf, logarithmic: bool = False
) -> Steps[Found]:
    """Descends from `x` for about `allowance` evaluations at most. Integers stay as they are.

    It gives up once `lookahead` more steps like its last would not catch up with the run's best
    point. It may end a rounding error outside a curved constraint: `sqp.refine` mends that.

    `logarithmic` steps multiply each variable that is not 0. They cannot change a sign, so they
    jump over few poles, and they straighten the valleys of a·exp(b·t) and of a·b.
    """
    descent = _Descent(task, logarithmic)
    yield from descent.run(x, task.spent + allowance, lookahead)
    return descent.at.x, descent.at.score


def fit_guess(task: Task, x: Floats, allowance: float) -> Steps[Found]:
    """Like `fit`, but if plain steps from `x` crawl, it tries logarithmic ones.

    Those start from `x` again if the crawl gains little, since it is then often a way to infinity.
    """
    end = task.spent + allowance
    first = _Descent(task, logarithmic=False)
    yield from first.run(x, end, math.inf, impatient=True)
    found = first.at.x, first.at.score
    if first.crawling:
        x = x if first.gain < CRAWL_GAIN else first.at.x
        second = yield from fit(task, x, SECOND_SHARE * (end - task.spent), LOOKAHEAD, True)
        x = min(found, second, key=lambda each: each[1])[0]
        found = yield from fit(task, x, end - task.spent)
    return found


class _Point(NamedTuple):
    x: Floats
    score: float
    r: Floats
    c: Floats

    @property
    def known(self) -> bool:
        return self.score < math.inf and bool(np.isfinite(self.c).all())


class _Descent:
    """J and A are the derivatives of `r` and `c` by the continuous variables, in spans.

    Attributes:
        at, gain: The iterate, and the share of the merit that the step to it gained.
    """

    def __init__(self, task: Task, logarithmic: bool) -> None:
        self._logarithmic, self._crawls, self.gain = logarithmic, 0, 1.0
        self._first, self._most = LOGARITHMIC_RADIUS if logarithmic else (FIRST_RADIUS, math.inf)
        self._task, self._free = task, np.flatnonzero(~task.integer)
        self._constraints = linear_constraints.Constraints(task)
        self._bounds = np.array([task.domain.low, task.domain.high])[:, self._free]
        self._walls = self._bounds.copy()  # drawn in to where values end
        self._radius, self._blocked = self._first, 0
        self._mu = np.zeros(len(self._constraints.high))

    @property
    def crawling(self) -> bool:
        return self._crawls >= MOST_CRAWLS

    def run(self, x: Floats, end: float, lookahead: float, impatient: bool = False) -> Steps[None]:
        task, slow, released = self._task, 0, math.inf
        self.at = yield from self._evaluate(x.copy())
        if not self.at.known:
            return
        if math.isnan(task.state.roughness.last.score):
            yield from ecnoise.update(task, self.at.x, self.at.score)
        self._sizes = task.span(self.at.x)[self._free]
        while task.spent < end and not (impatient and self.crawling):
            yield from self._differentiate()
            gain = yield from self._step()
            merit, best = self._merit(self.at), task.state.best_score
            slow = slow + 1 if stagnant(task, merit, gain, best, lookahead) else 0
            if gain and slow < PATIENCE:
                continue
            if task.lowest > best:
                return
            if (self._walls != self._bounds).any() and merit < RELEASE * released:
                self._walls, released = self._bounds.copy(), merit
            elif not (yield from ecnoise.update(task, self.at.x, self.at.score)):
                return
            self._radius, slow = self._first, 0

    def _evaluate(self, x: Floats) -> Steps[_Point]:
        score, last = (yield x[None]).item(), self._task.last
        c = np.empty(0)
        if len(self._mu):
            c = self._constraints.values(x[None], last.values, last.constraints)[0, 1:]
        return _Point(x, score, last.residuals.ravel(), c)

    def _move(self, p: Floats) -> Steps[_Point]:
        x, here, move = self.at.x.copy(), self.at.x[self._free], p * self._span
        if self._logarithmic:
            move = np.where(here != 0, here * np.expm1(move / here), move)
        x[self._free] = (here + move).clip(*self._walls)
        return self._evaluate(x)

    def _differentiate(self) -> Steps[None]:
        task, at, hidden = self._task, self.at, self._constraints.hidden
        for central in False, True:  # the second finds a way out where the first meets NaN
            stencil: Stencil | linear_constraints.InsideStencil
            if task.domain.linear is None:
                stencil = Stencil(task, at.x, self._sizes, central, bending=self._sizes)
            else:
                stencil = linear_constraints.stencil(task, at.x, self._sizes, central)
            yield stencil.points
            changes = task.last.residuals - at.r
            if len(hidden):
                changes = np.hstack(
                    [changes, task.last.constraints[:, hidden] - at.c[: len(hidden)]]
                )
            if np.isfinite(changes).all():
                break
        span, here = task.span(at.x)[self._free], np.abs(at.x[self._free])
        self._span = span
        if self._logarithmic:
            self._span = np.where(here > 0, np.minimum(2 * REACH * here, span), span)
        self._J, A = np.split(stencil.jacobian(changes) * (self._span / self._sizes), [len(at.r)])
        self._A = np.vstack([A, self._constraints.matrix[:, self._free] * self._span])
        # The next differences change the residuals alike, by a share of the model's largest term.
        norms = np.linalg.norm(self._J, axis=0) / self._span
        signal = max((norms * here).max(), np.linalg.norm(at.r))
        sizes = np.fmin(np.maximum(signal / norms, here), span)
        self._sizes = np.maximum(sizes, EPSILON * span)

    def _penalty(self, c: Floats) -> float:
        if not len(c):
            return 0.0
        return float(self._mu @ np.abs(c - c.clip(self._constraints.low, self._constraints.high)))

    def _merit(self, point: _Point) -> float:
        return float(point.r @ point.r) + self._penalty(point.c) if point.known else math.inf

    def _step(self) -> Steps[float]:
        """Tries steps until one gains. Returns the gain, or 0 if none can."""
        at, J, A = self.at, self._J, self._A
        if not (np.isfinite(J).all() and np.isfinite(A).all()):
            return 0.0
        here, subproblem = at.x[self._free], Subproblem(J, A)
        for _ in range(MOST_TRIALS):
            low, high = (self._walls - here) / self._span
            low = np.append(low, self._constraints.low - at.c)
            high = np.append(high, self._constraints.high - at.c)
            if (p := subproblem.step(at.r, low, high, self._radius)) is None:
                break
            self._mu = np.maximum(2 * subproblem.multipliers, self._mu / 2)
            merit, length, Jp = self._merit(at), math.sqrt(p @ p), J @ p
            predicted = self._penalty(at.c) - self._penalty(at.c + A @ p) - Jp @ (2 * at.r + Jp)
            moves = (np.abs(p * self._span) > 2 * EPSILON * np.abs(here)).any()
            least = max(4 * EPSILON * merit, self._task.state.roughness.noise(merit))
            if not (moves and length > EPSILON**2 and predicted > least):
                break
            new = yield from self._move(p)
            if not new.known:
                if (yield from self._find_walls(p)):
                    continue
            elif merit - self._merit(new) < GOOD * predicted:
                error = np.append(np.zeros(len(p)), new.c - at.c - A @ p)
                bent = subproblem.repeat(new.r - Jp, low - error, high - error)
                if bent is not None and 0 < np.linalg.norm(bent - p) < MOST_BEND * length:
                    new = min(new, (yield from self._move(bent)), key=self._merit)
            gain = merit - self._merit(new)
            if not gain > POOR * predicted:
                self._radius = length / (2 if gain > 0 else 4)
            elif gain > GOOD * predicted:
                self._radius = min(max(self._radius, 2 * length), self._most)
            if gain > 0:
                self.gain = gain / merit
                short = self.gain < CRAWL_GAIN or self._radius < CRAWL_RADIUS
                crawls = short and subproblem.damping > 0
                self.at, self._crawls = new, self._crawls + 1 if crawls else 0
                return gain
        return 0.0

    def _find_walls(self, p: Floats) -> Steps[bool]:
        """Bounds the first variable whose move alone leads to NaN, so that the others can go on."""
        self._blocked += 1
        if self._blocked % MOST_BLOCKED:
            return False
        for index, move in enumerate(np.diag(p)):
            if p[index] and not (yield from self._move(move)).known:
                inside, outside, wall = 0.0, 1.0, self.at
                for _ in range(WALL_BISECTIONS):
                    middle = (inside + outside) / 2
                    if (point := (yield from self._move(middle * move))).known:
                        inside, wall = middle, point
                    else:
                        outside = middle
                self._walls[int(p[index] > 0), index] = wall.x[self._free[index]]
                return True
        return False
