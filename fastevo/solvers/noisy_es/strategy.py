"""One run of the strategy, a generation at a time. Several generations may be out at once."""

import dataclasses
import math

import numpy as np

from fastevo._typing import Floats
from fastevo.search import noise
from fastevo.search.domain import Domain
from fastevo.search.integers import snap
from fastevo.search.log import Measured
from fastevo.search.roughness import DOUBLE_ROUNDING
from fastevo.search.task import Steps, Task
from fastevo.solvers import cma_es
from fastevo.solvers.noisy_es import surface
from fastevo.solvers.noisy_es.gaussian import Gaussian
from fastevo.solvers.noisy_es.limits import Limits
from fastevo.solvers.noisy_es.options import Options
from fastevo.solvers.noisy_es.step import least_distance, newton
from fastevo.solvers.noisy_es.surface import Quadratics, Surface, ranks
from fastevo.solvers.racing import Tally

SIZE = 1.5
"""The least population, as a multiple of CMA-ES's default."""
GROWTH = 0.04
"""The population is at least this share of the evaluations that were spent at the noise floor."""
LARGEST = 1000
SIGNAL = 1.5
"""The samples are held so many standard deviations of the noise above the minimum, at first."""
LEAST_SIGNAL = 0.4
ASYMMETRIC = 2.8
"""The F statistic beyond which the objective is lopsided, so that wide samples mislead."""
NARROWING = 0.85
"""What that does to the signal."""
FLOOR = 2 / 3
"""A generation is at the floor if it scatters less than this share of signal plus noise."""
WIDENING = 1.1
"""What a generation at the floor does to σ if the model sees nothing."""
PENALTY = 0.3
"""What it adds to a rank between 0 and 1 to lie one deviation beyond a bound or a constraint."""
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
NOISE_PAIRS = 4
"""How many generations' replicates give the noise, besides those at the floor."""
CORRECTIONS = 4
"""How often an infeasible trial is corrected before the next is taken."""
LEAST_GENERATIONS = 24
"""No run has settled sooner."""
FLAT_GENERATIONS = 8
"""So many generations in a row with equal values end a run."""


def default_size(dim: int) -> int:
    return int(SIZE * cma_es.default_size(dim))


class Archive:
    """The latest evaluations of a run, in rows."""

    def __init__(self) -> None:
        self._blocks: list[Floats] = []

    def add(self, points: Floats, values: Floats, constraints: Floats) -> None:
        self._blocks.append(np.column_stack([points, values, constraints]))

    def absorb(self, other: "Archive") -> None:
        self._blocks = other._blocks + self._blocks

    def latest(self, count: int, dim: int) -> tuple[Floats, Floats, Floats]:
        """Points, values and constraints. Older ones are forgotten."""
        width = self._blocks[-1].shape[1]  # the first may be from before a constraint had a value
        table = np.concatenate([each for each in self._blocks if each.shape[1] == width])[-count:]
        self._blocks = [table]
        return table[:, :dim], table[:, dim], table[:, dim + 1 :]


