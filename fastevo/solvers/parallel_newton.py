"""A descent that takes one batch an iteration, for runs with workers to spare.

It follows Byrd, Schnabel and Shultz's "Parallel quasi-Newton methods for unconstrained
optimization". A batch holds the trial point, the differences for its gradient in the hope that it
will be accepted, and other lengths of the same step. As often as the workers allow, it holds second
differences too. In between, BFGS updates the Hessian.

As in `bfgs`, the Hessian is kept as conjugate axes, along which the objective's curvature is 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastevo._typing import Floats
from fastevo.search.combinators import Found
from fastevo.search.stagnation import stagnant
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers import ecnoise
from fastevo.solvers.finite_differences import BENDING

MOST_NEWTON_VARIABLES = 200
EPSILON = 2.0**-52
FIRST_RADIUS, LONGEST_STEP = 0.3, 0.4
"""The first axes, and the most that a step moves a variable, as shares of its span."""
FIRST_SPACING = 1e-4
FORWARD, NARROW, WIDE = 1e-5, 1e-3, 1.0
"""The spacing of each kind of difference, as a share of the step."""
FEW_LENGTHS, MANY_LENGTHS = (0.3, 2.5), (0.1, 0.3, 0.6, 1.6, 3.0)
"""The other multiples of the step that a batch tries, by whether each has second differences."""
PERIOD_POWER, LONGEST_PERIOD = 1.8, 50
"""Second differences that take k rounds of the workers come each k ** 1.8 steps, or never."""
MOST_WIDE_PERIOD = 3
ACCEPTED = 0.5
"""The trial point is kept if it gains this share of what the best length gains."""
POOR_RATIO, POOR_STEPS = 0.3, 2
"""After so many steps that gain less than this share of their promise, the spacing changes."""
MODEL_ERROR = 0.3
"""How far a gain may differ from the parabola's, for the gradient there to be interpolated."""
GROWTH, SHRINKAGE, MOST_RESCALING, DAMPING = 4.0, 0.3, 100.0, 0.02
MOST_FAILURES, MOST_SLOW, LOOKAHEAD = 3, 3, 30


class Local(NamedTuple):
    """A point, its score and gradient, and the Hessian along the axes if it was measured."""

    x: Floats
    score: float
    gradient: Floats
    hessian: Floats | None = None


