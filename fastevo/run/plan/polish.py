"""When the polish takes its turns."""

import math

from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.task import Search, Task
from fastevo.solvers import magnitudes, polish
from fastevo.solvers.bfgs import MOST_BFGS_VARIABLES

FIRST_PAUSE = 200
"""Evaluations a variable before an open-ended run first polishes."""
GROWTH = 1.5
"""By how much such a run grows from one polish to the next."""
SHARE = 4
"""A polish that is not planned from `max_evals` gets one part in so many of the run so far."""
LEAST = 100
"""Evaluations a variable that the polish after the last generation may spend in any case."""
OPENING = 500
"""Evaluations a variable for refining a guess, on half of the budget at most."""
FIRST_IN_LINE = -1e300
"""A load that gives way only to the starting points."""


class Polish(Contender):
    """Interrupts the searches to polish the best point. They then spend what it left.

    A run that may end at any moment, by time, target or patience, cannot keep its polish for the
    end, so it polishes again and again as it grows. No pause depends on the clock, which a replay
    could not repeat.

    Args:
        opens: Whether it may also come first, to find the scale in a wide box or fit a guess.
    """

    name = "polish"
    closing = True

    def __init__(self, scheduler: Scheduler, opens: bool = False) -> None:
        super().__init__()
        self._scheduler, self._state = scheduler, scheduler.state
        fits_guess = scheduler.task.domain.residuals and len(self._state.x0) > 0
        opens = opens or scheduler.task.dim > MOST_BFGS_VARIABLES  # auto then has no descent
        self._opening = opens and (fits_guess or scheduler.task.scales is not None)
        self._planned_for: tuple[object, ...] = ()
        self._milestone = self._final = math.inf
        self._closed_at: int | None = None

    def load(self) -> float:
        state = self._state
        last = state.generations_done and self._closed_at != state.max_generations
        return -math.inf if self.turns or last else FIRST_IN_LINE if self._opening else math.inf

    def due(self) -> float:
        state, task = self._state, self._scheduler.task
        if self._planned_for != (rules := (state.max_evals, state.open_ended, state.patience)):
            self._planned_for = rules
            first = FIRST_PAUSE * task.dim
            self._milestone = max(state.nfev, first) if state.open_ended else math.inf
            self._final = math.inf
            if state.max_evals:
                # Its steps come one after another, while the other workers use up the budget.
                stretch = max(1, 2 * state.workers / (task.dim + 1))
                reserve = polish.reserve(task)
                self._final = state.max_evals - max(
                    reserve, min(stretch * reserve, state.max_evals // SHARE)
                )
        if self.turns:
            return math.inf
        # The patience must not run out on a point that the polish could improve.
        if state.patience and state.best_score < state.polished:
            return min(self._milestone, self._final, state.end - state.patience / 2)
        return min(self._milestone, self._final)

    def start(self, task: Task) -> Search:
        state, coming = self._state, self._scheduler.coming
        allowance: float = state.nfev // SHARE
        if self._opening:
            self._opening = False
            yield from self._open(task)
            return
        if state.generations_done:
            allowance, self._closed_at = max(allowance, LEAST * task.dim), state.max_generations
        elif coming > self._final:
            allowance = self._final = math.inf
        else:
            self._milestone = GROWTH * coming
            if state.patience:
                allowance = max(allowance, OPENING * task.dim)
        yield from self._polish(task, min(allowance, state.remaining))

    def _open(self, task: Task) -> Search:
        """Refines the guess, and then any point of another magnitude that beats it."""
        yield from self._polish(task, min(OPENING * task.dim, task.state.remaining / 2))
        if task.scales is not None:
            yield magnitudes.survey(task, task.scales)
            yield from self._polish(task, min(OPENING * task.dim, task.state.remaining / 2))
        task.state.polished = math.inf  # the allowance may have cut it short

    def _polish(self, task: Task, allowance: float) -> Search:
        state = self._state
        if allowance > 0 and -math.inf < state.best_score < state.polished:
            yield from polish.polish(task, int(allowance))
            state.polished = min(state.polished, state.best_score)
