"""One run of the strategy, a generation at a time. Several generations may be out at once."""

import dataclasses
import math

import numpy as np

from fastevo._threads import ONE_BLAS_THREAD
from fastevo._typing import Flags, Floats
from fastevo.search.domain import Domain
from fastevo.search.integers import rounded
from fastevo.search.task import Steps, Task
from fastevo.solvers import cma_es
from fastevo.solvers.noisy_es.floor import Floor
from fastevo.solvers.noisy_es.gaussian import Gaussian
from fastevo.solvers.noisy_es.guide import Guide, Rows
from fastevo.solvers.noisy_es.options import Options
from fastevo.solvers.noisy_es.surface import ranks
from fastevo.solvers.racing import Tally

SIZE = 1.5
"""The least population, as a multiple of CMA-ES's default."""
GROWTH = 0.04
"""The population is at least this share of the samples that were held at the noise floor."""
LARGEST = 1000
LARGEST_UNBUDGETED = 10
"""With `max_generations` alone, the most by which the population may multiply."""
WIDENING = 1.15
ZOOM = 0.9
"""What a generation that the model cannot predict does to σ: widening if the values differ by
noise alone, and zooming in if they do not and yet nothing is gained, as on ripples."""
PENALTY = 0.3
"""What it adds to a rank between 0 and 1 to lie one deviation beyond a bound or a constraint."""
CORRECTION = 0.7
"""An infeasible trial is corrected for as long as that multiplies its violation by less than this.
If it does not, the samples are too wide for the models of the constraints."""
RETREAT = 0.7
"""What that does to σ at the noise floor, where nothing else would shrink it."""
FLAT_GENERATIONS = 8
"""A run ends after so many generations in a row that show no noise, and half of which tie."""


def default_size(dim: int) -> int:
    return int(SIZE * cma_es.default_size(dim))


