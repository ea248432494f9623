"""The search of `method="auto"`: several moves share the budget, by what they find."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastevo.optima import connected
from fastevo.optima.moves.funnels import dig
from fastevo.optima.moves.recombination import breed
from fastevo.optima.moves.sampling import prospect, scatter, survey, zoom
from fastevo.optima.moves.tunnelling import tunnel
from fastevo.optima.refinement import Refiner
from fastevo.search.scheduler import Contender
from fastevo.search.task import Search, Task


class Move(NamedTuple):
    """A way to spend about so many evaluations, and its share of the budget in each kind of run."""

    run: Callable[[Refiner, float], Search]
    few: float  # up to FEW variables
    many: float
    local: float  # when the local optima are wanted too
    evolves: bool


FEW = 7
SURVEY = Move(survey, 0.3, 0.15, 1.0, evolves=False)
MOVES = (
    SURVEY,
    Move(breed, 0.2, 0.2, 0.3, evolves=False),
    Move(zoom, 0.1, 0.05, 0.2, evolves=False),
    Move(tunnel, 0.8, 4.0, 0.1, evolves=True),
    Move(prospect, 1.0, 0.6, 0.2, evolves=True),
    Move(scatter, 0.4, 0.2, 0.4, evolves=True),
    Move(dig, 4.0, 2.0, 0.1, evolves=True),
)
HEAD_START = 2000
"""Descents are far cheaper where they work, so evolution begins this far behind, a variable."""
PLAIN_VARIABLES, PLAIN_HANDICAP = 3, 200
"""Samples see all of a smooth landscape in so few variables. Evolution then counts so many fold."""
REAL_GAIN, REWARD = 1e-3, 0.1
"""A move that finds an optimum, or gains this share of the depth, pays this share of its cost."""
EVALS_A_FIND, SQP_SURCHARGE = 2000, 8
"""A survey that needs more for each new minimum is finding nothing. SQP, which takes far longer
an evaluation, then gets so many times fewer starts."""
ENDING = 0.03
"""Once the budget has less than this share of the run left, only surveys go on."""
FIRST_ALLOWANCE, MOST_ALLOWANCE, MOST_COUNTED = (200, 1000), 3000, 30
"""The range of a move's first allowance, and its largest: a variable, of at most so many."""
GROWTH, MOST_OF_REMAINING, FULL_SHARE = 0.2, 0.7, 0.6
"""An allowance as a share of the run so far, and of what is left. Smaller shares scale it down."""
PLAIN_AFTER, PLAIN_PACE = 5000, 3
"""After so many evaluations a variable of a plain landscape, allowances grow so much faster."""


class Progress:
    """What the moves have found.

    Attributes:
        optima: How many are known.
        exhausted: Whether the last survey met next to nothing new.
    """

    def __init__(self) -> None:
        self.optima, self.exhausted = 0, False


class Mover(Contender):
    """A move in one run. Its allowance bounds a turn, so none needs to be paused.

    Attributes:
        charge: What it has spent, by its share. The move that has been charged least goes next.
    """

    def __init__(
        self, move: Move, refiner: Refiner, progress: Progress, first: "Mover | None"
    ) -> None:
        super().__init__()
        self._move, self._refiner, self._progress = move, refiner, progress
        self._survey, self._task = first or self, refiner.task
        self.charge = float(HEAD_START * self._task.dim * move.evolves)
        by_size = move.few if self._task.dim <= FEW else move.many
        self._share = move.local if refiner.tolerances.local else by_size

    @property
    def _plain(self) -> bool:
        """Whether samples and descents can see all there is, so that evolution would be a waste."""
        seen = self._progress.exhausted or self._task.dim <= PLAIN_VARIABLES
        return self._refiner.smooth and seen

    def may_start(self) -> bool:
        return self._move is SURVEY or not self._surveys_only

    @property
    def _surveys_only(self) -> bool:
        refiner, nfev = self._refiner, self._task.state.nfev
        ending = refiner.remaining < max(refiner.cost(evolve=True), ENDING * nfev)
        return ending or not len(refiner.archive)

    def load(self) -> float:
        refiner, state = self._refiner, self._task.state
        if self._move.evolves and refiner.follows_constraints and state.equality.any():
            return math.inf  # an evolution strategy cannot follow an equality
        if any(turn.sent < len(turn.points) for turn in self.turns):
            return -1.0  # what has begun comes before what has not
        return self.charge * (PLAIN_HANDICAP if self._move.evolves and self._plain else 1)

    def _allowance(self) -> float:
        """Moves grow with the run, which may stop at any time, and shrink as its budget ends."""
        dim, state, remaining = self._task.dim, self._task.state, self._refiner.remaining
        if remaining < 3 * self._refiner.cost():  # too little to refine anything: sample it away
            return 3 * max(remaining, 0) + 10
        least, most = FIRST_ALLOWANCE
        first = min(max(least * dim, GROWTH * (state.max_evals or 0)), most * dim)
        pace = PLAIN_PACE if self._plain and state.nfev > PLAIN_AFTER * dim else 1
        grown = max(first, pace * GROWTH * state.nfev)
        grown = min(grown, pace * MOST_ALLOWANCE * (min(dim, MOST_COUNTED) + 4))
        size = 1.0 if self._move is SURVEY and dim <= FEW else min(1.0, self._share / FULL_SHARE)
        return min(size * grown, MOST_OF_REMAINING * remaining)

    def start(self, task: Task) -> Search:
        refiner, state, progress = self._refiner.for_turn(task), task.state, self._progress
        archive, allowance = refiner.archive, self._allowance()
        named, best = archive.named, state.best_score
        self.charge += allowance / self._share  # now, for the turns that begin beside this one
        yield from self._move.run(refiner, allowance)
        yield from refiner.catch_up()
        yield from connected.trace(refiner)

        rows = connected.representatives(refiner)
        gained = len(rows) > progress.optima
        gained |= state.best_score < best - REAL_GAIN * refiner.tolerances.depth
        cost = max(task.spent, allowance) * (REWARD if gained else 1)
        self.charge += (cost - allowance) / self._share
        if not task.spent:  # it has nothing to work on before the next survey
            self.charge = max(self.charge, self._survey.charge)
        if self._move is SURVEY:
            news = np.count_nonzero(archive.notes["group"] >= named)
            progress.exhausted = bool(news <= allowance / EVALS_A_FIND)
            if refiner.follows_constraints:
                refiner.experience.surcharge = SQP_SURCHARGE if progress.exhausted else 1
        progress.optima = len(rows)
        if len(rows):
            task.report(archive.points[rows], archive.scores[rows], optima=len(rows))
        else:
            task.report(state.best_x[None], np.array([state.best_score]), optima=0)


def contenders(refiner: Refiner) -> list[Mover]:
    progress = Progress()
    first = Mover(SURVEY, refiner, progress, None)
    return [first, *(Mover(move, refiner, progress, first) for move in MOVES[1:])]
