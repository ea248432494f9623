"""Tells whether the best point is heading off towards an open side.

An objective without a lower limit takes the best point to the stand-in for that side. One with an
asymptote, such as exp(-x), does not, since its values become equal in double precision long before.
"""

import math

import numpy as np

from fastevo._typing import Flags, Floats
from fastevo.search.scales import REACH, Scales
from fastevo.search.scheduler import Contender
from fastevo.search.task import INFEASIBLE, Search, Steps, Task
from fastevo.space.box import Space

NEAR_SIDE = 1e-3
"""A point beyond this share of the way from the guess to a stand-in has all but reached it."""
NEAR_CLOSE_SIDE = 0.9
"""The same where the stand-in is not far, as on a log scale."""
OUTWARDS = 10.0 ** np.array([1, 3, 6, 10, 15])
"""The multiples of the way from the guess to the best point at which values must be no worse."""
BISECTIONS = 10
"""Of the logarithm of that multiple, to find where the values begin to be level."""
BEFORE_LEVEL, FADED = 0.8, 1e-4
"""At the first share of the way to there, an asymptote has less than the second of its fall left.
The side of a plateau has more."""
NEGLIGIBLE = 1e-12
"""A gain of this share of the whole run's does not show that a problem is unbounded."""
MOST_SINGLY = 20
"""With more variables far out than this, the rest are tried only together."""
FIRST_CHECK = 100
"""Evaluations a variable. The run doubles from one check to the next."""
LAST_CHECK = 30
"""So many evaluations before the end of a budget of at least four times as many."""


class OpenSides(Contender):
    """Looks outwards from a best point that has left the guess far behind, from time to time."""

    name = "open-sides"

    def __init__(self, task: Task, scales: Scales, space: Space) -> None:
        super().__init__()
        self._domain, self._state = task.domain, task.state
        self._scales, self._space = scales, space
        self._checked_at, self._checked_score = 0.0, math.inf
        self._first_score = task.state.best_score if task.state.best_score < INFEASIBLE else 0.0
        self._inland_score = math.inf  # the best at the last check that was near no side
        # How far out each variable's asymptote is level; infinity on a plateau; NaN if unknown.
        self._level_from = np.full(task.dim, np.nan)

    def load(self) -> float:
        return -math.inf if self.turns else math.inf

    def due(self) -> float:
        state, at = self._state, self._checked_at
        if self.turns or self._domain.noisy:
            return math.inf
        due = max(2 * at, FIRST_CHECK * len(self._level_from))
        last = (state.max_evals or 0) - LAST_CHECK
        final = last if last > max(at, 3 * LAST_CHECK) else math.inf
        return min(due, at + (state.patience or math.inf) / 2, final)

    def _outwards(self, x: Floats) -> Floats:
        """How far each variable has gone towards an open side."""
        way = x - self._scales.start
        return np.abs(way) * np.where(way > 0, self._domain.open_high, self._domain.open_low)

    def _room(self, x: Floats) -> Floats:
        domain, guess = self._domain, self._scales.start
        return np.where(x > guess, domain.high - guess, guess - domain.low)

    def _near_side(self, x: Floats) -> Floats:
        room = self._room(x)  # which is little where the guess is near the largest double
        ample = ~self._space.logarithmic & (NEAR_SIDE * room > self._scales.unit)
        return np.where(ample, NEAR_SIDE, NEAR_CLOSE_SIDE) * room

    def start(self, task: Task) -> Search:
        state = self._state
        self._checked_at = max(self.due(), state.nfev)
        if not state.best_score < min(self._checked_score, INFEASIBLE):
            return
        far = self._outwards(state.best_x) > REACH * self._scales.unit
        self._level_from[:], count = np.nan, int(far.sum())
        groups = [np.arange(task.dim) == index for index in np.flatnonzero(far)[:MOST_SINGLY]]
        for group in groups + [far] * (count > 1):
            if (yield from self._look(task, group)):
                break
        self._checked_score = state.best_score
        if (self._outwards(state.best_x) <= self._near_side(state.best_x)).all():
            self._inland_score = state.best_score

    def _look(self, task: Task, group: Flags) -> Steps[bool]:
        """Whether these variables are on an asymptote together."""
        x, score, roughness = task.state.best_x, task.state.best_score, task.state.roughness
        way = (x - self._scales.start) * group
        origin = np.where(group, self._scales.start, x)
        level = max(roughness.level(score), 4 * roughness.noise(score))

        def rise(multiple: float) -> Steps[float]:
            return (yield (origin + multiple * way)[None]).item() - score

        most = (self._room(x) / np.abs(way))[group].min()
        for index, multiple in enumerate(np.unique(OUTWARDS.clip(max=most))):
            if (change := (yield from rise(multiple))) == math.inf and index:
                break  # the objective overflows
            if change > level:
                return False
        if task.state.best_score < score - level:
            return (yield from self._look(task, group))
        if not (fall := (yield from rise(0.0))) > level:
            self._level_from[group & np.isnan(self._level_from)] = np.inf
            return False
        sloped, flat = 1 / OUTWARDS[-1], 1.0
        for _ in range(BISECTIONS):
            middle = math.sqrt(sloped * flat)
            sloped, flat = (middle, flat) if (yield from rise(middle)) > level else (sloped, middle)
        if (yield from rise(BEFORE_LEVEL * sloped)) < FADED * fall:
            self._level_from[group] = BEFORE_LEVEL * sloped * np.abs(way[group])
            return True
        if flat < 1:
            self._level_from[group] = np.inf
        return False

    def failure(self) -> str | None:
        """A sentence on the first variable that is heading off, if any is."""
        state, space, guess = self._state, self._space, self._scales.start
        if state.best_score >= INFEASIBLE:
            return None
        x = state.best_x if state.estimate is None else state.estimate.x
        # Where only a ratio of two variables matters, a rounding error can draw them far out.
        gained = self._inland_score - state.best_score
        drifted = gained < NEGLIGIBLE * (self._first_score - state.best_score)
        limit = np.where(np.isnan(self._level_from), self._near_side(x), self._level_from)
        limit[np.isnan(self._level_from) & drifted] = np.inf
        for index in np.flatnonzero(self._outwards(x) > limit)[:1]:
            lowest = "0" if space.logarithmic[index] else "-infinity"
            goal = "infinity" if x[index] > guess[index] else lowest
            name = space.variables.label(space.free[index], "x")
            return f"{name} is heading off to {goal}: the problem looks unbounded. Give it a limit."
        return None
