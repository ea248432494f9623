"""Bringing a new run to where another stopped, by telling it the same things in the same order.

A generator cannot be stored, so checkpoints and pickles hold events instead: the calls that
`Run.listeners` are told of, each as its name and arguments.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from fastevo._typing import Floats
from fastevo.evaluation.outcome import Outcome
from fastevo.run.engine import Run

Event: TypeAlias = tuple[Any, ...]


class Replay:
    """
    Attributes:
        generations: How many had ended before the last evaluations.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.generations = run, 0

    def follows(self, events: Iterable[Event]) -> bool:
        """Repeats the events, and says whether the run asked for the same points."""
        run = self.run
        for name, *arguments in events:
            if name == "change_rules":
                run.change_rules(*arguments)
            elif name == "record":
                if not self._record(*arguments):
                    return False
            elif self.reaches(arguments[0]) and run.scheduler.sent == arguments[0]:
                getattr(run, name)(*arguments[1:])
            else:
                return False
        return True

    def reaches(self, count: int) -> bool:
        """Hands out whole batches, which leave no event, until so many points have gone out."""
        while self.run.scheduler.sent < count:
            if self.run.issue() is None:
                return False
        return True

    def _record(self, first: int, points: Floats | None, outcome: Outcome) -> bool:
        run, row = self.run, 0
        while row < len(outcome.values):
            asked = run.pending.points_from(first + row) if self.reaches(first + row + 1) else None
            if asked is None:
                return False
            rows = slice(row, min(row + len(asked), len(outcome.values)))
            if points is not None and not np.array_equal(points[rows], asked[: rows.stop - row]):
                return False
            self.generations = run.generation
            run.record(first + row, outcome[rows])
            row = rows.stop
        return True
