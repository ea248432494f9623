"""Raw evaluations: those of one batch, and the bounded log from which models are fitted."""

from dataclasses import dataclass

import numpy as np

from fastevo._typing import Floats

MOST_ROWS = 2048
MOST_NUMBERS = 2**21


@dataclass(slots=True, eq=False)
class Measured:
    """What some points gave, beside their scores.

    Attributes:
        values: The objective's values, as minimised, NaN and all.
        constraints: `(n, m)`, or `(0, 0)` without constraints. A column is met where it is at most
            0 or, if `RunState.equality` marks it, within `Domain.equality_tol` of 0.
        violations: For each point, the sum of what its constraints exceed those limits by: 0 if it
            is feasible, and infinite if a constraint was NaN. Empty without constraints.
        residuals: `(n, r)`, with NaN for a point that failed; `(0, 0)` until there have been any.
    """

    values: Floats
    constraints: Floats
    violations: Floats
    residuals: Floats

    @classmethod
    def of_values(cls, values: Floats) -> "Measured":
        return cls(values, _NO_ROWS, _NO_VALUES, _NO_ROWS)


_NO_ROWS, _NO_VALUES = np.empty((0, 0)), np.empty(0)


class Log:
    """The evaluations of every search of a run, oldest first, with integers rounded.

    It holds the first `capacity` of them, so that a long run on a cheap objective pays nothing for
    it. After `follow`, it holds the latest instead. Do not change the arrays that it returns.

    Attributes:
        open: Whether it takes more.
        count: How many it has taken in all.
    """

    def __init__(self, dim: int) -> None:
        self.capacity = max(8, min(MOST_ROWS, MOST_NUMBERS // max(dim, 1)))
        self.open, self.count = True, 0
        self._following, self._held = False, 0
        self._blocks = [(np.empty((0, dim)), np.empty(0), Measured.of_values(np.empty(0)))]

    def __len__(self) -> int:
        return min(self._held, self.capacity)

    def follow(self) -> None:
        """From now on, new evaluations push out the oldest."""
        self.open = self._following = True

    def add(self, points: Floats, scores: Floats, measured: Measured) -> None:
        """Takes arrays that nothing will change."""
        self._blocks.append((points, scores, measured))
        self.count += len(scores)
        self._held += len(scores)
        self.open = self._following or self._held < self.capacity
        if self._held > 2 * self.capacity:
            self._merged()

    @property
    def points(self) -> Floats:
        return self._merged()[0]

    @property
    def scores(self) -> Floats:
        return self._merged()[1]

    @property
    def measured(self) -> Measured:
        return self._merged()[2]

    def _merged(self) -> tuple[Floats, Floats, Measured]:
        if len(self._blocks) > 1:
            points, scores, measured = zip(*self._blocks, strict=True)
            sizes, kept = [len(each) for each in scores], slice(-self.capacity, None)
            parts = (
                _stacked([getattr(each, name) for each in measured], sizes, unknown)[kept]
                for name, unknown in UNKNOWN.items()
            )
            merged = np.concatenate(points)[kept], np.concatenate(scores)[kept], Measured(*parts)
            self._blocks, self._held = [merged], len(merged[1])
        return self._blocks[0]


UNKNOWN = {"values": np.nan, "constraints": np.nan, "violations": np.inf, "residuals": np.nan}
"""What each field of `Measured` holds for a point that failed."""


def _stacked(blocks: list[Floats], sizes: list[int], unknown: float) -> Floats:
    """A run whose first evaluations fail learns only later that it has constraints or residuals."""
    last = blocks[-1]
    if not len(last):
        return last
    return np.concatenate(
        [
            block if len(block) else np.full((size, *last.shape[1:]), unknown)
            for block, size in zip(blocks, sizes, strict=True)
        ]
    )
