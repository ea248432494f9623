"""What evaluations give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fastevo._typing import Floats

Loop: TypeAlias = Callable[[Floats, Floats, float], tuple[int, BaseException | None]]
"""`loop(points, values, seconds)` returns how many values it wrote, and the error that ended it."""

Rank: TypeAlias = tuple[float, float, float, int]
"""A point's score, violation, value as minimised, and index among the evaluations."""


@dataclass(slots=True, eq=False)
class Best:
    rank: Rank
    x: Floats
    fun: float
    maxcv: float


@dataclass(slots=True, eq=False)
class Outcome:
    """The evaluations of some consecutive points.

    Attributes:
        values: What the objective returned; NaN where it failed under `on_error="worst"`.
        constraints: `(n, m)` values that are met at or below 0, but for the last `equalities`
            columns, which are met near 0. `None` if there are none, or none could be evaluated.
        error: What stopped the evaluation of the point after these.
    """

    values: Floats
    constraints: Floats | None = None
    equalities: int = 0
    error: BaseException | None = None

    def __getitem__(self, rows: slice | list[int]) -> "Outcome":
        constraints = None if self.constraints is None else self.constraints[rows]
        return Outcome(self.values[rows], constraints, self.equalities)


def join(outcomes: Sequence[Outcome]) -> Outcome:
    """The outcomes as one. Constraints that could not be evaluated become NaN."""
    if len(outcomes) == 1:
        return outcomes[0]
    joined = Outcome(np.concatenate([each.values for each in outcomes]))
    for known in outcomes:
        if known.constraints is not None:
            width = known.constraints.shape[1]
            blocks = [
                np.full((len(each.values), width), np.nan)
                if each.constraints is None
                else each.constraints
                for each in outcomes
            ]
            joined.constraints, joined.equalities = np.concatenate(blocks), known.equalities
            break
    return joined
