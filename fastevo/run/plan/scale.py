"""What a run adds for a wide or open box."""

import math

import numpy as np

from fastevo.run.arguments import Setup
from fastevo.run.plan.open_sides import OpenSides
from fastevo.search.scales import Scales
from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.task import INFEASIBLE, Search, Task
from fastevo.solvers import magnitudes
from fastevo.solvers.bfgs import MOST_BFGS_VARIABLES


class Magnitudes(Contender):
    """Checks the scale of a guess or, if none has a value, looks for one. It comes first."""

    def __init__(self, first_task: Task, scales: Scales) -> None:
        super().__init__()
        self._first_task, self._scales = first_task, scales

    def load(self) -> float:
        return math.inf if self.started and not self.turns else -math.inf

    def start(self, task: Task) -> Search:
        score = task.state.best_score
        if score == math.inf:
            yield magnitudes.survey(task, self._scales)
        elif score < INFEASIBLE and task.dim <= MOST_BFGS_VARIABLES:
            yield from magnitudes.gauge(task, self._scales, score)
        self._first_task.focus()


def schedule(scheduler: Scheduler, setup: Setup) -> None:
    """Is called once `x0` is evaluated, before the method's contenders are added."""
    task, state = scheduler.task, scheduler.state
    if setup.optima is not None:
        return
    guesses = state.x0[np.argsort(state.x0_scores, kind="stable")]
    if state.told:
        guesses = np.concatenate([guesses, state.log.points])
    as_published = getattr(setup.settings, "restarts", True) is False
    scales = Scales(task.domain, guesses, finite_too=not as_published)
    if scales.wide.any():
        task.scales = scales
        task.focus()
        if (task.domain.open_low | task.domain.open_high).any():
            scheduler.add(OpenSides(task, scales, setup.space))
        if not state.told:
            scheduler.add(Magnitudes(task, scales))
