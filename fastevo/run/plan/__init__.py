"""The contenders of a run: the starting points, then the method, the polish and a filler."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms import registry
from fastevo.algorithms.published import Published
from fastevo.run.arguments import Setup
from fastevo.run.plan import constraints, scale
from fastevo.run.plan.repeats import MOST_POINTS, Repeats
from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.settings import PublishedSettings
from fastevo.search.task import Search, Task
from fastevo.solvers.neighbours import Neighbours

MOST_SEEDS = 1000
"""How many of the evaluations that were told before the first ask a population may start from."""


class Start(Contender):
    """Evaluates `x0`, and only `then` lets the searches in."""

    closing = True

    def __init__(self, then: Callable[[], None]) -> None:
        super().__init__()
        self._then = then

    def load(self) -> float:
        return math.inf if self.started and not self.turns else -math.inf

    def start(self, task: Task) -> Search:
        guesses = task.domain.guesses
        if not task.dim:
            yield np.empty((1, 0))
            task.state.stop = "fixed"
            return
        if len(guesses):
            _add_seeds(task, guesses, (yield guesses.copy()))
        self._then()


def _add_seeds(task: Task, points: Floats, scores: Floats) -> None:
    state = task.state
    points, scores = np.concatenate([state.x0, points]), np.concatenate([state.x0_scores, scores])
    kept = np.sort(np.argsort(scores, kind="stable")[: max(MOST_SEEDS, len(task.domain.guesses))])
    state.x0, state.x0_scores = points[kept], scores[kept]


class Plan:
    """
    Attributes:
        finder: The search of `find_optima`, if this is such a run.
        repeats: What it has seen, if its space is finite.
    """

    def __init__(self, scheduler: Scheduler, setup: Setup) -> None:
        self._scheduler, self._setup = scheduler, setup
        self._start, self._task = Start(self._begin), scheduler.task
        self.finder: Any = None
        self._method: Published | None = None
        self.repeats: Repeats | None = None
        scheduler.add(self._start, Neighbours())
        if not self._task.dim:
            return
        # As published, a method pays for its repeats, and only a space that can run out is watched.
        self._as_published = getattr(setup.settings, "restarts", True) is False
        watched = setup.space.size <= MOST_POINTS if self._as_published else setup.space.discrete
        if watched and not setup.noisy:
            self.repeats = Repeats(scheduler, setup.space, free_ending=setup.optima is not None)
        if setup.optima is not None:
            from fastevo.optima import OptimaSearch

            local, tol = setup.optima
            self.finder = OptimaSearch(
                self._task, setup.settings, local=local, tol=tol, polish=setup.polish
            )
        elif isinstance(setup.settings, PublishedSettings):
            self._method = Published(self._task, setup.settings)

    def _begin(self) -> None:
        scheduler, setup = self._scheduler, self._setup
        for each in scale, constraints:
            each.schedule(scheduler, setup)
        if setup.noisy:
            from fastevo.run.plan import noise

            noise.schedule(scheduler, setup)
        if self.repeats is not None and not self._as_published:
            scheduler.filters.append(self.repeats)
        if self.finder is not None:
            self.finder.schedule(scheduler)
            return
        if self._method is not None:
            scheduler.add(self._method)
        else:
            registry.schedule(scheduler, setup.settings)
        if setup.polish and not setup.noisy:
            from fastevo.run.plan.polish import Polish

            scheduler.add(Polish(scheduler, opens=self._method is not None))

    def describe(self) -> dict[str, Any]:
        """The result's `details`."""
        return (self._method or self._task).describe()

    def learn(self, points: Floats, scores: Floats) -> None:
        """Takes evaluations that no search asked for."""
        if not self._task.state.x0_taken:
            _add_seeds(self._task, points, scores)
