"""A trust-region descent without derivatives, after Powell's BOBYQA: one evaluation a step.

Each step minimises the quadratic expansion of a spline through the nearest points. The region is an
ellipsoid, x + Δ A u with |u| ≤ 1, and A climbs the likelihood of the spline, so that the region
comes to lie along a valley. Its points are never close together, as finite differences are, so
rounding and jitter hardly disturb it.
"""

import math
from collections.abc import Callable

import numpy as np

from fastevo._core.spline import Spline, trust_region_step
from fastevo._typing import Floats
from fastevo.search.stagnation import stagnant
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers import ecnoise
from fastevo.solvers.trust_region.model import Model, Variances

PRIOR = Variances(quadratic=1, diagonal=1, cubic=0.01, quintic=0.01, noise=0)
POINTS = 5
"""How many points the model takes for each variable."""
LEAST_POINTS = 10

POOR, GOOD = 0.1, 0.4
"""Limits on ρ, the gain of a step as a share of what the model predicted."""
GROWTH = 2.5
"""After a good step, the radius is so many times its length."""
SHRINK = 0.9
"""After a poor step, the same."""
LEAST_KEPT, LEAST_KEPT_POOR = 0.55, 0.4
"""The share of the radius that is kept however short the step was, and if it was poor."""
RETREAT = 0.5
"""The share that is kept when there is no step to take, or a point has no value."""
X_TOLERANCE = 1e-11
"""The least length of a step, as a share of the box."""

POISED = 0.07
"""Points cover a direction if their squares along it, weighted by nearness, add up to this."""
GEOMETRY_STEP, GEOMETRY_BLEND = 0.5, 0.7
"""A geometry step goes so far along the least covered direction, and adds so much of the step."""

METRIC_RATE = 0.4
"""The most that one fit changes the logarithm of the square of an axis."""
MOST_STRETCH = 1e7
"""The ratio of the longest axis to the shortest, beyond which rounding errors take over."""

PERIOD = 4
"""Stagnation is tested every so many times n + 1 steps."""
LOOKAHEAD = 10
"""A descent that is behind must be able to catch up in so many periods like its last."""
SPREAD_GAIN = 0.1
"""The share of the spread of the model's values that a period may yet gain."""
MOST_IDLE = 3
"""How often a well-poised model may see nothing to gain, with no success in between."""
SUSPECT_STEPS, SUSPECT_SPREAD = 4, 3e-3
"""Roughness is measured after so many poor steps in a row, if the model's values are within this
share of their size."""
RETRY_SPREAD = 1000
"""If they prove rough, the region reopens to where they spread so many times their errors."""
RETRY_GAIN = 3
"""It does so again for as long as that gains so many times their errors."""


