"""Shares a run between searches. It can pause any of them between two batches.

A `Contender` is a source of searches, such as auto's CMA-ES or the polish, and each search that it
starts is a `Turn`. The contender with the least `load` goes next, and keeps the floor for a
`quantum` of evaluations. An asynchronous run goes on asking while turns wait for their scores, and
is then given the points of the next contender in line, or of a further turn of the same one.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from fastevo._core.rng import SEED_WORDS, Random
from fastevo._typing import Floats, Words
from fastevo.search.task import Steps, Task

Filter: TypeAlias = Callable[[Task, Steps[Any]], Steps[Any]]
"""Wraps a turn's search, to change its points or to answer some of them itself."""


class Turn:
    """A search under way: the batch that it asks for, and how many rows have been `sent` out."""

    __slots__ = ("owner", "points", "sent", "steps", "task")

    def __init__(self, owner: "Contender", task: Task, steps: Steps[Any], points: Floats) -> None:
        self.owner, self.task, self.steps, self.points, self.sent = owner, task, steps, points, 0


class Contender:
    """Subclasses define `start`, and whichever else differs from one endless search.

    Attributes:
        name: What a result's details call it.
        spent: How many points of its turns have been sent out, or answered from memory.
        repeats: How many of those were answered from memory, and cost no evaluation.
        started: How many turns it has begun.
        turns: Those that are paused or waiting, oldest first.
        closing: Whether it still runs after the last generation.
        first_task: The view that its first turn gets, in place of a new one.
    """

    name = ""
    closing = False
    first_task: Task | None = None

    def __init__(self) -> None:
        self.spent = self.repeats = self.started = 0
        self.turns: list[Turn] = []

    def charge_repeats(self, count: int) -> None:
        """They count towards its share, or a search that finds nothing new would never give way."""
        self.spent += count
        self.repeats += count

    def start(self, task: Task) -> Steps[Any]:
        """The search of a new turn. It may end without a point, if it has nothing to do."""
        raise NotImplementedError

    def end(self, task: Task, result: Any) -> None:
        """Takes what a turn's search returned."""

    def may_start(self) -> bool:
        """Whether a new turn may begin. Any turns that it has are waiting for their scores."""
        return not self.turns

    def load(self) -> float:
        """Its place in the queue: the least goes next, and infinity sits out."""
        return 0.0

    def quantum(self) -> float:
        """How many evaluations it gets before the loads are compared again."""
        return math.inf

    def review(self, turn: Turn) -> bool:
        """Whether a turn that has used up its quantum has earned another, whatever the loads."""
        return False

    def due(self) -> float:
        """The count of evaluations that the run may not pass before this begins a turn."""
        return math.inf


class Scheduler:
    """
    Attributes:
        task: The view from which each turn's own is forked.
        filters: Each new turn passes through these, in order.
        starting: The contender of the newest turn.
        sent: How many evaluations the run has made or asked for.
        coming: What that will be after the batch that a `due` contender interrupts.
        review: Up to this value of `sent`, the turn that was served last keeps the floor.
    """

    def __init__(self, task: Task, seed: Words) -> None:
        self.task, self.state = task, task.state
        self.contenders: list[Contender] = []
        self.filters: list[Filter] = []
        self.sent = self.coming = task.state.nfev
        self._seeds = Random(~seed)
        self._current: Turn | None = None
        self._quantum_end = self.review = -math.inf

    def add(self, *contenders: Contender) -> None:
        """A search may add contenders while it runs. Among equal loads, the earlier goes first."""
        self.contenders += contenders
        self.reconsider()

    def reconsider(self) -> None:
        """Makes the next batch ask the contenders again when they are `due`."""
        self.review = -math.inf

    def take(self, most: float) -> tuple[Turn, int, int] | None:
        """The turn to serve next, and a range of at most so many of its rows."""
        if (turn := self.choose()) is None:
            return None
        start = turn.sent
        count = int(min(len(turn.points) - start, most))
        turn.sent += count
        turn.owner.spent += count
        self.sent += count
        return turn, start, start + count

    def resume(self, turn: Turn, scores: Floats) -> bool:
        """Sends a turn the scores of its whole batch. Returns whether it asks for another."""
        try:
            turn.points, turn.sent = turn.steps.send(scores), 0
        except StopIteration as end:
            self.finish(turn, end.value)
            return False
        return True

    def finish(self, turn: Turn, result: Any) -> None:
        """Takes what a turn's search has returned."""
        turn.owner.turns.remove(turn)
        if turn is self._current:
            self._current = None
        turn.owner.end(turn.task, result)

    def choose(self) -> Turn | None:
        """A turn with rows to send, or `None` if all are waiting and no more may begin."""
        turn = self._current if self.state.workers == 1 else None
        if turn is not None and turn.sent < len(turn.points):
            after = self.sent + len(turn.points) - turn.sent
            if after <= self.review and not self.state.generations_done:
                return turn
            if self.state.generations_done and not turn.owner.closing:
                turn = None
            elif after > self._quantum_end:
                turn = self._grant(turn) if turn.owner.review(turn) else None
        else:
            turn = None
        turn = turn or self._next_in_line()
        self.coming = self.sent + (len(turn.points) - turn.sent if turn else 0)
        due = math.inf
        for contender in self.contenders:
            wakes = self.coming > contender.due() and contender.may_start()
            if wakes and (urgent := self._begin(contender)):
                turn, self.coming = self._grant(urgent), self.sent + len(urgent.points)
            due = min(due, contender.due())
        self._current, self.review = turn, min(self._quantum_end, due)
        return turn

    def _grant(self, turn: Turn) -> Turn:
        self._quantum_end = self.sent + max(turn.owner.quantum(), len(turn.points))
        return turn

    def _next_in_line(self) -> Turn | None:
        passed: list[Contender] = []
        while True:
            count, closing = len(self.contenders), self.state.generations_done
            loads = [
                (each.load(), place, each)
                for place, each in enumerate(self.contenders)
                if each.closing or not closing
            ]
            for load, _, contender in sorted(loads):
                if load == math.inf:
                    return None
                for turn in contender.turns:
                    if turn.sent < len(turn.points):
                        return self._grant(turn)
                if contender not in passed and contender.may_start():
                    passed.append(contender)
                    begun = self._begin(contender)
                    if closing != self.state.generations_done or count != len(self.contenders):
                        break  # its first step has changed the queue
                    if begun:
                        return self._grant(begun)
            else:
                return None

    def _begin(self, contender: Contender) -> Turn | None:
        task = None if contender.started else contender.first_task
        task = task or self.task.fork(Random(self._seeds.words(np.empty(SEED_WORDS, np.uint64))))
        steps = contender.start(task)
        contender.started += 1
        self.starting = contender
        for wrap in self.filters:
            steps = wrap(task, steps)
        try:
            contender.turns.append(Turn(contender, task, steps, next(steps)))
        except StopIteration as end:
            contender.end(task, end.value)
            return None
        return contender.turns[-1]

    def close(self) -> None:
        """Ends every search, and any thread that it has."""
        for contender in self.contenders:
            for turn in contender.turns:
                turn.steps.close()
