"""Where every variable is discrete: no point is paid for twice, and the run ends with the last."""

import dataclasses
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from fastevo._core import box
from fastevo._typing import Floats
from fastevo.search.log import UNKNOWN, Measured
from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.task import Steps, Task
from fastevo.space.box import Space

MOST_POINTS = 2**19
MOST_NUMBERS = 2**24
"""The memory holds the latest points, as many as both limits allow."""
MOST_FREE_BATCHES = 16
"""After so many batches of known points, a new point is evaluated, so that the run moves on."""
TRIES = 16
"""How many neighbours of the best point, and how many random points, may be that new one."""
FREE_ENDING = 20_000
"""How many known points `find_optima` may ask for after the last new one, to sort them out."""


class Memory:
    """What each point gave, by a hash of the point as the objective saw it."""

    def __init__(self) -> None:
        self.rows: dict[int, int] = {}
        self._keys: list[int] = []
        self._tables: dict[str, Floats] = {}
        self._capacity, self._next = MOST_POINTS, 0

    def add(self, keys: list[int], scores: Floats, measured: Measured) -> None:
        given = {name: getattr(measured, name) for name in UNKNOWN} | {"scores": scores}
        if not self._keys:
            width = sum(array.size for array in given.values()) // len(keys)
            self._capacity = min(MOST_POINTS, MOST_NUMBERS // width + 1)
        rows = [self._row_for(key) for key in keys]
        for name, array in given.items():
            if not len(array):
                continue
            table = self._tables.get(name, array[:0])
            if len(table) < len(self._keys):
                shape = min(2 * len(self._keys), self._capacity) - len(table), *array.shape[1:]
                table = np.concatenate([table, np.full(shape, UNKNOWN.get(name, np.inf))])
            table[rows], self._tables[name] = array, table

    def _row_for(self, key: int) -> int:
        if (row := self.rows.get(key)) is None:
            row = self.rows[key] = self._next
            self._next = (row + 1) % self._capacity
            if row < len(self._keys):
                del self.rows[self._keys[row]]
            self._keys[row : row + 1] = [key]
        return row

    def recall(self, keys: list[int]) -> tuple[Floats, Measured]:
        """A point that is not known, because it is still out, scores as a failure."""
        rows = np.array([self.rows.get(key, -1) for key in keys])
        found = {"scores": np.full(len(keys), np.inf), "values": np.full(len(keys), np.nan)}
        for name, table in self._tables.items():
            found[name] = table[rows]
            found[name][rows < 0] = UNKNOWN.get(name, np.inf)
        scores = found.pop("scores")
        return scores, dataclasses.replace(Measured.of_values(scores), **found)


class Repeats:
    """Sees every evaluation of a run. As a filter, it answers the points that it has seen.

    Args:
        free_ending: Whether the search goes on for a while once there is nothing left to pay for.
    """

    def __init__(self, scheduler: Scheduler, space: Space, free_ending: bool) -> None:
        self._scheduler, self._space, self._memory = scheduler, space, Memory()
        self._out: set[int] = set()
        self._free_batches, self._ending = 0, FREE_ENDING * free_ending
        self._listed = self._every_point()

    @staticmethod
    def _keys(points: Floats) -> list[int]:
        packed, size = (points + 0.0).tobytes(), 8 * points.shape[1]
        return [hash(packed[at : at + size]) for at in range(0, len(packed), size)]

    @property
    def _exhausted(self) -> bool:
        return len(self._memory.rows) >= self._space.size

    def observe(self, points: Floats, scores: Floats, measured: Measured) -> None:
        """Takes evaluations, in the user's variables."""
        self._memory.add(keys := self._keys(points), scores, measured)
        self._out.difference_update(keys)
        if self._exhausted and not (self._ending and self._scheduler.filters):
            self._scheduler.state.stop = "exhausted"

    def _new_rows(self, keys: list[int]) -> list[int]:
        known, out = self._memory.rows, self._out
        first = {key: row for row, key in reversed(list(enumerate(keys)))}
        return sorted(row for key, row in first.items() if key not in known and key not in out)

    def __call__(self, task: Task, steps: Steps[Any]) -> Steps[Any]:
        return self._filtered(self._scheduler.starting, task, steps)

    def _filtered(self, owner: Contender, task: Task, steps: Steps[Any]) -> Steps[Any]:
        with closing(steps):
            try:
                points = next(steps)
                while task.state.stop is None:
                    box.clip(points, task.domain.low, task.domain.high)
                    rows = self._new_rows(keys := self._keys(self._space.expand(points)))
                    if rows:
                        self._out.update(keys[row] for row in rows)
                        self._free_batches = 0
                        yield points[rows]
                    elif not (yield from self._move_on(task, len(points))):
                        break
                    task.spent += len(keys) - len(rows)
                    owner.charge_repeats(len(keys) - len(rows))
                    scores, task.last = self._memory.recall(keys)
                    points = steps.send(scores)
            except StopIteration as end:
                return end.value
        return None

    def _move_on(self, task: Task, count: int) -> Steps[bool]:
        """Keeps a search that asks for known points alone from going on for ever."""
        if self._exhausted:
            self._ending -= count
            if self._ending <= 0:
                task.state.stop = "exhausted"
            return self._ending > 0
        self._free_batches += 1
        if self._free_batches < MOST_FREE_BATCHES and not task.state.generations_done:
            return True
        self._free_batches = 0
        for points in self._candidates(task):
            for row in self._new_rows(keys := self._keys(self._space.expand(points)))[:1]:
                self._out.add(keys[row])
                yield points[row : row + 1].copy()
                return True
        return False  # all that is left is out

    def _candidates(self, task: Task) -> Iterator[Floats]:
        low, high = task.domain.low, task.domain.high
        anywhere = box.sample(task.random, low, high, np.empty((TRIES, task.dim)))
        shares, signs = task.random.uniform(np.empty((2, TRIES, task.dim)))
        steps = np.where(task.integer, np.sign(signs - 0.5), (signs - 0.5) * task.width / 10)
        moved = np.where(task.domain.unordered, anywhere, task.state.best_x + steps)
        yield np.where(shares < 2 / task.dim, moved, task.state.best_x).clip(low, high)
        yield anywhere
        while (point := next(self._listed, None)) is not None:
            yield point

    def _every_point(self) -> Iterator[Floats]:
        for index in range(int(min(self._space.size, 2**62))):
            yield self._space.numbered(index)
