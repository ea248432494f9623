"""Under noise: picks the point to return, and measures it with fresh evaluations.

The evaluations that pick a point favour the lucky, so none of them enters its estimate. A run may
be cut short at any moment, so it assesses now and then, cheaply, and thoroughly before its end.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fastevo._typing import Floats
from fastevo.search.integers import snap
from fastevo.search.noise import SIGNIFICANT, Estimate
from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.task import INFEASIBLE, Search, Task
from fastevo.solvers.racing import LEAST_REPLICATES, Tally, compare, race, replicate

GROWTH = 0.2
"""By how much the run grows from one assessment to the next."""
LEAST_GAP = 200
"""The evaluations between two, unless the run is younger than half of that."""
FIRST_GAP = 10
PATIENCE_GAPS = 4
"""How many fit into the patience, at least."""
PASSING_SHARE = 0.015
"""The share of the gap that is spent on fresh evaluations, if the end is planned."""
OPEN_SHARE = 0.04
"""The same if the run may end at any moment."""
OPEN_REPLICATES = 4
FINAL_SHARE = 0.03
"""The share of the whole run that the last estimate gets."""
FINAL_REPLICATES = 10
"""What it gets in any case, up to `SMALL_SHARE` of the run."""
SMALL_SHARE = 0.1
MOST_REPLICATES = 2000
CONFIDENCE = 0.999
"""With which the true value must meet a target."""
TARGET_REPLICATES = 10
"""The fewest evaluations that can show this."""
TARGET_SHARE = 0.1
"""The most that one attempt to show it may take, as a share of the run so far."""
UPSET = 3.0
"""By how many standard errors another point must beat one that a search recommends."""
LEADERS = 4
"""How many of the best points in the log enter a race."""
ELITE = 0.1
"""The share of the log whose median point enters too."""
DISTINCT = 0.5
"""Equal replicates show that there is no noise only if this share of all values is distinct."""


class Effort(NamedTuple):
    """Evaluations for picking the point, and for measuring it."""

    race: int
    fresh: int


class Assessor(Contender):
    """One turn picks the point, and the next measure it.

    Args:
        without_noise: Is called the first time that the objective shows no noise.
    """

    name = "assessment"
    closing = True

    def __init__(self, scheduler: Scheduler, without_noise: Callable[[], None]) -> None:
        super().__init__()
        self._scheduler, self._state = scheduler, scheduler.state
        self._without_noise: Callable[[], None] | None = without_noise
        self._next = self._state.nfev + float(FIRST_GAP)
        self._ended_for: float | None = None  # the last evaluation that it has prepared for
        self._closed_at: int | None = None
        self._tally: Tally | None = None
        self._wanted = self._asked = 0
        self._final, self._bound = False, math.inf
        self._state.log.follow()
        self._state.assessed_at = self._final_due()

    def _closing(self) -> bool:
        return self._state.generations_done and self._closed_at != self._state.max_generations

    def load(self) -> float:
        if self.turns or self._asked < self._wanted:
            return -math.inf
        return -sys.float_info.max / 2 if self._closing() else math.inf

    def may_start(self) -> bool:
        if self._asked < self._wanted:
            return True
        picking = self.turns and self._tally is None
        return not picking and (not self.turns or self._scheduler.coming > self._final_due())

    def due(self) -> float:
        if self.turns and self._tally is None:
            return math.inf
        final = self._final_due()
        if self._ended_for != self._state.end:
            self._state.assessed_at = final
        late = self._next + 2 * sum(self._passing_effort()) + self._state.workers > final
        over = self._ended_for == self._state.end or self._state.generations_done
        return final if late or over or self.turns else self._next

    def _gap(self) -> float:
        spent, patience = self._scheduler.sent, self._state.patience or math.inf
        gap = min(max(GROWTH * spent, min(2 * spent, LEAST_GAP)), patience / PATIENCE_GAPS)
        return max(gap, FIRST_GAP)

    def _passing_effort(self) -> Effort:
        state = self._state
        if state.noiseless:
            return Effort(0, LEAST_REPLICATES)
        unplanned = state.open_ended or state.target > -math.inf
        share, least = (OPEN_SHARE, OPEN_REPLICATES) if unplanned else (PASSING_SHARE, 2)
        fresh = int(min(max(share * self._gap(), least), MOST_REPLICATES))
        trusted = state.recommended is not None and not unplanned
        return Effort(0 if trusted else 2 * fresh, fresh)

    def _final_effort(self, total: float) -> Effort:
        state = self._state
        fresh = max(FINAL_SHARE * total, min(FINAL_REPLICATES, SMALL_SHARE * total))
        fresh = min(fresh, MOST_REPLICATES, (state.patience or math.inf) / (2 * PATIENCE_GAPS))
        if state.noiseless or fresh < LEAST_REPLICATES:
            return Effort(0, int(min(LEAST_REPLICATES, total - 1)))
        return Effort(int(fresh if state.recommended is not None else 2 * fresh), int(fresh))

    def _final_due(self) -> float:
        state = self._state
        if state.end == math.inf or self._ended_for == state.end:
            return math.inf
        effort = self._final_effort(state.end)
        # While a race is out, the other workers use up the budget.
        waiting = 2 * (state.workers - 1) if effort.race >= state.workers else 0
        return state.end - sum(effort) - waiting

    def start(self, task: Task) -> Search:
        if self._asked == self._wanted:
            yield from self._pick(task)
        if (tally := self._tally) is None or self._asked == self._wanted:
            return
        count = self._wanted - self._asked if task.state.workers == 1 else 1
        self._asked += count
        yield from replicate(task, [tally], count)
        if tally is self._tally:
            self._publish(task, tally)

    def _pick(self, task: Task) -> Search:
        state, scheduler = self._state, self._scheduler
        self._tally, self._bound, self._final = None, math.inf, True
        coming, spare = scheduler.coming, state.end - scheduler.sent
        if closing := self._closing():
            self._closed_at, effort = state.max_generations, self._final_effort(state.nfev)
        elif coming > self._final_due():
            self._ended_for, effort = state.end, self._final_effort(state.end)
            state.assessed_at = scheduler.sent
            if not state.log.count and spare > sum(effort) and state.workers == 1:
                yield task.sample(int(spare - sum(effort)))  # no generation fits the budget
            effort = effort._replace(race=max(effort.race, int(state.end - scheduler.sent) // 2))
        else:
            self._final, effort = False, self._passing_effort()
        self._next = max(coming, scheduler.sent) + sum(effort) + self._gap()
        if state.best_score == math.inf or not effort.fresh:
            return
        candidates = _candidates(task)
        allowance = int(min(effort.race, state.end - scheduler.sent - effort.fresh))
        rounds = math.inf if state.workers == 1 else allowance // state.workers and 1
        errors = SIGNIFICANT if state.recommended is None or task.integer.all() else UPSET
        x = candidates[(yield from race(task, candidates, allowance, errors, rounds))]
        rest = self._final and not closing
        self._measure(task, x, self._ended_for - scheduler.sent if rest else effort.fresh)

    def _measure(self, task: Task, x: Floats, count: float) -> None:
        self._tally, self._asked = Tally(task, x), 0
        self._wanted = int(max(0, min(count, self._state.end - self._scheduler.sent)))

    def _publish(self, task: Task, tally: Tally) -> None:
        state, complete = self._state, tally.count == self._wanted
        # The last of an asynchronous run's evaluations may never come back.
        if not (complete or (self._final and tally.count >= LEAST_REPLICATES)):
            return
        estimate = tally.estimate(self._bound)
        if complete:
            self._look_for_noise(task, estimate)
        bound = _upper_bound(estimate, state.noiseless) if complete else math.inf
        if self._final or state.noiseless:
            estimate = tally.estimate(min(bound, self._bound))
        held = state.estimate
        if estimate.defect <= (sys.float_info.max if held is None else held.defect):
            state.estimate = estimate
        if not complete or self._final or estimate.defect or estimate.value > state.target:
            return
        # Stopping at the first sample that passes would favour the lucky, so one more is drawn.
        if bound <= state.target < estimate.bound:
            self._bound = bound
            self._measure(task, tally.x, tally.count)
        elif (more := max(2 * tally.count, TARGET_REPLICATES)) <= max(
            TARGET_SHARE * state.nfev, TARGET_REPLICATES
        ) and estimate.bound > state.target:
            self._measure(task, tally.x, more)

    def _look_for_noise(self, task: Task, estimate: Estimate) -> None:
        state, scores = self._state, self._state.log.scores
        if state.best_score < INFEASIBLE and np.array_equal(estimate.x, state.best_x):
            compare(task, estimate.values, state.best_score)
        if state.roughness.random or state.noiseless or len(estimate.values) < LEAST_REPLICATES:
            return
        if len(np.unique(scores)) > DISTINCT * len(scores) and len(scores) >= FIRST_GAP:
            state.noiseless = True
            if self._without_noise is not None:
                self._without_noise()
            self._without_noise = None


def _upper_bound(estimate: Estimate, noiseless: bool) -> float:
    if noiseless:
        return estimate.value
    if len(estimate.values) < TARGET_REPLICATES:
        return math.inf
    return estimate.value + float(stdtrit(len(estimate.values) - 1, CONFIDENCE)) * estimate.error


def _candidates(task: Task) -> list[Floats]:
    """The points that may be the best, the likeliest first."""
    state, log = task.state, task.state.log
    if state.noiseless:
        return [state.best_x]
    points, groups, counts = np.unique(log.points, axis=0, return_inverse=True, return_counts=True)
    shares = log.scores.argsort(kind="stable").argsort() / len(log)
    merits = (np.bincount(groups.ravel(), shares) + ELITE) / counts
    ordered = points[merits.argsort(kind="stable")]
    elite = ordered[: math.ceil(ELITE * len(ordered))]
    middle = np.where(task.domain.unordered, ordered[0], np.median(elite, axis=0))
    middle = snap(Task(task.domain, state, task.random), middle[None])[0]
    earlier = None if state.estimate is None else state.estimate.x
    guess = state.x0[state.x0_scores.argmin()] if len(state.x0) else None
    if state.recommended is not None:
        every = [state.recommended, guess, ordered[0], state.best_x, earlier]
    elif state.constrained or task.integer.all():
        every = [ordered[0], earlier, middle, *ordered[1:LEADERS], guess, state.best_x]
    else:
        every = [middle, earlier, *ordered[:LEADERS], guess, state.best_x]
    return list({x.tobytes(): x for x in every if x is not None}.values())
