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
from fastevo.search.combinators import Found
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
SHRINK = 0.85
"""After a poor step, the same."""
LEAST_KEPT, LEAST_KEPT_POOR = 0.7, 0.4
"""The share of the radius that is kept however short the step was, and if it was poor."""
RETREAT = 0.5
"""The share that is kept when there is no step to take, or a point has no value."""
X_TOLERANCE = 1e-11
"""The least length of a step, as a share of the box."""

POISED = 0.1
"""Points cover a direction if their squares along it, weighted by nearness, add up to this."""
GEOMETRY_STEP, GEOMETRY_BLEND = 0.5, 0.7
"""A geometry step goes so far along the least covered direction, and adds so much of the step."""

METRIC_RATE = 0.4
"""The most that one fit changes the logarithm of the square of an axis."""
MOST_STRETCH = 1e7
"""The ratio of the longest axis to the shortest, beyond which rounding errors take over."""

PERIOD = 4
"""Evaluations a variable between tests of stagnation."""
LOOKAHEAD = 10
"""A descent that is behind must be able to catch up in so many periods like its last."""


class Descent:
    """From `x`, with a first `radius` that is a share of the box. All variables are continuous.

    Attributes:
        x, score: The best point so far.
    """

    def __init__(self, task: Task, x: Floats, score: float, radius: float) -> None:
        self._task, self.x, self.score, self._radius = task, x, score, radius
        self._span = task.span(x)
        self._axes, self._inverse = np.eye(task.dim), np.eye(task.dim)  # A and A⁻¹
        self._model = Model(task, max(LEAST_POINTS, POINTS * task.dim), PRIOR)
        if not (self._model.points == x).all(axis=1).any():
            self._model.add(x[None], np.array([score]))
        self._poor = False  # whether the last step was

    def run(self, on_step: Callable[[], None] = lambda: None) -> Steps[Found]:
        """Descends until it has converged, or stagnates. `on_step` is called about every n steps."""
        task, state = self._task, self._task.state
        if not abs(self.score) < INFEASIBLE:
            return self.x, self.score
        yield from self._explore_axes()
        while True:
            before, going = self.score, True
            for step in range(PERIOD * (task.dim + 1)):
                if step % (task.dim + 1) == 0:
                    on_step()
                if not (going := (yield from self._step())):
                    break
            hope = max(before - self.score, SPREAD * self._model.spread)
            if not going or stagnant(task, self.score, hope, state.best_score, LOOKAHEAD):
                return self.x, self.score

    def _explore_axes(self) -> Steps[None]:
        """A step along each variable in turn, from the best point so far."""
        for j, step in enumerate(self._radius * self._span):
            point, domain = self.x.copy(), self._task.domain
            point[j] += step if domain.high[j] - point[j] > point[j] - domain.low[j] else -step
            yield from self._evaluate(point)

    def _step(self) -> Steps[bool]:
        """At most one evaluation. Returns whether another step could help."""
        task, model, x, score = self._task, self._model, self.x, self.score
        axes = self._axes * (self._radius * self._span)[:, None]
        variables = self._axes * np.sqrt((self._inverse**2).sum(axis=0))[:, None]
        coordinates = np.einsum("ik,jk", model.points - x, self._inverse / self._span / self._radius)
        spline = model.fit(coordinates, score, variables, self._radius)
        low, high = task.domain.low - x, task.domain.high - x
        u, gradient, predicted = _minimise(spline, axes, low, high)
        predicted *= model.unit
        useful = predicted > FLAT * task.state.roughness.level(score)

        direction = self._least_covered() if self._poor or not useful else None
        if direction is not None:
            if spline is None:
                gradient = task.random.normal(np.empty(task.dim))
            side = -math.copysign(GEOMETRY_STEP, direction @ gradient) * direction
            moves = np.array([GEOMETRY_BLEND * u + side, -side]) @ axes.T
            outside = np.abs((moves - moves.clip(low, high)) / self._span).sum(axis=1)
            new = yield from self._evaluate(x + moves[outside.argmin()])
            kept = RETREAT if new >= INFEASIBLE else 1.0 if useful else SHRINK
            self._poor = False
        elif useful:
            move = axes @ u
            rho = (score - (yield from self._evaluate(x + move))) / predicted
            kept, self._poor = _radius_factor(rho, math.sqrt(u @ u)), rho < POOR
            if np.abs(move / self._span).max() < X_TOLERANCE:
                return False
        else:
            kept, self._poor = RETREAT, False
            self._idle = getattr(self, "_idle", 0) + 1
            if self._idle >= IDLE:
                return False
        if useful and self.score < score:
            self._idle = 0
        self._radius = min(kept * self._radius, 1.0)
        return self._radius > X_TOLERANCE and (spline is None or self._adapt_axes(spline))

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


SPREAD = 0.1
FLAT = 1
IDLE = 3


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


def _radius_factor(rho: float, length: float) -> float:
    if rho < POOR:
        return max(LEAST_KEPT_POOR, SHRINK * length)
    return max(LEAST_KEPT, length * (GROWTH if rho > GOOD else 1))
