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
from fastevo.search.task import Search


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


class Portfolio:
    """Always makes the move that has been charged least. One that finds an optimum pays little."""

    def __init__(self, refiner: Refiner) -> None:
        self._refiner, self._task = refiner, refiner.task
        # Descents are far cheaper where they work, so they have a head start.
        self._charges = {move: 2000.0 * self._task.dim * move.evolves for move in MOVES}
        self._exhausted = False  # whether the last survey met next to nothing new

    def search(self) -> Search:
        refiner, task, archive = self._refiner, self._task, self._refiner.archive
        known = 0
        while True:
            move = self._choose()
            allowance = self._allowance(move)
            before, named, best = task.state.nfev, archive.named, task.state.best_score
            yield from move.run(refiner, allowance)
            yield from refiner.catch_up()
            yield from connected.trace(refiner)

            rows = connected.representatives(refiner)
            gained = (
                len(rows) > known or task.state.best_score < best - 1e-3 * refiner.tolerances.depth
            )
            self._charge(move, task.state.nfev - before, allowance, gained)
            if move is SURVEY:
                news = np.count_nonzero(archive.notes["group"] >= named)
                self._exhausted = bool(news <= allowance / 2000)
                if refiner.follows_constraints:  # SLSQP takes far longer an evaluation
                    refiner.surcharge = 8 if self._exhausted else 1
            if known := len(rows):
                task.report(archive.points[rows], archive.scores[rows], optima=known)
            else:
                task.report(task.state.best_x[None], np.array([task.state.best_score]), optima=0)

    def _choose(self) -> Move:
        refiner, task = self._refiner, self._task
        ending = refiner.remaining < max(refiner.cost(evolve=True), 0.03 * task.state.nfev)
        if ending or not len(refiner.archive):
            return SURVEY
        return min(MOVES, key=lambda move: self._charges[move] * self._handicap(move))

    @property
    def _plain(self) -> bool:
        """Whether samples and descents can see all there is, so that evolution would be a waste."""
        return self._refiner.smooth and (self._exhausted or self._task.dim <= 3)

    def _handicap(self, move: Move) -> float:
        if move.evolves and self._refiner.follows_constraints and self._task.state.equality.any():
            return math.inf  # an evolution strategy cannot follow an equality
        return 200.0 if move.evolves and self._plain else 1.0

    def _share(self, move: Move) -> float:
        if self._refiner.tolerances.local:
            return move.local
        return move.few if self._task.dim <= FEW else move.many

    def _allowance(self, move: Move) -> float:
        """Moves grow with the run, which may stop at any time, and shrink as its budget ends."""
        task, remaining = self._task, self._refiner.remaining
        if remaining < 3 * self._refiner.cost():  # too little to refine anything: sample it away
            return 3 * remaining + 10
        first = min(max(200 * task.dim, (task.state.max_evals or 0) / 5), 1000 * task.dim)
        pace = 3 if self._plain and task.state.nfev > 5000 * task.dim else 1
        grown = min(max(first, pace * task.state.nfev / 5), pace * 3000 * (min(task.dim, 30) + 4))
        size = 1.0 if move is SURVEY and task.dim <= FEW else min(1.0, self._share(move) / 0.6)
        return min(size * grown, 0.7 * remaining)

    def _charge(self, move: Move, spent: int, allowance: float, gained: bool) -> None:
        charges = self._charges
        charges[move] += max(spent, allowance) / self._share(move) * (0.1 if gained else 1)
        if not spent:  # it has nothing to work on before the next survey
            charges[move] = max(charges[move], charges[SURVEY])
