"""What evaluations give."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fastevo._typing import Floats

Loop: TypeAlias = Callable[[Floats, Floats, float], tuple[int, BaseException | None]]
"""`loop(points, values, seconds)` returns how many values it wrote, and the error that ended it."""


@dataclass(slots=True, eq=False)
class Outcome:
    """The evaluations of some consecutive points.

    Attributes:
        values: What the objective returned; NaN where it failed under `on_error="worst"`.
        constraints: `(n, m)` values that are met at or below 0, but for the last `equalities`
            columns, which are met near 0. `None` if there are none, or none could be evaluated.
        residuals: `(n, r)` vectors whose sums of squares the values are, if any is known.
        failures: By row, the traceback or the cause of each that raised, timed out or crashed.
        error: What stopped the evaluation of the point after these.
        suspects: How many points that evaluation took together, if not all the rest of their batch.
    """

    values: Floats
    constraints: Floats | None = None
    equalities: int = 0
    residuals: Floats | None = None
    failures: dict[int, str] | None = None
    error: BaseException | None = None
    suspects: int | None = None

    def __getitem__(self, rows: slice | list[int]) -> "Outcome":
        part = Outcome(self.values[rows], None, self.equalities)
        part.constraints = None if self.constraints is None else self.constraints[rows]
        part.residuals = None if self.residuals is None else self.residuals[rows]
        if self.failures:
            kept = enumerate(np.arange(len(self.values))[rows].tolist())
            part.failures = {new: self.failures[old] for new, old in kept if old in self.failures}
        return part


class Piece(NamedTuple):
    """An outcome, and the index among the run's evaluations at which it starts."""

    first: int
    outcome: Outcome


def changed_length(before: int, now: int) -> str:
    return (
        f"with residuals=True, fun must return as many residuals at every point, but their length "
        f"changed from {before} to {now}"
    )


def stack(blocks: Sequence[Floats | None], sizes: Sequence[int]) -> Floats | None:
    """The blocks' rows, with NaN for a block that is not known; `None` if none is."""
    known = next((block for block in blocks if block is not None), None)
    if known is None:
        return None
    return np.concatenate(
        [
            np.full((size, known.shape[1]), np.nan) if block is None else block
            for block, size in zip(blocks, sizes, strict=True)
        ]
    )


def join(outcomes: Sequence[Outcome]) -> Outcome:
    """The outcomes as one. Constraints and residuals that could not be evaluated become NaN."""
    if len(outcomes) == 1:
        return outcomes[0]
    sizes = [len(each.values) for each in outcomes]
    starts = itertools.accumulate(sizes, initial=0)
    return Outcome(
        np.concatenate([each.values for each in outcomes]),
        stack([each.constraints for each in outcomes], sizes),
        max(each.equalities for each in outcomes),
        stack([each.residuals for each in outcomes], sizes),
        {
            start + row: text
            for start, each in zip(starts, outcomes, strict=False)
            for row, text in (each.failures or {}).items()
        },
    )
