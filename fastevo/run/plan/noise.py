"""What a run adds under `noisy=True`: assessments, and replicates and a polish for a method."""

import math
import sys
from typing import Any

from fastevo.algorithms import registry
from fastevo.algorithms.published import Published
from fastevo.run.arguments import Setup
from fastevo.run.plan.assessment import Assessor
from fastevo.run.plan.assessment_effort import is_open
from fastevo.run.plan.polish import Polish
from fastevo.run.plan.resampling import Resampler
from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.settings import PublishedSettings
from fastevo.search.task import Search, Steps, Task
from fastevo.solvers.noisy_es.strategy import NoisyStrategy, default_size
from fastevo.solvers.racing import finalists, race

SHARE = 0.4
"""The share of the run that the polish takes."""
FIRST_STAGE = 200
"""Evaluations a variable after which an open-ended run has polished once."""
GROWTH = 2.0
"""By how much such a run grows from one polish to the next."""
RACE = 0.05
"""The share of its evaluations with which it picks where to start."""
SIGMA = 0.05
"""The first standard deviations of the polish, as a share of the box."""
NEARBY = 3.0
"""It starts afresh if the best point is more than so many deviations from where it had got to."""


class NoisyPolish(Contender):
    """Runs the noisy strategy from the best point, in the last part of each stage of the run."""

    name = "polish"
    closing = True

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler, self._state = scheduler, scheduler.state
        self._strategy: NoisyStrategy | None = None
        self._until = 0.0  # the end of the last spell that it has begun
        self._closed_at: int | None = None

    def _next_spell(self) -> tuple[float, float]:
        """When it is next to begin and end: late in a stage, or before the patience runs out."""
        state, budget = self._state, self._state.max_evals or math.inf
        stage = max(GROWTH * self._until, FIRST_STAGE * self._scheduler.task.dim)
        if not is_open(state) or GROWTH * stage > budget:
            stage = budget
        spells = [((1 - SHARE) * stage, stage)]
        if state.patience:
            spells.append((state.end - state.patience / 2, state.end))
        return min((each for each in spells if each[1] > self._until), default=(math.inf, math.inf))

    def _active(self) -> bool:
        done = self._strategy is not None and self._strategy.finished
        return self._scheduler.sent < self._until and not done and not self._state.noiseless

    def _closing(self) -> bool:
        state = self._state
        valued = state.best_score < math.inf
        return valued and state.generations_done and self._closed_at != state.max_generations

    def load(self) -> float:
        return -sys.float_info.max if self.turns or self._active() or self._closing() else math.inf

    def may_start(self) -> bool:
        return True

    def due(self) -> float:
        state = self._state
        idle = state.noiseless or state.best_score == math.inf or state.until_assessed <= 0
        return math.inf if idle else self._next_spell()[0]

    def start(self, task: Task) -> Search:
        state = self._state
        if self._closing():
            self._closed_at, self._until = state.max_generations, state.nfev / (1 - SHARE)
            yield from self._resume(task)
        elif self._scheduler.coming > self.due():
            self._until = self._next_spell()[1]
            yield from self._resume(task)
        if self._strategy is not None and self._active():
            strategy = self._strategy
            yield from strategy.generation(task)
            state.recommended = state.recommended if strategy.x is None else strategy.x

    def _resume(self, task: Task) -> Search:
        state, strategy, points = self._state, self._strategy, finalists(task)
        allowance = int(RACE * min(self._until - state.nfev, state.until_assessed))
        x = points[(yield from race(task, points, allowance, most_rounds=state.workers == 1))]
        if strategy is None or strategy.finished or strategy.distance(x) > NEARBY:
            task.focus(0, x)
            self._strategy = NoisyStrategy(task, x, SIGMA, default_size(task.dim))


def schedule(scheduler: Scheduler, setup: Setup) -> None:
    """Is called once `x0` is evaluated, before the method's contenders are added."""
    published = isinstance(setup.settings, PublishedSettings)

    def without_noise() -> None:
        if not published:
            registry.schedule(scheduler, setup.settings)
        if setup.polish:
            scheduler.add(Polish(scheduler))

    def resampled(task: Task, steps: Steps[Any]) -> Steps[Any]:
        own = isinstance(scheduler.starting, Published)
        return Resampler(task).averaged(steps) if own else steps

    if published:
        scheduler.filters.append(resampled)
        if setup.polish:
            scheduler.add(NoisyPolish(scheduler))
    scheduler.add(Assessor(scheduler, without_noise))