class Descent:
    """From `x`, with a first `radius` that is a share of the box. All variables are continuous.

    Attributes:
        x, score: The best point so far.
    """

    def __init__(self, task: Task, x: Floats, score: float, radius: float) -> None:
        self._task, self.x, self.score, self._radius = task, x, score, radius
        self._span = task.span(x)
        self._axes, self._inverse = np.eye(task.dim), np.eye(task.dim)  # A and A⁻¹
        self._model = Model(task, max(LEAST_POINTS, POINTS * task.dim), PRIOR, radius)
        if not (self._model.points == x).all(axis=1).any():
            self._model.add(x[None], np.array([score]))
        self._poor = self._idle = 0  # counts of steps since the last success
        self._check_geometry, self._reopened = False, math.inf
        self._spreads: list[tuple[float, float]] = []  # the radius and the model's spread, by step

    def run(self, allowance: float, on_step: Callable[[], None]) -> Steps[bool]:
        """Descends for about `allowance` evaluations, and calls `on_step` every n + 1 steps.

        Returns whether it has converged or stagnated by then.
        """
        if not abs(self.score) < INFEASIBLE:
            return True
        end = self._task.spent + allowance
        yield from self._explore_axes()
        while (yield from self._period(on_step)) or (yield from self._reopens()):
            if self._task.spent >= end:
                return False
        return True

    @property
    def axes(self) -> Floats:
        """Those of the region, one a row, with the longest as long as the box."""
        return np.ascontiguousarray(self._axes.T * self._span / np.linalg.norm(self._axes, 2))

    def _period(self, on_step: Callable[[], None]) -> Steps[bool]:
        task, model, before = self._task, self._model, self.score
        for step in range(PERIOD * (task.dim + 1)):
            if step % (task.dim + 1) == task.dim:
                on_step()
            if self._poor >= SUSPECT_STEPS and model.spread < SUSPECT_SPREAD * abs(self.score):
                yield from self._measure_roughness()
            if not (yield from self._step()):
                return False
        gain = max(before - self.score, SPREAD_GAIN * model.spread)
        return not stagnant(task, self.score, gain, task.state.best_score, LOOKAHEAD)

    def _measure_roughness(self) -> Steps[None]:
        if self._leads and (yield from ecnoise.update(self._task, self.x, self.score)):
            self._reopen()

    def _reopens(self) -> Steps[bool]:
        """Whether a descent goes on after its end, which errors in the values may have caused."""
        roughness = self._task.state.roughness
        if self._leads:
            yield from ecnoise.update(self._task, self.x, self.score)
        if not (
            self._leads
            and 0 < RETRY_GAIN * roughness.noise(self.score) < self._reopened - self.score
        ):
            return False
        self._reopen()
        return True

    def _reopen(self) -> None:
        """Errors in the values make steps fail, and so the region collapse."""
        clear = RETRY_SPREAD * self._task.state.roughness.noise(self.score)
        self._radius = next((r for r, each in self._spreads[::-1] if each > clear), self._radius)
        self._reopened, self._poor, self._idle = self.score, 0, 0

    @property
    def _leads(self) -> bool:
        return self._task.lowest <= self._task.state.best_score

    def _explore_axes(self) -> Steps[None]:
        """A step along each variable in turn, from the best point so far."""
        for j, step in enumerate(self._radius * self._span):
            point, domain = self.x.copy(), self._task.domain
            point[j] += step if domain.high[j] - point[j] > point[j] - domain.low[j] else -step
            yield from self._evaluate(point)

    def _step(self) -> Steps[bool]:
        """At most one evaluation. Returns whether another step could help."""
        task, x, score, scale = self._task, self.x, self.score, self._radius * self._span
        axes, low, high = self._axes * scale[:, None], task.domain.low - x, task.domain.high - x
        coordinates = np.einsum("ik,jk", self._model.points - x, self._inverse / scale)
        variables = self._axes * np.linalg.norm(self._inverse, axis=0)[:, None]
        spline = self._model.fit(coordinates, score, variables, self._radius)
        u, gradient, predicted = _minimise(spline, axes, low, high)
        predicted *= self._model.unit
        self._spreads.append((self._radius, self._model.spread))
        useful = predicted > task.state.roughness.level(score)

        direction = self._least_covered() if self._check_geometry or not useful else None
        self._check_geometry = False
        if direction is not None:
            downhill = -direction @ gradient or task.random.random() - 0.5
            side = math.copysign(GEOMETRY_STEP, downhill) * direction
            moves = np.array([GEOMETRY_BLEND * u + side, -side]) @ axes.T
            outside = np.abs((moves - moves.clip(low, high)) / scale).sum(axis=1)
            new = yield from self._evaluate(x + moves[outside.argmin()])
            self._radius *= RETREAT if new >= INFEASIBLE else 1.0 if useful else SHRINK
        elif useful:
            move = axes @ u
            self._judge((score - (yield from self._evaluate(x + move))) / predicted, u)
            if np.abs(move / self._span).max() < X_TOLERANCE:
                return False
        else:
            self._radius *= RETREAT
            self._idle += 1
        going = self._idle < MOST_IDLE and self._radius > X_TOLERANCE
        return going and (spline is None or self._adapt_axes(spline))

    def _judge(self, rho: float, u: Floats) -> None:
        """Sets the radius by how the step u turned out."""
        length = math.sqrt(u @ u)
        if rho < POOR:
            self._radius *= max(LEAST_KEPT_POOR, SHRINK * length)
            self._poor, self._check_geometry = self._poor + 1, True
        else:
            factor = max(LEAST_KEPT, length * (GROWTH if rho > GOOD else 1))
            self._radius, self._poor, self._idle = min(factor * self._radius, 1.0), 0, 0

    def _evaluate(self, point: Floats) -> Steps[float]:
        points = point[None]
        scores = yield points
        self._model.add(points, scores)
        if scores[0] < self.score:
            self.x, self.score = point, scores.item()
        return scores.item()

    def _least_covered(self) -> Floats | None:
        """The direction in which the model has too few points nearby, if there is one."""
        u = self._model.nearest
        weights = (1 + np.einsum("ij,ij->i", u, u)) ** -2
        coverage, directions = np.linalg.eigh((u.T * weights) @ u)
        return directions[:, 0] if coverage[0] < POISED else None

    def _adapt_axes(self, spline: Spline) -> bool:
        """A step up the likelihood that keeps the region's volume. Returns whether A is usable."""
        m, n = self._model.nearest.shape
        gradient = spline.metric_gradient() * (n / (2 * (m - n)))
        if np.isfinite(gradient).all():
            slopes, directions = np.linalg.eigh(gradient)
            slopes = np.minimum(np.maximum(slopes - slopes.sum() / n, -1), 1)
            stretch = np.exp(-METRIC_RATE / 2 * (slopes - slopes.sum() / n))
            self._axes = self._axes @ (directions * stretch)
            self._inverse = (directions / stretch).T @ self._inverse
        return bool(np.abs(self._axes).max() * np.abs(self._inverse).max() < MOST_STRETCH)


def _minimise(
    spline: Spline | None, axes: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats, float]:
    """The step to the model's minimum in the region, the gradient, and the predicted gain."""
    origin = np.zeros(len(axes))
    if spline is None:
        return origin, origin, 0.0
    value, gradient, hessian = spline.expand(origin)
    u = trust_region_step(gradient, hessian, 1.0, axes, low, high)
    gain = value - spline.predict(u[None]).item()
    return (u, gradient, gain) if gain > 0 else (origin, gradient, 0.0)
