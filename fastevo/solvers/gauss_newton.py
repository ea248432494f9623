"""Gauss-Newton steps in a trust region, for an objective that is a sum of squares.

It follows Moré's "The Levenberg-Marquardt Algorithm: Implementation and Theory", with J from
forward differences. A step that disappoints is corrected for the curvature that it met, as in
Transtrum and Sethna's geodesic acceleration, at the cost of one evaluation. Constraints enter as
further residuals, by an augmented Lagrangian.
"""

import math

import numpy as np

from fastevo._typing import Flags, Floats
from fastevo.search.combinators import Found
from fastevo.search.stagnation import stagnant
from fastevo.search.task import Steps, Task
from fastevo.solvers import ecnoise

MOST_GAUSS_NEWTON_VARIABLES = 500
"""Beyond this, the decomposition of J at each step is too slow."""
EPSILON = 2.0**-52
FIRST_RADIUS = 0.25
"""Δ at the start, in spans."""
POOR, GOOD = 0.25, 0.75
"""Δ shrinks after a step that gains less than the first share of what J predicts, and grows after
one that gains more than the second."""
MOST_BEND = 0.75
"""A correction that is longer than this share of its step is not tried."""
MOST_TRIALS = 30
"""With one J."""
PATIENCE = 3
"""How many steps in a row may be stagnant."""
WEIGHTS = 1.0, 10.0, 100.0, 1e3, 1e3, 1e3
"""The slope of a violated constraint in each round, beside that of the residuals."""


def applies(task: Task) -> bool:
    free = np.count_nonzero(~task.integer)
    return task.domain.residuals and 0 < free <= MOST_GAUSS_NEWTON_VARIABLES


def fit(task: Task, x: Floats, allowance: float, lookahead: float = math.inf) -> Steps[Found]:
    """Descends from `x` for about `allowance` evaluations at most. Integers stay as they are.

    It gives up once `lookahead` more steps like its last would not catch up with the run's best
    point. Under constraints it ends very near the feasible set, but perhaps outside.
    """
    descent = _Descent(task, x, task.spent + allowance, lookahead)
    if (yield from descent.start()):
        for weight in WEIGHTS:
            descent.weigh(weight)
            yield from descent.converge()
            if task.spent >= descent.end or not descent.update_multipliers():
                break
    return descent.x, descent.score


