"""Another method explores, and its survivors are refined now and then."""

import math

import numpy as np

from fastevo._typing import Floats
from fastevo.optima import connected
from fastevo.optima.moves.sampling import evolve_isolated, leaders
from fastevo.optima.refinement import Refiner
from fastevo.search import integers
from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.task import Search, Task, Trace

MOST_SURVIVORS = 4096
APART = 0.01
"""A survivor follows a better one within this share of the box."""
ISOLATED, MOST_RADIUS = 0.2, 0.025
"""As shares of the box: the distance beyond which none is crowded, and the longest first step."""
STRETCH, GROWTH = (200, 10_000), 0.25
"""The method runs for this range of evaluations a variable: this share of the run so far."""
EXPLORING = 0.4
"""The most of the remaining budget that it gets at a time. The refinement may have the rest."""
EVOLVING = 0.8
"""On a rough landscape, the share of a refinement that goes to evolution strategies."""


class Survivors(Contender):
    """The populations that a method has reported, thinned evenly to stay few.

    It interrupts the method each time that the run has grown by a share, and at its end.
    """

    closing = True

    def __init__(self, scheduler: Scheduler, refiner: Refiner) -> None:
        super().__init__()
        self._scheduler, self._refiner, self._forward = scheduler, refiner, refiner.task.on_report
        self._populations: list[tuple[Floats, Floats]] = []
        self._seen, self._stride, self._resumed = 0, 1, scheduler.state.nfev
        refiner.task.on_report = self._report

    def load(self) -> float:
        last = self._populations and self._scheduler.state.generations_done
        return -math.inf if self.turns or last else math.inf

    def due(self) -> float:
        dim, budget = self._refiner.task.dim, self._scheduler.state.max_evals or math.inf
        least, most = STRETCH
        stretch = min(max(least * dim, GROWTH * self._resumed), most * dim)
        stretch = min(stretch, EXPLORING * (budget - self._resumed))
        return self._resumed + stretch if self._populations else math.inf

    def end(self, task: Task, result: None) -> None:
        self._resumed = task.state.nfev

    def _report(
        self, points: Floats, scores: Floats, lasting: bool, traces: dict[str, Trace]
    ) -> None:
        if self._forward is not None:
            self._forward(points, scores, lasting, traces)
        if not self._populations:
            log = self._scheduler.state.log
            self._refiner.tolerances.see_sample(log.scores, log.measured)
            self._scheduler.reconsider()
        if self._seen % self._stride == 0:
            kept = self._populations
            kept.append((points.copy(), scores.copy()))
            if len(kept) > 2 and len(kept) * len(points) > MOST_SURVIVORS:
                self._populations, self._stride = kept[::2], 2 * self._stride
        self._seen += 1

    def start(self, task: Task) -> Search:
        """Searches from the leaders of their clusters, and forgets them."""
        refiner, explored = self._refiner.for_turn(task), task.state.nfev - self._resumed
        allowance = min(max(explored, STRETCH[0] * task.dim), (1 - EXPLORING) * refiner.remaining)
        points, scores = map(np.concatenate, zip(*self._populations, strict=True))
        self._populations, self._seen, self._stride = [], 0, 1
        integers.snap(task, points)
        if not (refiner.smooth or refiner.follows_constraints):  # descents would only stick
            yield from evolve_isolated(refiner, points, scores, EVOLVING * allowance)
            allowance *= 1 - EVOLVING
        rows, distances = leaders(task, points, scores, 1.0, APART)
        # The best first, but those that crowd a better point last.
        radii = distances.clip(max=ISOLATED)
        order = np.argsort(np.arange(1, len(rows) + 1) / radii ** min(task.dim, 2), kind="stable")
        rows, radii = rows[order], (radii[order] / 2).clip(max=MOST_RADIUS)
        count = refiner.affordable(allowance)
        yield from refiner.refine_unknown(points[rows], scores[rows], radii, count)
        yield from refiner.catch_up()
        yield from connected.trace(refiner)
