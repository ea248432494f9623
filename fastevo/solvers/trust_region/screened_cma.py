"""CMA-ES that evaluates only the samples that a model ranks first.

It follows Hansen's "A Global Surrogate Assisted CMA-ES", with a spline in place of his quadratic.
Where the objective is rugged the spline puts most of that down to noise, and is such a quadratic.
"""

import math

import numpy as np

from fastevo._core import sorting
from fastevo._core.spline import Spline
from fastevo._typing import Floats
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers.cma_es import Strategy
from fastevo.solvers.trust_region.model import Model, Variances

PRIOR = Variances(quadratic=1, diagonal=1, cubic=0.1, quintic=0, noise=0.1)
POINTS, MOST_POINTS = 14, 200
"""How many points the model takes for each variable, and in all."""
EVALUATED = 0.3
"""The share of a generation that is evaluated."""


class ScreenedStrategy(Strategy):
    """A `Strategy` whose generations cost a part of their size."""

    mirrored = False

    def __init__(self, task: Task, mean: Floats, sigma: float, size: int) -> None:
        super().__init__(task, mean, sigma, size)
        self._model = Model(task, min(POINTS * task.dim, MOST_POINTS), PRIOR, sigma)
        self._length = math.sqrt(task.dim)  # of a typical sample, and the model's unit of length

    def step(self) -> Steps[bool]:
        task, model, points = self._task, self._model, self.sample()
        known, samples = self._coordinates(model.points), self._coordinates(points)
        chosen = np.arange(self.size)
        if spline := self._fit(known):
            chosen = sorting.order(spline.predict(samples))[: max(2, round(EVALUATED * self.size))]
        batch = points[chosen]
        scores = yield batch
        task.report(batch, scores)
        self.spent += len(batch)
        if scores.min() < self.score:
            self.x, self.score = batch[scores.argmin()], float(scores.min())

        model.add(batch, scores)
        usable = np.abs(scores) < INFEASIBLE
        keys = np.full(self.size, np.inf)
        if spline := spline and self._fit(np.concatenate([known, samples[chosen[usable]]])):
            keys = self.score + model.unit * spline.predict(samples)
        keys[chosen] = scores
        order = sorting.order(keys)
        low, median = keys.item(order.item(0)), keys.item(order.item(self.size // 2))
        return self.update(order) and self._promising(low, median)

    def _coordinates(self, points: Floats) -> Floats:
        return self.whiten(points) / self._length

    def _fit(self, coordinates: Floats) -> Spline | None:
        if len(coordinates) < self._task.dim + 2:
            return None
        factor = self._factor
        axes = np.ascontiguousarray((factor / np.sqrt((factor**2).sum(axis=0))).T)
        radius = self.sigma * math.exp(np.log(factor.diagonal()).mean())
        score = self.score if self.score < INFEASIBLE else self._model.scores.min()
        return self._model.fit(coordinates, score, axes, radius)
