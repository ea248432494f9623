"""Another method explores, and its survivors are refined now and then."""

import math

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms import registry
from fastevo.optima import connected
from fastevo.optima.moves.sampling import evolve_isolated, leaders
from fastevo.optima.refinement import Refiner
from fastevo.search import integers
from fastevo.search.settings import Settings
from fastevo.search.task import Search, Trace

MOST_SURVIVORS = 4096
APART = 0.01
"""A survivor follows a better one within this share of the box."""


class Survivors:
    """The populations that a method has reported, thinned evenly to stay few."""

    def __init__(self, refiner: Refiner) -> None:
        self._refiner, self._forward = refiner, refiner.task.on_report
        self._populations: list[tuple[Floats, Floats]] = []
        self._seen, self._stride = 0, 1
        refiner.task.on_report = self._report

    def __bool__(self) -> bool:
        return bool(self._populations)

    def _report(self, points: Floats, scores: Floats, traces: dict[str, Trace]) -> None:
        if self._forward is not None:
            self._forward(points, scores, traces)
        if self._seen % self._stride == 0:
            kept = self._populations
            kept.append((points.copy(), scores.copy()))
            if len(kept) > 2 and len(kept) * len(points) > MOST_SURVIVORS:
                self._populations, self._stride = kept[::2], 2 * self._stride
        self._seen += 1

    def refine(self, allowance: float) -> Search:
        """Searches from the leaders of their clusters, and forgets them."""
        refiner, task = self._refiner, self._refiner.task
        points, scores = map(np.concatenate, zip(*self._populations, strict=True))
        self._populations, self._seen, self._stride = [], 0, 1
        integers.snap(task, points)
        if not (refiner.smooth or refiner.follows_constraints):  # descents would only stick
            yield from evolve_isolated(refiner, points, scores, 0.8 * allowance)
            allowance *= 0.2
        rows, distances = leaders(task, points, scores, 1.0, APART)
        # The best first, but those that crowd a better point last.
        radii = distances.clip(max=0.2)
        order = np.argsort(np.arange(1, len(rows) + 1) / radii ** min(task.dim, 2), kind="stable")
        rows, radii = rows[order], radii[order].clip(max=0.05) / 2
        count = refiner.affordable(allowance)
        yield from refiner.refine_unknown(points[rows], scores[rows], radii, count)
        yield from refiner.catch_up()
        yield from connected.trace(refiner)


def search(refiner: Refiner, settings: Settings) -> Search:
    """The method's search, paused each time that the run has grown by a quarter, and at its end."""
    task, survivors = refiner.task, Survivors(refiner)
    method = registry.search(task, settings)
    try:
        points, resumed = next(method), task.state.nfev
        while True:
            scores = yield points
            refiner.tolerances.see_sample(scores)
            points = method.send(scores)
            spent = task.state.nfev - resumed
            due = min(max(200 * task.dim, resumed / 4), 10_000 * task.dim)
            due = min(due, 0.4 * (refiner.remaining + spent))
            ending = task.state.generation + 1 >= (task.state.max_generations or math.inf)
            if survivors and (spent + len(points) > due or ending):
                allowance = min(max(spent, 200 * task.dim), 0.6 * refiner.remaining)
                yield from survivors.refine(allowance)
                resumed = task.state.nfev
    finally:
        method.close()
