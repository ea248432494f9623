"""Runs of the strategy, of which each new one challenges the best."""

import math
import sys
from typing import Any

from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.task import Search, Steps, Task
from fastevo.solvers.noisy_es.strategy import NoisyStrategy, default_size
from fastevo.solvers.racing import race

NAME = "noisy-es"
SIGMAS = 0.2, 0.07
"""The first standard deviations of a wide and of a narrow run, as shares of the box."""
SAMPLE = 15
"""Points a variable from which a run's start is picked, up to `SAMPLE_SHARE` of the budget."""
SAMPLE_SHARE = 0.06
EXPLORING = 0.5
"""The share of the evaluations that may go to runs that lose, while the best can still gain."""
ROOM = 2.0
"""A challenger begins only if the budget has room for so many runs like the first."""
GROWTH = 2
LARGEST = 5
"""Each wide run has `GROWTH` times the last one's population, at most so many times over."""
DUEL = 0.06
"""What the comparison of a challenger with the champion takes, as a share of what it spent."""
DUEL_ERRORS = 1.0
"""By how many standard errors the challenger must win."""
DECADES = 4
"""In a wide box, the starts take turns at so many widths, a decade apart."""


class Restarts(Contender):
    """A turn is one generation, or the start or the end of a run."""

    name = NAME

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler, self._state = scheduler, scheduler.state
        self._champion: NoisyStrategy | None = None
        self._challenger: NoisyStrategy | None = None
        self._runs = self._lost = self._first_cost = 0
        self._between_runs = False
        scheduler.task.describe = self._account

    def load(self) -> float:
        return math.inf if self._state.noiseless else -sys.float_info.max / 4

    def may_start(self) -> bool:
        return self._champion is not None or not self.turns

    def start(self, task: Task) -> Search:
        champion, challenger = self._champion, self._challenger
        if champion is None:
            self._champion = yield from self._begin(task)
        elif self._between_runs:
            yield from self._advance(task, champion)
        elif challenger is not None and not challenger.settled:
            yield from self._advance(task, challenger)
        elif challenger is None and not self._may_challenge(champion):
            yield from self._advance(task, champion)
        else:
            self._between_runs = True
            if challenger is None:
                self._challenger = yield from self._begin(task)
            else:
                yield from self._duel(task, champion, challenger)
            self._between_runs = False
        assert self._champion is not None
        self._state.recommended = self._champion.x

    def _may_challenge(self, champion: NoisyStrategy) -> bool:
        if not champion.settled:
            return False
        self._first_cost = self._first_cost or champion.spent
        roomy = self._state.remaining > ROOM * self._first_cost
        return champion.finished or (roomy and self._lost <= EXPLORING * self.spent)

    def _begin(self, task: Task) -> Steps[NoisyStrategy]:
        """A run from `x0`, or else from the best point of a uniform sample.

        Challengers take turns: a narrow one finds small basins, and a large one sees past ripples.
        """
        state, size, (pair, narrow) = self._state, default_size(task.dim), divmod(self._runs, 2)
        self._runs += 1
        task.focus(pair % DECADES)
        points, scores = task.seeds(size)
        if not len(points):
            count = max(size, min(SAMPLE * task.dim, SAMPLE_SHARE * state.end))
            points = task.sample(int(max(1, min(count, state.until_assessed))))
            scores = yield points
        task.report(points, scores)
        if pair and not narrow:
            affordable = max(1, state.remaining / (ROOM * self._first_cost))
            size = int(size * min(GROWTH ** min(pair, LARGEST), affordable))
        return NoisyStrategy(task, points[scores.argmin()], SIGMAS[narrow], size)

    def _advance(self, task: Task, strategy: NoisyStrategy) -> Search:
        task.report(*(yield from strategy.generation(task)))

    def _duel(self, task: Task, winner: NoisyStrategy, loser: NoisyStrategy) -> Search:
        if loser.x is not None:
            allowance = int(min(DUEL * loser.spent, self._state.until_assessed))
            if winner.x is None or (
                yield from race(task, [winner.x, loser.x], allowance, DUEL_ERRORS)
            ):
                winner, loser = loser, winner
        winner.absorb(loser)
        self._champion, self._challenger, self._lost = winner, None, self._lost + loser.spent

    def _account(self) -> dict[str, Any]:
        """As auto's usual details. Those that no named search made count as its own."""
        spent = {each.name: each.spent for each in self._scheduler.contenders if each.spent}
        spent = {name: count for name, count in spent.items() if name not in ("", NAME)}
        own = max(0, self._state.nfev - sum(spent.values()))
        return {"evaluations": {NAME: own, **spent}, "found_by": NAME}
