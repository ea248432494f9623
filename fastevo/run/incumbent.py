"""Scores evaluations, and keeps the best of them."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fastevo._core import scoring
from fastevo._typing import Floats
from fastevo.evaluation.outcome import Outcome, changed_length
from fastevo.run.arguments import Setup
from fastevo.search.log import Measured
from fastevo.search.state import RunState

Rank: TypeAlias = tuple[float, float, float, int]
"""A point's score, violation, value as minimised, and index among the evaluations."""


@dataclass(slots=True, eq=False)
class Best:
    rank: Rank
    x: Floats
    fun: float
    maxcv: float
    residuals: Floats | None = None


class Scored(NamedTuple):
    scores: Floats
    best: int
    measured: Measured


class Incumbent:
    """
    Attributes:
        best: The best evaluation, in the user's terms. Among equals it is the first asked for.
        reached: The first evaluation, counted from 1, that was feasible and as good as `milestone`.
        columns: How many constraint values a point has, and how many of them are equalities.
        nfail, first_failure: How many evaluations failed, and the traceback of the first.
    """

    def __init__(self, setup: Setup, state: RunState, milestone: float | None) -> None:
        self._setup, self._state = setup, state
        unknown = np.full(setup.space.dim, np.nan)
        self.best = Best((math.inf, math.inf, math.inf, 2**63), unknown, np.nan, 0.0)
        self.milestone = -math.inf if milestone is None else setup.sign * milestone
        self.reached = 0
        self.columns: tuple[int, int] | None = None
        self._residuals: int | None = None
        self.nfail = 0
        self.first_failure: str | None = None

    def check(self, outcome: Outcome) -> None:
        """Refuses constraints or residuals whose number has changed."""
        if outcome.constraints is not None:
            columns = outcome.constraints.shape[1], outcome.equalities
            if columns != (known := self.columns or columns):
                raise ValueError(
                    f"constraints must give as many values at every point, but gave {known[0]} "
                    f"and then {columns[0]}"
                )
        if outcome.residuals is not None:
            length = outcome.residuals.shape[1]
            if length != (self._residuals or length):
                raise ValueError(changed_length(self._residuals or 0, length))

    def score(self, outcome: Outcome) -> Scored:
        self.check(outcome)
        setup, state, count = self._setup, self._state, len(outcome.values)
        measured = Measured.of_values(outcome.values if setup.sign > 0 else -outcome.values)
        violations = None
        if outcome.constraints is not None:
            width, equalities = self.columns = outcome.constraints.shape[1], outcome.equalities
            if not state.constrained:
                state.constrained, state.equality = True, np.arange(width) >= width - equalities
            excess = outcome.constraints - state.allowed
            violations = scoring.violations(excess, equalities, setup.equality_tol)
            measured.constraints, measured.violations = outcome.constraints, violations
        elif self.columns:
            measured.constraints = np.full((count, self.columns[0]), np.nan)
            measured.violations = np.full(count, np.inf)
        if outcome.residuals is not None:
            measured.residuals, self._residuals = outcome.residuals, outcome.residuals.shape[1]
        elif self._residuals:
            measured.residuals = np.full((count, self._residuals), np.nan)
        return Scored(*scoring.assess(outcome.values, violations, setup.sign), measured)

    def consider(
        self, first: int, points: Floats, inner: Floats, outcome: Outcome, scored: Scored
    ) -> None:
        """Takes the evaluations from index `first` on. `inner` is `points` as methods see them."""
        scores, index, measured = scored
        self.count_failures(outcome)
        score = scores.item(index)
        if score <= self.milestone and not 0 < self.reached <= first:
            self.reached = first + int((scores <= self.milestone).argmax()) + 1
        if score > self._state.best_score:
            return
        violation = maxcv = measured.violations.item(index) if self.columns else 0.0
        value = measured.values.item(index) if score < math.inf else math.inf
        if (rank := (score, violation, value, first + index)) >= self.best.rank:
            return
        if 0 < violation < math.inf:
            row = measured.constraints[index]
            maxcv = float(np.where(self._state.equality, np.abs(row), row).max())
        residuals = measured.residuals[index].copy() if self._residuals else None
        best = Best(rank, points[index].copy(), outcome.values.item(index), maxcv, residuals)
        self.replace(best, inner, index)

    def standing(self) -> tuple[float, float]:
        """The `fun` and `maxcv` to report. Under noise they are those of the latest estimate."""
        estimate = self._state.estimate
        if estimate is None:
            return self.best.fun, self.best.maxcv
        return self._setup.sign * estimate.value, estimate.maxcv

    def count_failures(self, outcome: Outcome) -> None:
        if outcome.failures:
            self.nfail += len(outcome.failures)
            self.first_failure = self.first_failure or outcome.failures[min(outcome.failures)]

    def replace(self, best: Best, inner: Floats, row: int) -> None:
        self.best, space = best, self._setup.space
        self._state.best_x = (
            inner[row].copy() if space.same else space.snapped(inner[row : row + 1])[0]
        )
        self._state.best_score = best.rank[0]
