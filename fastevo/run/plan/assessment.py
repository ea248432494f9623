"""Under noise: picks the point to return, and measures it with fresh evaluations.

The evaluations that pick a point favour the lucky, so none of them enters its estimate. A run may
be cut short at any moment, so it assesses now and then in passing, and thoroughly before its end.
"""

import math
import sys
from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from fastevo._typing import Floats
from fastevo.run.plan.assessment_effort import FIRST_GAP, Effort, final_effort, gap, passing_effort
from fastevo.search.noise import SIGNIFICANT, Estimate
from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.task import INFEASIBLE, Search, Steps, Task
from fastevo.solvers.racing import LEAST_REPLICATES, Tally, compare, finalists, race, replicate

UPSET = 3.0
"""By how many standard errors another point must beat one that a model recommends."""
CONFIDENCE = 0.999
"""With which the true value must meet a target."""
TARGET_REPLICATES = 10
"""The fewest evaluations that can show this."""
TARGET_SHARE = 0.1
"""The most that one attempt to show it may take, as a share of the run so far."""
DISTINCT = 0.5
"""Equal replicates show that there is no noise only if this share of all values is distinct."""


class Assessor(Contender):
    """A turn picks the point and measures it. With workers, further turns share the measuring.

    Args:
        without_noise: Is called once, if the objective shows no noise.
    """

    name = "assessment"
    closing = True

    def __init__(self, scheduler: Scheduler, without_noise: Callable[[], None]) -> None:
        super().__init__()
        self._scheduler, self._state = scheduler, scheduler.state
        self._without_noise = without_noise
        self._next = self._state.nfev + float(FIRST_GAP)
        self._ended_for: float | None = None  # the `end` of the last final assessment
        self._closed_at: int | None = None  # likewise, its `max_generations`
        self._tally: Tally | None = None
        self._wanted = self._asked = 0
        self._picking = self._final = self._had_feasible = False
        self._bound = math.inf  # from an earlier sample of the tally's point
        self._state.log.follow()
        self._state.assessed_at = self._final_due()

    def _closing(self) -> bool:
        return self._state.generations_done and self._closed_at != self._state.max_generations

    def _final_due(self) -> float:
        state = self._state
        if state.end in (math.inf, self._ended_for):
            return math.inf
        effort = final_effort(state, state.end)
        # While a race is out, the other workers use up the budget.
        waiting = 2 * (state.workers - 1) if effort.race >= state.workers else 0
        return state.end - sum(effort) - waiting

    def _unsent(self) -> float:
        """The points of the coming batch that need not go out before an assessment does."""
        scheduler = self._scheduler
        return 0 if self._state.workers == 1 else max(0, scheduler.coming - scheduler.sent - 1)

    def load(self) -> float:
        if self.turns or self._asked < self._wanted:
            return -math.inf
        return -sys.float_info.max / 2 if self._closing() else math.inf

    def may_start(self) -> bool:
        if self._picking:
            return False
        urgent = self._scheduler.sent >= self._final_due()
        return self._asked < self._wanted or urgent or not self.turns

    def due(self) -> float:
        state, final = self._state, self._final_due()
        if self._ended_for == state.end:
            return math.inf
        state.assessed_at, passing = final, self._next
        if state.workers > 1 and state.best_score == math.inf:
            return math.inf
        if state.estimate and state.best_score < INFEASIBLE and not self._had_feasible:
            passing = state.nfev
        late = passing + 2 * sum(passing_effort(state)) + state.workers > final
        return (final if late or state.generations_done or self.turns else passing) + self._unsent()

    def start(self, task: Task) -> Search:
        if self._asked == self._wanted:
            self._picking, self._tally = True, None
            yield from self._pick(task, (yield from self._plan(task)))
            self._picking = False
        if (tally := self._tally) is None or self._asked == self._wanted:
            return
        count = self._wanted - self._asked if task.state.workers == 1 else 1
        self._asked += count
        yield from replicate(task, [tally], count)
        if tally is self._tally:
            self._publish(task, tally)

    def _plan(self, task: Task) -> Steps[Effort]:
        state, scheduler = self._state, self._scheduler
        coming, self._final = scheduler.coming - self._unsent(), True
        if self._closing():
            self._closed_at, effort = state.max_generations, final_effort(state, state.nfev)
        elif coming > self._final_due():
            self._ended_for, state.assessed_at = state.end, scheduler.sent
            effort = final_effort(state, state.end)
            spare = int(state.end - scheduler.sent) - sum(effort)
            if spare > 0 and not state.log.count:
                yield task.sample(spare)  # no generation fits the budget
            elif spare > 0:
                effort = effort._replace(race=effort.race + spare // 2)
        else:
            self._final, effort = False, passing_effort(state)
        self._next = max(coming, scheduler.sent) + sum(effort) + gap(state)
        return effort

    def _pick(self, task: Task, effort: Effort) -> Search:
        state, scheduler = self._state, self._scheduler
        self._had_feasible, self._bound = state.best_score < INFEASIBLE, math.inf
        if state.best_score == math.inf or not effort.fresh:
            return
        end, held = state.end, 0 if state.estimate is None else len(state.estimate.values)
        if end - scheduler.sent < min(effort.fresh, held):
            return  # a checkpoint goes on for too few evaluations to improve on its estimate
        points = finalists(task)
        allowance = int(min(effort.race, end - scheduler.sent - effort.fresh))
        rounds = math.inf if state.workers == 1 else min(1, allowance // state.workers)
        errors = SIGNIFICANT if state.recommended is None or task.integer.all() else UPSET
        x = points[(yield from race(task, points, allowance, errors, rounds))]
        if state.recommended is not None:
            state.recommended = x
        self._measure(task, x, end - scheduler.sent if self._ended_for == end else effort.fresh)

    def _measure(self, task: Task, x: Floats, count: float) -> None:
        self._tally, self._asked = Tally(task, x), 0
        self._wanted = int(max(0, min(count, self._state.end - self._scheduler.sent)))

    def _publish(self, task: Task, tally: Tally) -> None:
        state, complete = self._state, tally.count == self._wanted
        # The last of an asynchronous run's evaluations may never come back.
        if not (complete or (self._final and tally.count >= LEAST_REPLICATES)):
            return
        estimate, own = tally.estimate(self._bound), math.inf
        if complete:
            self._look_for_noise(task, estimate)
            own = estimate.value if state.noiseless else _upper_bound(estimate)
        if self._final or state.noiseless:
            estimate = tally.estimate(min(own, self._bound))
        if estimate.defect <= (state.estimate.defect if state.estimate else sys.float_info.max):
            state.estimate = estimate
        promising = not estimate.defect and estimate.value <= state.target < estimate.bound
        if promising and not self._final:
            self._confirm(task, tally, own)

    def _confirm(self, task: Task, tally: Tally, bound: float) -> None:
        """Draws ever larger samples until one shows that the target is met, and then one more.

        To report the very sample that passed would favour the lucky.
        """
        more = max(2 * tally.count, TARGET_REPLICATES)
        if bound <= self._state.target:
            self._bound = bound
            self._measure(task, tally.x, tally.count)
        elif more <= max(TARGET_SHARE * self._state.nfev, TARGET_REPLICATES):
            self._measure(task, tally.x, more)

    def _look_for_noise(self, task: Task, estimate: Estimate) -> None:
        state = self._state
        if state.best_score < INFEASIBLE and np.array_equal(estimate.x, state.best_x):
            compare(task, estimate.values, state.best_score)
        if state.roughness.random or state.noiseless or len(estimate.values) < LEAST_REPLICATES:
            return
        scores = state.log.scores
        if len(np.unique(scores)) > DISTINCT * len(scores) and len(scores) >= FIRST_GAP:
            state.seemed_noiseless = True
            self._without_noise()


def _upper_bound(estimate: Estimate) -> float:
    if len(estimate.values) < TARGET_REPLICATES:
        return math.inf
    return estimate.value + float(stdtrit(len(estimate.values) - 1, CONFIDENCE)) * estimate.error