class NoisyStrategy:
    """Each generation also evaluates a `trial` twice: the model's minimum, or else the mean.

    The difference measures the noise. Once the samples scatter little more than that, they have
    reached the noise floor. Smaller steps would see nothing, so the distribution keeps its size,
    and the population grows instead.

    Args:
        sigma: The first standard deviations, as a share of the task's box.

    Attributes:
        x: The point to recommend, if there is one yet. With constraints, it was found feasible.
        spent, held: Its evaluations, and how many of them were at the floor.
        finished: Whether it has converged, so that no generation may follow.
    """

    def __init__(self, task: Task, mean: Floats, sigma: float, size: int) -> None:
        domain, self._size = task.domain, size
        self._task = Task(domain, task.state, task.random)  # its box is the whole domain
        self._options, self._archive = Options(task), Archive()
        # If all variables are choices, the Gaussian runs idle.
        self._at = at = ~domain.unordered | domain.unordered.all()
        box = Domain.of_box(task.low[at], task.high[at])
        ordered = Task(
            dataclasses.replace(box, integer=domain.integer[at]), task.state, task.random
        )
        self.gaussian = Gaussian(ordered, mean[at], sigma, size)
        self.gaussian.mean = mean[at]
        self._low, self._high, self._widths = domain.low[at], domain.high[at], ordered.width
        self.x: Floats | None = None
        self.spent = self.held = 0
        self.finished = False
        self._trial, self._corrections = self._snapped(mean[None])[0], 0
        self._trials: list[Floats] = []  # each generation's two values
        self._jitters: list[Floats] = []  # the difference of its two rows of constraints
        self._signal, self._correlation, self._flat, self._floors = SIGNAL, 0.0, 0, 0
        self._multipliers: Floats | None = None  # in the objective's units
        self._model: tuple[Surface, Floats, Floats] | None = None

    @property
    def size(self) -> int:
        """Of the next generation, without its trial."""
        state = self._task.state
        largest = LARGEST if state.max_evals or not state.max_generations else 10 * self._size
        return int(max(self._size, state.workers / 2, min(GROWTH * self.held, largest)))

    @property
    def settled(self) -> bool:
        """Whether the last third of its generations has gained nothing on the third before."""
        third = len(self._trials) // 3
        if self.finished or 3 * third < LEAST_GENERATIONS:
            return self.finished
        before, after = np.reshape(self._trials[-2 * third :], (2, -1))
        before, after = before[np.isfinite(before)], after[np.isfinite(after)]
        return min(len(before), len(after)) < 2 or not noise.clearly_lower(after, before)

    def distance(self, x: Floats) -> float:
        """From the mean, as a multiple of a typical sample's."""
        return float(np.sqrt(np.mean(self.gaussian.whiten(x[None, self._at]) ** 2)))

    def absorb(self, other: "NoisyStrategy") -> None:
        """Takes the evaluations of a run that has ended, as it may have found the same minimum."""
        self._archive.absorb(other._archive)
        self.held += other.held

    def generation(self, task: Task, most: float = math.inf) -> Steps[tuple[Floats, Floats]]:
        """Evaluates about `size` samples, and at most `most` points. Returns them, and scores."""
        size = int(max(min(self.size, most - 2), cma_es.default_size(1)))
        drawn = self.gaussian.draw(size)
        points = np.tile(self._trial, (size + 2, 1))
        points[:size, self._at] = drawn.clip(self._low, self._high)
        self._options.draw(points[:size])
        scores = yield points
        self.spent += len(points)
        if not self.finished:
            self.finished = not self._learn(task, drawn, points, scores)
        return points, scores

    def _snapped(self, points: Floats) -> Floats:
        return snap(self._task, points.copy())

    def _learn(self, task: Task, drawn: Floats, points: Floats, scores: Floats) -> bool:
        gaussian, size = self.gaussian, len(drawn)
        values, constraints = _usable(task.last, scores)
        self._archive.add(points, values, constraints)
        self._trials.append(values[size:])
        self._jitters.append(constraints[-1] - constraints[-2])
        tally = Tally(task, points[-1].copy())
        tally.add(task, slice(size, None))
        if feasible := not tally.estimate().defect:
            self.x = tally.x

        pairs = NOISE_PAIRS + self._floors // 3
        deviation = noise.scatter(np.diff(self._trials[-pairs:]).ravel())
        spread = noise.scatter(np.diff(values[:size]))
        at_floor = spread < FLOOR * (self._signal + 1) * deviation
        self.held += size * at_floor
        self._floors += at_floor
        flat = not np.ptp(scores) > DOUBLE_ROUNDING * abs(scores[0])
        self._flat = self._flat + 1 if flat else 0

        confidence = self._confidence(points[:size, self._at], values[:size])
        keys = self._keys(drawn, points[:size], values[:size], constraints[:size])
        self._options.learn(self._snapped(points[:size]), ranks(keys))
        radius = gaussian.log_radius
        if self._flat >= FLAT_GENERATIONS or not gaussian.learn(drawn, keys.argsort(kind="stable")):
            return False
        gaussian.mean = gaussian.mean.clip(self._low, self._high)
        if at_floor:
            kept = max(radius - gaussian.log_radius, 0)
            gaussian.sigma *= math.exp(kept) * WIDENING ** (1 - confidence)

        self._trial = self._point(gaussian.mean)
        failed = None if feasible or not np.isfinite(values[-1]) else (tally.x, constraints[-1])
        if gaussian.full and not self._steer(size, deviation, confidence, at_floor, failed):
            return False
        if not task.state.constrained and feasible:
            self.x = self._trial
        span = task.span(self._trial)[self._at]
        return gaussian.narrow(cma_es.WIDEST * np.maximum(span, self._widths))

    def _point(self, ordered: Floats) -> Floats:
        x = self._trial.copy()
        x[self._at] = ordered
        self._options.recommend(x)
        return self._snapped(x[None])[0]

    def _confidence(self, points: Floats, values: Floats) -> float:
        """From 0 to 1, by how well the last models have predicted the order of new values."""
        if self._model is not None:
            model, mean, whitening = self._model
            a, b = ranks(model((points - mean) @ whitening)) - 0.5, ranks(values) - 0.5
            correlation = a @ b / (math.sqrt((a @ a) * (b @ b)) or 1)
            self._correlation += SMOOTHING * (correlation - self._correlation)
        return float(np.interp(self._correlation, CORRELATIONS, (0, 1)))

    def _keys(self, drawn: Floats, points: Floats, values: Floats, constraints: Floats) -> Floats:
        """What to select by: the rank of the Lagrangian, plus a penalty for lying outside."""
        moved = (drawn - points[:, self._at]) / self.gaussian.deviations
        outside = moved**2 @ ~self._task.domain.unordered[self._at]
        if constraints.shape[1] and (finite := np.isfinite(values)).any():
            equality, tolerance = self._task.state.equality, self._task.domain.equality_tol
            excess = np.where(equality, constraints * (abs(constraints) > tolerance), 0)
            excess = np.where(equality, excess, np.maximum(constraints, 0))
            excess[~finite] = 0
            spread = constraints[finite].std(axis=0)
            outside += ((excess / np.where(spread > 0, spread, np.inf)) ** 2).sum(axis=1)
            if self._multipliers is not None:
                values = values + excess @ self._multipliers
        return np.where(np.isfinite(values), ranks(values) + PENALTY * outside, np.inf)

    def _steer(
        self,
        size: int,
        deviation: float,
        confidence: float,
        at_floor: bool,
        failed: tuple[Floats, Floats] | None,
    ) -> bool:
        """Fits the models, sets the trial, and moves the distribution towards it."""
        gaussian, at, state = self.gaussian, self._at, self._task.state
        dim, terms = len(gaussian.mean), surface.terms(len(gaussian.mean))
        window = max(surface.POINTS_A_TERM * terms, 2 * size)
        most = max(2 * window, min(MOST_POINTS, int(MOST_WORK / terms**2)))
        points, values, constraints = self._archive.latest(
            min(RECENT * window + 2 * self.held, most), len(at)
        )
        if np.isfinite(values).sum() < 2 * surface.terms(dim, crossed=False):
            return True
        mean, axes = gaussian.mean, gaussian.axes
        whitening = np.linalg.inv(axes)
        z = (points[:, at] - mean) @ whitening
        near, nearness = surface.neighbourhood(z, window)
        snapped = self._snapped(points[near])
        covariate = self._options.effects(snapped)
        model = Surface(z[near], covariate, values[near], nearness, deviation)
        self._model = model, mean, whitening

        hessian, origin = model.hessian(), np.zeros(dim)
        rows, limits = np.vstack([axes.T, -axes.T]), np.r_[self._high - mean, mean - self._low]
        modelled = None
        if constraints.shape[1] and (finite := np.isfinite(values[near])).any():
            jitter = np.nan_to_num(np.abs(self._jitters[-NOISE_PAIRS:])).mean(axis=0)
            modelled = Limits(
                Quadratics((snapped[finite][:, at] - mean) @ whitening, covariate[finite]),
                constraints[near][finite],
                nearness[finite],
                state.equality,
                self._task.domain.equality_tol,
                jitter,
            )
            own = modelled.linearised(origin)
            rows, limits = np.vstack([own[0], rows]), np.r_[own[1], limits]
            if self._multipliers is not None:
                hessian += modelled.hessian(self._multipliers * model.unit)
        gradient, uncertainty = model.gradient(origin), model.uncertainty()
        if not (np.isfinite(hessian).all() and math.isfinite(gradient.sum() + uncertainty)):
            return True
        step = newton(gradient, hessian, uncertainty, rows, limits)

        trust = 1.0 if at_floor else RATE * confidence
        self._trial = self._point(mean + trust * step.z @ axes)
        if modelled is not None:
            self._multipliers = modelled.multipliers(step.multipliers) / (model.unit or math.inf)
            self._correct(modelled, whitening, failed)
        if at_floor and model.asymmetry() > ASYMMETRIC:
            self._signal = max(LEAST_SIGNAL, NARROWING * self._signal)
        rate = RATE * confidence * min(1, (size + 2) / (RENEWAL * window))
        gaussian.mean = (mean + rate * step.z @ axes).clip(self._low, self._high)
        return gaussian.reshape(step.covariance(self._signal * model.noise, rate))

    def _correct(
        self, modelled: Limits, whitening: Floats, failed: tuple[Floats, Floats] | None
    ) -> None:
        """Moves the trial's continuous variables onto the constraints, by Newton's method."""
        self._corrections = (self._corrections + 1) % (CORRECTIONS + 1) if failed else 0
        x, measured = failed if failed and self._corrections else (self._trial, None)
        x, at, free = x.copy(), self._at & ~self._task.integer, ~self._task.integer[self._at]
        if not free.any():
            return
        scales = self.gaussian.deviations[free]
        for _ in range(1 if measured is not None else CORRECTIONS):
            z = (x[self._at] - self.gaussian.mean) @ whitening
            rows, limits = modelled.linearised(z, measured)
            rows = np.vstack([rows @ whitening[free].T, np.eye(len(scales)), -np.eye(len(scales))])
            limits = np.r_[limits, self._high[free] - x[at], x[at] - self._low[free]]
            if not (found := least_distance(rows * scales, limits)) or not found[0].any():
                break
            x[at] += found[0] * scales
        self._trial = self._snapped(x[None])[0]


def _usable(measured: Measured, scores: Floats) -> tuple[Floats, Floats]:
    """The values, with infinity where they or a constraint failed, and the constraints."""
    if not len(measured.constraints):
        return scores, np.empty((len(scores), 0))
    usable = np.isfinite(measured.values) & np.isfinite(measured.constraints).all(axis=1)
    return np.where(usable, measured.values, np.inf), measured.constraints