class ParallelNewton:
    """One descent from `x`. All its variables are continuous, and it knows of no constraints.

    It plans its batches for so many `workers`.
    """

    def __init__(self, task: Task, x: Floats, score: float, workers: int) -> None:
        self._task, self.x, self.score = task, x, score
        self._axes = np.diag(FIRST_RADIUS * task.span(x))
        self._unit = 0.0  # of the scores, by which the squares below stay finite
        self._length, self._radius = 1.0, math.inf
        self._iteration = self._poor = 0
        self._wide = False
        rounds = (task.dim + 1) * (task.dim + 2) / 2 / workers
        self._period = max(1, round(rounds**PERIOD_POWER))
        self._lengths = np.array(MANY_LENGTHS if self._period == 1 else FEW_LENGTHS)

    def descend(self, on_step: Callable[[], None]) -> Steps[Found]:
        """Goes on until it fails to gain, or gains too little to catch up with the best point."""
        task, failures, slow = self._task, 0, 0
        here, _ = yield from self._measure(self.x, np.empty((0, task.dim)))
        if here is not None:
            self._learn(here, here)
        while here is not None and failures < MOST_FAILURES and slow < MOST_SLOW:
            before = self.score
            here = yield from self._iterate(here)
            gain = before - self.score
            failures = 0 if gain > task.state.roughness.level(before) else failures + 1
            behind = stagnant(task, self.score, gain, task.state.best_score, LOOKAHEAD)
            slow = slow + 1 if behind and self.score > task.state.best_score else 0
            if failures == MOST_FAILURES and self.score <= task.state.best_score:
                failures *= not (yield from ecnoise.update(task, self.x, self.score))
            on_step()
        return self.x, self.score

    def _iterate(self, here: Local) -> Steps[Local | None]:
        """One step. Returns where the next begins, or `None` if there is no way on."""
        if not (np.isfinite(self._axes).all() and (step := self._step(here)).any()):
            return None
        move, domain = step @ self._axes, self._task.domain
        promised = -(self._axes @ here.gradient + step / 2) @ step * self._unit
        lengths = np.concatenate([[0, 1], self._lengths])
        line = np.clip(here.x + lengths[:, None] * move, domain.low, domain.high)
        self._length = max(math.hypot(*step), 0.1 * self._length)
        there, scores = yield from self._measure(line[1], line[2:])
        gains = here.score - np.concatenate([[here.score], scores])
        self._choose_spacing(gains[1] > POOR_RATIO * promised)
        best = 1 if gains[1] > ACCEPTED * gains.max() else int(gains.argmax())
        t, score = lengths.item(best), scores.item(best - 1) if best else here.score
        if there is not None:
            self._learn(here, there if t >= SHRINKAGE else there._replace(hessian=None))
        reach = GROWTH * t if t else SHRINKAGE * self._lengths[0]
        self._radius = reach * math.hypot(*_solve(self._axes.T, move))
        if not t:
            return here
        if there is not None:
            change = there.gradient - here.gradient
            expected = -t * (here.gradient + t * change / 2) @ move * self._unit
            if t == 1 or abs(expected - gains[best]) < MODEL_ERROR * gains[best]:
                return Local(line[best], score, here.gradient + t * change)
        self._length *= t
        moved, _ = yield from self._measure(line[best], line[:0])
        if moved is not None:
            self._learn(there if there is not None and t > 1 else here, moved)
        return moved

    def _choose_spacing(self, good: bool) -> None:
        """Wide differences see past ripples, and narrow ones follow a bending valley."""
        self._poor = 0 if good else self._poor + 1
        if self._poor == POOR_STEPS and self._period <= MOST_WIDE_PERIOD:
            self._wide, self._poor = not self._wide, 0

    def _step(self, here: Local) -> Floats:
        """The minimum of the model within the trust radius and the box, along the axes."""
        axes, domain = self._axes, self._task.domain
        if not (step := -axes @ here.gradient).any():
            return step
        outward = (here.x <= domain.low) & (here.gradient > 0)
        outward |= (here.x >= domain.high) & (here.gradient < 0)
        limit = LONGEST_STEP * self._task.span(here.x)
        if not outward.any():
            step *= min(1, self._radius / math.hypot(*step), (limit / np.abs(step @ axes)).min())
        low, high = domain.low - here.x, domain.high - here.x
        if np.isfinite(step).all() and ((step @ axes < low) | (step @ axes > high)).any():
            from scipy.optimize import lsq_linear

            inverse = _solve(axes.T, np.diag(limit))
            if np.isfinite(inverse).all():
                bounds = np.maximum(low / limit, -1), np.minimum(high / limit, 1)
                size = np.abs(step).max()
                step = inverse @ lsq_linear(inverse / size, step / size, bounds, "bvls").x
        return np.nan_to_num(step * min(1, self._radius / (math.hypot(*step) or 1)), posinf=0)

    def _spacing(self, second: bool) -> float:
        roughness = self._task.state.roughness
        if not self._unit:
            return max(FIRST_SPACING, BENDING / FIRST_RADIUS * roughness.last.resolution ** (1 / 3))
        blur = math.sqrt(max(EPSILON * abs(self.score), roughness.noise(self.score)) / self._unit)
        grain = 16 * EPSILON * (np.abs(self.x) / np.abs(self._axes)).min(axis=1).max()
        if second:
            return max(10 * blur, (WIDE if self._wide else NARROW) * self._length, grain)
        return max(2 * blur, FORWARD * self._length, grain)

    def _measure(self, x: Floats, others: Floats) -> Steps[tuple[Local | None, Floats]]:
        """The derivatives at `x`, unless a value is missing, and the scores of `x` and `others`."""
        axes, domain, n = self._axes, self._task.domain, len(x)
        affordable = self._period <= LONGEST_PERIOD
        second = self._iteration % self._period == 0 and (affordable or not self._iteration)
        self._iteration += 1
        first, other = np.triu_indices(n if second and affordable else 0, 1)
        offsets = np.concatenate([axes, -axes, axes[first] + axes[other]]) if second else axes
        extent = np.abs(offsets).max(axis=0)
        h = min(self._spacing(second), (LONGEST_STEP * self._task.span(x) / extent).min())
        centre = np.clip(x, domain.low + h * extent, domain.high - h * extent)
        shifted = [centre[None]] if (centre != x).any() else []
        points = np.concatenate([x[None], others, centre + h * offsets, *shifted])
        scores = yield points
        if scores[best := int(scores.argmin())] < self.score:
            self.x, self.score = points[best], scores.item(best)
        line, probes = scores[: 1 + len(others)], scores[1 + len(others) :]
        if not (np.abs(probes) < INFEASIBLE).all() or not abs(line[0]) < INFEASIBLE:
            return None, line
        rises = probes[: len(offsets)] - (probes[-1] if shifted else line[0])
        self._unit = self._unit or float(np.abs(rises).max()) / h or 1.0
        slopes, hessian = rises / self._unit / h, None
        along, shift = slopes[:n] - h / 2, _solve(axes.T, x - centre)
        if second:
            along = (slopes[:n] - slopes[n : 2 * n]) / 2
            hessian = np.diag(slopes[:n] + slopes[n : 2 * n]) / h
            mixed = (slopes[2 * n :] - slopes[first] - slopes[other]) / h
            hessian[first, other] = hessian[other, first] = mixed
            shift = hessian @ shift
        return Local(x, line.item(0), _solve(axes, along + shift), hessian), line

    def _learn(self, old: Local, new: Local) -> None:
        """Corrects the axes by the measured Hessian, or else by the change of the gradient."""
        axes = self._axes
        if new.hessian is not None and np.isfinite(new.hessian).all():
            values, vectors = np.linalg.eigh(new.hessian)
            low, high = 1 / MOST_RESCALING, MOST_RESCALING**2
            if old is new:
                low, high = max(1e-9 * np.abs(values).max(), 1e-6), math.inf
            self._axes = (vectors / np.sqrt(np.clip(np.abs(values), low, high))).T @ axes
            return
        s, y = _solve(axes.T, new.x - old.x), axes @ (new.gradient - old.gradient)
        if s @ y < DAMPING * (s @ s):  # Powell's damping keeps the Hessian positive
            y = s + (1 - DAMPING) * (s @ s) / (s @ (s - y)) * (y - s)
        if (sy := s @ y) > 0:
            growth = math.sqrt(
                min(max(float(sy / (y @ y)), 1), MOST_RESCALING)
            )  # Al-Baali's scaling
            v = s / math.sqrt(sy) / math.hypot(*s) - growth * y / sy
            self._axes = growth * axes + np.outer(v, s @ axes)


def _solve(matrix: Floats, right: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrix, right))
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)