class _Descent:
    """
    Attributes:
        x, score, raw: The iterate, its score, and its residuals followed by its constraints.
        slopes: The derivatives of `raw` at `x`, or at the iterate before it.
    """

    def __init__(self, task: Task, x: Floats, end: float, lookahead: float) -> None:
        self._task, self.end, self._lookahead = task, end, lookahead
        self._free = np.flatnonzero(~task.integer)
        self._low, self._high = task.domain.low[self._free], task.domain.high[self._free]
        self.x, self.score = x, math.inf
        self._radius, self._current = FIRST_RADIUS, False

    def start(self) -> Steps[bool]:
        """Returns whether there are values to work with."""
        scores, raws = yield from self._evaluate(self.x[None].copy())
        self.score, self.raw = scores.item(), raws[0]
        if not (self.score < math.inf and np.isfinite(self.raw).all()):
            return False
        if math.isnan(self._task.state.roughness.last.score):
            yield from ecnoise.update(self._task, self.x, self.score)
        equality = self._task.state.equality
        self._m = len(self.raw) - len(equality)
        self._least = np.where(equality, -np.inf, 0.0)
        self._shifts, self._weights = np.zeros(len(equality)), np.ones(len(equality))
        self._sizes = self._span()
        yield from self._differentiate()
        return True

    def _evaluate(self, points: Floats) -> Steps[tuple[Floats, Floats]]:
        scores, last = (yield points), self._task.last
        parts = [part for part in (last.residuals, last.constraints) if len(part)]
        return scores, np.concatenate(parts or [last.values[:, None]], axis=1)

    def _span(self) -> Floats:
        return self._task.span(self.x)[self._free]

    def _moved(self, steps: Floats) -> Floats:
        points = np.tile(self.x, (len(steps), 1))
        points[:, self._free] = (self.x[self._free] + steps).clip(self._low, self._high)
        return points

    def _differentiate(self) -> Steps[None]:
        here = self.x[self._free]
        resolution = max(self._task.state.roughness.last.resolution, EPSILON)
        h = np.maximum(math.sqrt(resolution) * self._sizes, 1e3 * EPSILON * np.abs(here))
        h = np.minimum(h, (self._high - self._low) / 2)
        h = np.where(here + h > self._high, -h, h)
        self.slopes = np.zeros((len(self.raw), len(h)))
        columns = np.arange(len(h))
        for steps in np.diag(h), np.diag(-h):  # the second, for those that gave no value
            points = self._moved(steps[columns])
            taken = points[np.arange(len(columns)), self._free[columns]] - here[columns]
            slopes = ((yield from self._evaluate(points))[1] - self.raw) / taken[:, None]
            known = np.isfinite(slopes).all(axis=1)
            self.slopes[:, columns[known]] = slopes[known].T
            if not len(columns := columns[~known]):
                break
        self._current = True
        # The next differences change the residuals alike, by a share of the model's largest term.
        norms = np.linalg.norm(self.slopes[: self._m], axis=0)
        signal = max((norms * np.abs(here)).max(), float(np.linalg.norm(self.raw[: self._m])))
        self._sizes = np.fmin(np.maximum(signal / norms, np.abs(here)), self._span())

    def _residuals(self, raw: Floats) -> Floats:
        if len(raw) == self._m:
            return raw
        excess = np.maximum(raw[self._m :] + self._shifts, self._least)
        return np.concatenate([raw[: self._m], self._weights * excess])

    def weigh(self, weight: float) -> None:
        """Sets the constraints' weights, and keeps their multipliers."""
        if len(self._weights):
            norms = np.linalg.norm(self.slopes * self._span(), axis=1)
            weights = weight * np.linalg.norm(norms[: self._m]) / norms[self._m :]
            weights = np.where((weights > 0) & (weights < np.inf), weights, self._weights)
            self._shifts *= (self._weights / weights) ** 2
            self._weights, self._radius = weights, max(self._radius, FIRST_RADIUS / weight)

    def update_multipliers(self) -> bool:
        """Returns whether any has changed."""
        before = self._shifts
        self._shifts = np.maximum(before + self.raw[self._m :], self._least)
        return bool((self._shifts != before).any())

    def converge(self) -> Steps[None]:
        task, slow = self._task, 0
        while task.spent < self.end:
            if not self._current:
                yield from self._differentiate()
            gain = yield from self._step()
            r, best = self._residuals(self.raw), task.state.best_score
            stalled = stagnant(task, float(r @ r), gain, best, self._lookahead)
            slow = slow + 1 if stalled else 0
            if gain and slow < PATIENCE:
                continue
            if task.lowest > best or not (yield from ecnoise.update(task, self.x, self.score)):
                return
            self._radius, self._current, slow = FIRST_RADIUS, False, 0  # with longer differences

    def _step(self) -> Steps[float]:
        """Tries steps until one gains. Returns the gain, or 0 if none can."""
        here, span, r = self.x[self._free], self._span(), self._residuals(self.raw)
        active = self._weights * (self.raw[self._m :] + self._shifts > self._least)
        J = self.slopes * span * np.concatenate([np.ones(self._m), active])[:, None]
        model = _Model(J, r, (self._low - here) / span, (self._high - here) / span)
        f = float(r @ r)
        least_gain = max(4 * EPSILON * f, self._task.state.roughness.noise(f))
        for _ in range(MOST_TRIALS):
            p = model.step(self._radius)
            length, predicted = math.sqrt(p @ p), -float((Jp := J @ p) @ (2 * r + Jp))
            if not (np.abs(p * span) > 2 * EPSILON * np.abs(here)).any() or length < EPSILON**2:
                break
            if not predicted > least_gain:
                if predicted >= 0:
                    break
                self._radius = length / 4  # the bounds have spoilt the step
                continue
            x, score, raw, gain = yield from self._trial(p * span, f)
            if not gain > -math.inf:
                if (yield from self._find_walls(model, p, span)):
                    continue
            elif gain < GOOD * predicted:
                bend = model.correction(self._residuals(raw) - r - Jp)
                if 0 < math.sqrt(bend @ bend) < MOST_BEND * length:
                    second = yield from self._trial((p + bend) * span, f)
                    if second[3] > gain:
                        x, score, raw, gain = second
            if not gain > POOR * predicted:
                self._radius = length / (2 if gain > 0 else 4)
            elif gain > GOOD * predicted:
                self._radius = max(self._radius, 2 * length)
            if gain > 0:
                self.x, self.score, self.raw, self._current = x, score, raw, False
                return gain
        return 0.0

    def _trial(self, step: Floats, f: float) -> Steps[tuple[Floats, float, Floats, float]]:
        """The point, its score, its raw values, and by how much it improves on `f`."""
        points = self._moved(step[None])
        scores, raws = yield from self._evaluate(points)
        r = self._residuals(raws[0])
        return points[0], scores.item(), raws[0], f - float(r @ r)

    def _find_walls(self, model: "_Model", p: Floats, span: Floats) -> Steps[bool]:
        """Holds back each variable whose move alone leads to NaN, so that the others can go on."""
        if len(p) == 1 or model.walls_sought:
            return False
        model.walls_sought = True
        raws = (yield from self._evaluate(self._moved(np.diag(p * span))))[1]
        walled = np.isnan(raws).any(axis=1)
        model.low = np.where(walled & (p < 0), p / 4, model.low)
        model.high = np.where(walled & (p > 0), p / 4, model.high)
        return bool(walled.any())


