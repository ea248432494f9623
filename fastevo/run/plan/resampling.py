"""Under noise, a published method is sent the mean of several evaluations of each point."""

import math
from contextlib import closing
from typing import Any

import numpy as np

from fastevo._typing import Floats
from fastevo.search import noise
from fastevo.search.log import Measured
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers.racing import compare

PROBE = 10
"""While each point is evaluated once, one in so many is evaluated twice, to measure the noise."""
REVIEW = 50
"""After how many points the number of replicates is reconsidered."""
SIGNAL = 2.0
"""The better points should differ by so many standard errors, or the replicates grow."""
GROWTH = 1.5
MOST_REPLICATES = 32
GENERATIONS = 20
"""A batch takes at most one part in so many of the run so far, unless it has no replicates."""
QUANTILES = 0.05, 0.25
NORMAL_RANGE = 0.97
"""The better points' differences are measured between these, in standard deviations."""


class Resampler:
    """Evaluates a search's points more often as the differences between them sink into noise."""

    def __init__(self, task: Task) -> None:
        self._task, self._replicates, self._unprobed = task, 1.0, 0
        self._means: list[float] = []
        self._differences: list[float] = []

    def averaged(self, steps: Steps[Any]) -> Steps[Any]:
        task = self._task
        with closing(steps):
            try:
                points = next(steps)
                while True:
                    if task.state.noiseless:
                        points = steps.send((yield points))
                        continue
                    scores, measured = yield from self._evaluate(points)
                    raw, task.last = task.last, measured
                    points = steps.send(scores)
                    task.last = raw  # the run may write its next batch into it
            except StopIteration as end:
                return end.value

    def _evaluate(self, points: Floats) -> Steps[tuple[Floats, Measured]]:
        task, size = self._task, len(points)
        affordable = min(task.spent / GENERATIONS, task.state.until_assessed) / size
        count = int(max(1, min(self._replicates, affordable)))
        probes = size
        if count == 1:
            probes, self._unprobed = divmod(self._unprobed + size, PROBE)
        batch = np.tile(points, (max(count, 2), 1))[: max(count * size, size + probes)]
        scores = yield batch
        points[:] = batch[:size]  # the run clips them
        last, rows = task.last, slice(size)
        pairs = np.column_stack([scores[:probes], scores[size : size + probes]])
        pairs = pairs[(pairs < INFEASIBLE).all(axis=1)]
        compare(task, pairs[:, 0], pairs[:, 1])
        means = _combined(scores[: count * size].reshape(count, size))
        values = last.values[: count * size].reshape(count, size).mean(axis=0)
        measured = Measured(
            values, last.constraints[rows], last.violations[rows], last.residuals[rows]
        )
        self._means += means[means < INFEASIBLE].tolist()
        self._differences += (pairs[:, 0] - pairs[:, 1]).tolist()
        if len(self._means) >= REVIEW:
            self._review(count)
        return means, measured

    def _review(self, count: int) -> None:
        low, high = np.quantile(self._means, QUANTILES)
        error = noise.scatter(np.array(self._differences)) / math.sqrt(count)
        drowned = high - low < SIGNAL * NORMAL_RANGE * error
        wanted = self._replicates * GROWTH if drowned else self._replicates / GROWTH
        self._replicates = min(max(wanted, 1), GROWTH * count + 1, MOST_REPLICATES)
        self._means, self._differences = [], []


def _combined(scores: Floats) -> Floats:
    """For each column, the mean of its feasible scores if they are at least half; or the median."""
    feasible = scores < INFEASIBLE
    counts = feasible.sum(axis=0)
    means = (np.where(feasible, scores, 0) / np.maximum(counts, 1)).sum(axis=0)
    return np.where(2 * counts >= len(scores), means, np.sort(scores, axis=0)[len(scores) // 2])