class NoisyStrategy:
    """Each generation also evaluates a trial twice: the model's minimum, or else the mean.

    The difference measures the noise. Once the samples scatter little more than that, smaller
    steps would see nothing, so the distribution keeps its size and the population grows instead.

    Args:
        sigma: The first standard deviations, as a share of the task's box.

    Attributes:
        x: The point to recommend, if there is one yet. With constraints, it was found feasible.
        spent: Its evaluations.
        finished: Whether it has converged, so that further generations teach it nothing.
    """

    def __init__(self, task: Task, mean: Floats, sigma: float, size: int) -> None:
        domain, state = task.domain, task.state
        self._domain, self._size = domain, size
        # If all variables are choices, the Gaussian runs idle.
        self._at = at = ~domain.unordered | domain.unordered.all()
        box = Domain.of_box(task.low[at], task.high[at])
        ordered = Task(dataclasses.replace(box, integer=domain.integer[at]), state, task.random)
        self._gaussian, self._widths = Gaussian(ordered, mean[at], sigma, size), ordered.width
        self._gaussian.mean = mean[at]
        self._bounds, self._plane = (domain.low[at], domain.high[at]), _plane(domain, at)
        self._confine(task, mean)
        self._options, self._floor = Options(task), Floor(task.dim)
        self._guide = Guide(task, at, self._gaussian, self._options, self._floor)
        self._trial, self._violation, self._flat = rounded(domain, mean), math.inf, 0
        self.x: Floats | None = None
        self.spent, self.finished = 0, False

    @property
    def settled(self) -> bool:
        """Whether it has stopped gaining, so that more generations only refine its point."""
        return self.finished or self._floor.settled

    def distance(self, x: Floats) -> float:
        """From the mean, as a multiple of a typical sample's."""
        return float(np.sqrt(np.mean(self._gaussian.whiten(x[None, self._at]) ** 2)))

    def absorb(self, other: "NoisyStrategy") -> None:
        """Takes the evaluations of a run that has ended, as it may have found the same minimum."""
        self._guide.archive[:0] = other._guide.archive
        self._floor.held += other._floor.held

    def generation(self, task: Task) -> Steps[tuple[Floats, Floats]]:
        """Evaluates the samples and then the trial. Returns them all, and their scores."""
        state = task.state
        unbudgeted = state.max_generations and not state.max_evals
        largest = LARGEST_UNBUDGETED * self._size if unbudgeted else LARGEST
        wanted = max(self._size, state.workers / 2, min(GROWTH * self._floor.held, largest))
        size = int(max(min(wanted, state.until_assessed - 2), cma_es.default_size(1)))
        drawn, points = self._gaussian.draw(size), np.tile(self._trial, (size + 2, 1))
        points[:size, self._at] = drawn.clip(*self._bounds)
        self._options.draw(points[:size])
        scores = yield points
        self.spent += len(points)
        if not self.finished:
            with ONE_BLAS_THREAD:
                self._learn(task, drawn, _rows(task, points, scores))
        return points, scores

    def _learn(self, task: Task, drawn: Floats, rows: Rows) -> None:
        gaussian, floor, guide, size = self._gaussian, self._floor, self._guide, len(drawn)
        samples, pair = rows.at(slice(size)), rows.at(slice(size, None))
        floor.observe(samples.values, pair.values)
        guide.observe(rows)
        if guide.limits is not None:
            guide.limits.observe(pair.constraints)
        keys, radius = self._keys(drawn, samples), gaussian.log_radius
        self._options.learn(rounded(task.domain, samples.points), ranks(keys))
        gaussian.learn(drawn, keys.argsort(kind="stable"))
        if floor.reached:
            gaussian.sigma *= math.exp(max(radius - gaussian.log_radius, 0))
        if floor.drowned or floor.settled:
            gaussian.sigma *= (WIDENING if floor.drowned else ZOOM) ** (1 - guide.confidence)
        self._confine(task, self._trial)
        self._next_trial(task, pair, guide.steer(len(rows.values)))
        self._confine(task, self._trial)

        flat = not floor.deviation and 2 * np.count_nonzero(keys == keys.min()) >= size
        self._flat = self._flat + 1 if flat else 0
        self.finished = gaussian.degenerate or self._flat >= FLAT_GENERATIONS

    def _confine(self, task: Task, near: Floats) -> None:
        gaussian = self._gaussian
        gaussian.mean = gaussian.mean.clip(*self._bounds)
        gaussian.narrow(cma_es.WIDEST * np.maximum(task.span(near)[self._at], self._widths))
        if self._plane is not None:
            gaussian.flatten(*self._plane)

    def _keys(self, drawn: Floats, samples: Rows) -> Floats:
        """What to select by: the rank of the Lagrangian, plus a penalty for lying outside."""
        moved = (drawn - samples.points[:, self._at]) / self._gaussian.deviations
        outside = moved**2 @ ~self._domain.unordered[self._at]
        values, finite = samples.values.copy(), np.isfinite(samples.values)
        if self._guide.limits is not None and finite.any():
            costs, distances = self._guide.limits.penalties(samples.constraints[finite])
            values[finite] += costs
            outside[finite] += distances
        return np.where(finite, ranks(values) + PENALTY * outside, np.inf)

    def _next_trial(self, task: Task, pair: Rows, aim: Floats | None) -> None:
        tally = Tally(task, pair.points[0].copy())
        tally.add(task, slice(-2, None))
        defect = tally.estimate().defect
        infeasible = aim is not None and 0 < defect < math.inf
        again = infeasible and defect < CORRECTION * self._violation
        self._violation = defect if again else math.inf
        if infeasible and not again and self._floor.reached:
            self._gaussian.sigma *= RETREAT
        if again:
            x = self._guide.corrected(tally.x, pair.constraints.mean(axis=0))
        else:
            x = tally.x.copy()
            x[self._at] = self._gaussian.mean if aim is None else aim
            self._options.recommend(x)
            x = x if aim is None else self._guide.corrected(rounded(self._domain, x), None)
        self._trial = rounded(self._domain, x) if np.isfinite(x).all() else tally.x
        if not defect:
            self.x = tally.x if task.state.constrained else self._trial


def _plane(domain: Domain, at: Flags) -> tuple[Floats, Floats] | None:
    """The known linear equalities among the continuous variables, which the run keeps to."""
    if (rows := domain.linear) is None:
        return None
    equal = (rows.low == rows.high) & ~rows.matrix[:, domain.integer].any(axis=1)
    return (rows.matrix[equal][:, at], rows.low[equal]) if equal.any() else None


def _rows(task: Task, points: Floats, scores: Floats) -> Rows:
    last = task.last
    if not len(last.constraints):
        return Rows(points, scores, np.empty((len(scores), 0)))
    usable = np.isfinite(last.values) & np.isfinite(last.constraints).all(axis=1)
    return Rows(points, np.where(usable, last.values, np.inf), last.constraints)