class _Model:
    """The linear model r + J p, for steps p between `low` and `high`."""

    def __init__(self, J: Floats, r: Floats, low: Floats, high: Floats) -> None:
        self.low, self.high, self.walls_sought = low, high, False
        size = np.abs(J).max() or 1.0  # so that no square overflows
        self._J, self._r, self._size = J / size, r / size, size
        gradient = self._r @ self._J
        self._movable = ~((low >= 0) & (gradient > 0) | (high <= 0) & (gradient < 0))
        self._free = np.zeros(len(low), dtype=bool)

    def _decompose(self, free: Flags) -> None:
        if (free != self._free).any():
            self._free, J = free, np.nan_to_num(self._J[:, free])
            U, s, Vt = np.linalg.svd(J, full_matrices=False)
            kept = s > EPSILON * s[0]
            self._U, self._s, self._Vt = U[:, kept], s[kept], Vt[kept]

    def step(self, radius: float) -> Floats:
        """The least of the model within `radius`. A variable that meets a limit stays there."""
        p, free = np.zeros(len(self.low)), self._movable
        while free.any():
            self._decompose(free)
            p[free] = 0.0
            r = self._r + self._J @ p
            self._damping = _damping(self._s, r @ self._U, radius)
            p[free] = self._solve(r)
            if not (outside := (p < self.low) | (p > self.high)).any():
                break
            p, free = p.clip(self.low, self.high), free & ~outside
        return p

    def correction(self, error: Floats) -> Floats:
        """The step that undoes the model's `error` at the last one, with the same damping."""
        p = np.zeros(len(self.low))
        p[self._free] = self._solve(error / self._size)
        return p

    def _solve(self, r: Floats) -> Floats:
        return -((r @ self._U) * self._s / (self._s**2 + self._damping)) @ self._Vt


def _damping(s: Floats, r: Floats, radius: float) -> float:
    """λ, at which ‖p(λ)‖ is at most about `radius`: Newton's method on 1/‖p‖, Moré's section 5."""
    damping = 0.0
    for _ in range(20):
        p = s * r / (s * s + damping)
        square = p @ p
        if not square > (1.1 * radius) ** 2:
            break
        damping += (math.sqrt(square) / radius - 1) * square / (p @ (p / (s * s + damping)))
    return damping
