"""Fits the models to a run's evaluations, and steers its distribution by them."""

import math
from typing import NamedTuple

import numpy as np

from fastevo._typing import Flags, Floats
from fastevo.search.integers import rounded
from fastevo.search.task import Task
from fastevo.solvers.noisy_es import surface
from fastevo.solvers.noisy_es.floor import Floor
from fastevo.solvers.noisy_es.gaussian import Gaussian
from fastevo.solvers.noisy_es.limits import Limits
from fastevo.solvers.noisy_es.options import Options
from fastevo.solvers.noisy_es.step import Step, newton
from fastevo.solvers.noisy_es.surface import Quadratics, Surface, ranks

CORRELATIONS = 0.2, 0.6
"""The rank correlations of predictions with new values from which the model counts, and fully."""
SMOOTHING = 0.3
"""The weight of the last generation in that correlation."""
RATE = 0.5
"""The share of the model's step that a generation takes, if it renews `RENEWAL` of its data."""
RENEWAL = 0.2
RECENT = 6
"""Away from the floor, the model looks at the last so many neighbourhoods' worth of points."""
MOST_WORK = 2e8
"""Limits the points of a fit, times its squared number of coefficients."""
MOST_POINTS = 20_000
ASYMMETRIC = 2.8
"""The F statistic beyond which the objective is lopsided, so that wide samples mislead."""


class Rows(NamedTuple):
    """Evaluations. A value is infinite if it, or a constraint, failed."""

    points: Floats
    values: Floats
    constraints: Floats

    def at(self, rows: Flags | slice) -> "Rows":
        return Rows(*(each[rows] for each in self))


class Guide:
    """
    Args:
        at: The variables of the distribution.

    Attributes:
        archive: The evaluations to fit, oldest first.
        confidence: From 0 to 1, by how well the last models have predicted the order of values.
        limits: The constraints, once there are any.
    """

    def __init__(
        self, task: Task, at: Flags, gaussian: Gaussian, options: Options, floor: Floor
    ) -> None:
        self._task, self._at = task, at
        self._gaussian, self._options, self._floor = gaussian, options, floor
        self.archive: list[Rows] = []
        self.confidence = self._correlation = 0.0
        self.limits: Limits | None = None
        self._surface: Surface | None = None
        self._origin = gaussian.mean
        self._whitening: np.ndarray = np.empty((0, 0))

    def _whitened(self, points: Floats) -> Floats:
        """In the coordinates of the last fit."""
        return (points[..., self._at] - self._origin) @ self._whitening

    def observe(self, rows: Rows) -> None:
        if rows.constraints.shape[1] and self.limits is None:
            self.limits, self.archive = Limits(self._task), []
        if self._gaussian.full:
            self.archive.append(rows)
        if self._surface is not None:
            a = ranks(self._surface(self._whitened(rows.points))) - 0.5
            b = ranks(rows.values) - 0.5
            correlation = float(a @ b) / (math.sqrt((a @ a) * (b @ b)) or 1)
            self._correlation += SMOOTHING * (correlation - self._correlation)
            self.confidence = float(np.interp(self._correlation, CORRELATIONS, (0, 1)))

    def _latest(self, window: int) -> Rows:
        terms = surface.terms(len(self._origin))
        most = max(2 * window, min(MOST_POINTS, int(MOST_WORK / terms**2)))
        count = min(RECENT * window + 2 * self._floor.held, most)
        width = self.archive[-1].constraints.shape[1]
        blocks = [each for each in self.archive if each.constraints.shape[1] == width]
        self.archive = [
            Rows(*map(np.concatenate, zip(*blocks, strict=True))).at(slice(-count, None))
        ]
        return self.archive[0]

    def _fit(self, window: int) -> Surface | None:
        rows, gaussian = self._latest(window), self._gaussian
        if np.isfinite(rows.values).sum() < 2 * surface.terms(len(self._origin), crossed=False):
            return None
        self._origin, self._whitening = gaussian.mean, np.linalg.inv(gaussian.axes)
        z = self._whitened(rows.points)
        near, nearness = surface.neighbourhood(z, window)
        rows = rows.at(near)
        finite, snapped = np.isfinite(rows.values), rounded(self._task.domain, rows.points)
        if not finite.any():
            return None
        effects = self._options.effects(snapped)
        if self.limits is not None:  # rounding only blurs the objective, but these must be exact
            model = Quadratics(self._whitened(snapped[finite]), effects[finite])
            self.limits.fit(model, rows.constraints[finite], nearness[finite])
        return Surface(z[near], effects, rows.values, nearness, self._floor.deviation)

    def _step(self, model: Surface) -> Step | None:
        domain, axes, origin = self._task.domain, self._gaussian.axes, np.zeros(len(self._origin))
        gradient, hessian, uncertainty = (
            model.gradient(origin),
            model.hessian(),
            model.uncertainty(),
        )
        rows = [axes.T, -axes.T]
        limits = [domain.high[self._at] - self._origin, self._origin - domain.low[self._at]]
        if self.limits is not None:
            own_rows, own_limits = self.limits.linearised(origin)
            rows, limits = [own_rows, *rows], [own_limits, *limits]
            hessian += self.limits.model.hessian(self.limits.multipliers * model.unit)
        if not math.isfinite(gradient.sum() + hessian.sum() + uncertainty):
            return None
        step = newton(gradient, hessian, uncertainty, np.vstack(rows), np.concatenate(limits))
        if self.limits is not None:
            self.limits.take_multipliers(step.multipliers / (model.unit or math.inf))
        return step

    def steer(self, size: int) -> Floats | None:
        """Moves the distribution after a generation of `size`. Returns where the model points."""
        gaussian, floor = self._gaussian, self._floor
        if not gaussian.full:
            return None
        window = max(surface.POINTS_A_TERM * surface.terms(len(self._origin)), 2 * size)
        self._surface = model = self._fit(window)
        if model is None or (step := self._step(model)) is None:
            return None
        if floor.reached and model.asymmetry() > ASYMMETRIC:
            floor.lower()
        move, trust = step.z @ gaussian.axes, RATE * self.confidence
        rate = trust * min(1, size / (RENEWAL * window))
        gaussian.mean = self._origin + rate * move
        gaussian.reshape(step.covariance(floor.signal * model.noise, rate))
        return self._origin + (1 if floor.reached else trust) * move

    def corrected(self, x: Floats, constraints: Floats | None) -> Floats:
        """A point with its continuous variables moved onto the constraints, after a `steer`.

        `constraints` are their values there, if it has been evaluated.
        """
        domain, x = self._task.domain, x.copy()
        free = self._at & ~domain.integer
        if self.limits is not None and free.any():
            scales = self._gaussian.deviations[free[self._at]]
            moves = scales[:, None] * self._whitening[free[self._at]]
            room = (domain.low - x)[free] / scales, (domain.high - x)[free] / scales
            x[free] += scales * self.limits.correction(self._whitened(x), constraints, moves, *room)
        return x
