"""Evaluating in the caller's own thread."""

from collections import deque

from fastevo._typing import Floats
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.outcome import Piece

SLICE = 0.1
"""The seconds of evaluation between looks at Ctrl-C, the clock and the progress bar."""


class Serial:
    """The simplest dispatcher: it is given points, and returns their evaluations in pieces.

    With `singly`, each evaluation comes back as it ends, for a checkpoint to store.

    Attributes:
        waiting: The points that were submitted and are not under way, each lot after its index.
        capacity: How many evaluations can be under way at once.
        counted: False if `capacity` is a guess, since the executor does not tell.
        busy: How many tasks are under way between two calls of `collect`.
        working: How many workers had a task during the last call.
        advice: What the user should hear about the workers, once it has been noticed.
    """

    capacity, counted = 1, True
    busy = working = 0
    advice: str | None = None

    def __init__(self, evaluator: Evaluator, singly: bool) -> None:
        self._evaluator = evaluator
        self._singly = singly and not evaluator.whole
        self.waiting: deque[tuple[int, Floats]] = deque()

    def submit(self, first: int, points: Floats) -> None:
        """Queues points, from the run's evaluation `first` on. They stay as they are until told."""
        self.waiting.append((first, points))

    def collect(self, seconds: float) -> list[Piece]:
        """Works or waits for about `SLICE` at most, and starts nothing once `seconds` are over.

        A piece lies within one submitted lot.
        """
        first, points = self.waiting.popleft()
        outcome = self._evaluator(points[:1] if self._singly else points, min(seconds, SLICE))
        if (done := len(outcome.values)) < len(points):
            self.waiting.appendleft((first + done, points[done:]))
        return [Piece(first, outcome)]

    def close(self) -> None:
        pass
