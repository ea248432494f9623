"""Evaluating in the caller's own thread."""

from typing import TypeAlias

from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.outcome import Outcome
from fastevo.run.engine import Run

SLICE = 0.1
"""The seconds of evaluation between looks at Ctrl-C, the clock and the progress bar."""

Piece: TypeAlias = tuple[int, Outcome]
"""The row of the waiting batch at which an outcome starts, and that outcome."""


class Serial:
    """With `singly`, each evaluation comes back as it ends, for a checkpoint to store.

    Attributes:
        busy: Whether evaluations are under way between steps.
    """

    def __init__(self, evaluator: Evaluator, singly: bool) -> None:
        self._evaluator = evaluator
        self._singly = singly and not evaluator.whole
        self.busy = False

    def step(self, run: Run, seconds: float) -> list[Piece]:
        """Evaluates some of the missing points, and starts on no more once `seconds` are over."""
        start, stop = run.missing[0]
        points = run.points[start : start + 1 if self._singly else stop]
        return [(start, self._evaluator(points, seconds if seconds < SLICE else SLICE))]

    def close(self) -> None:
        pass


class Sprinting(Serial):
    """For a run in which no callback or checkpoint needs to see each batch."""

    def step(self, run: Run, seconds: float) -> list[Piece]:
        loop = self._evaluator.loop
        if loop is None or run.missing != [(0, len(run.points))] or not run.task.dim:
            return super().step(run, seconds)
        return [(0, run.sprint(loop, min(seconds, SLICE)))]
