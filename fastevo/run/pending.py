"""The points that wait for values. Each is known by its index among the run's evaluations."""

import bisect
import dataclasses
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fastevo._typing import Floats
from fastevo.evaluation.outcome import Outcome
from fastevo.search.scheduler import Turn


class Order(NamedTuple):
    """Points to evaluate, in the user's variables, from the one of index `first` on."""

    first: int
    points: Floats


@dataclass(slots=True, eq=False)
class Batch:
    """What a turn asked for, as it sees them and as the user does, and the answers by first row."""

    turn: Turn
    inner: Floats
    points: Floats
    unanswered: int
    pieces: dict[int, Outcome] = field(default_factory=dict)
    asynchronous: bool = False


@dataclass(slots=True, eq=False)
class Lot:
    """Consecutive rows of a batch that are out.

    Attributes:
        asked_at: How many evaluations had ended when an asynchronous run asked for it.
        late: Whether the run has stopped waiting. Its value still counts, but no search sees it.
    """

    batch: Batch
    row: int
    count: int
    asked_at: int | None = None
    late: bool = False
    back: bool = False

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.count)


class Pending:
    """
    Attributes:
        count: How many points are out.
        in_step: How many of them were not asked for asynchronously.
        flight: How many evaluations end, lately, while one asynchronous point is out; at first 0.
    """

    def __init__(self) -> None:
        self._lots: dict[int, Lot] = {}
        self._firsts: list[int] = []
        self._timed: deque[Lot] = deque()
        self.count = self.in_step = 0
        self.flight = 0.0

    def add(self, first: int, lot: Lot) -> Order:
        """An asynchronous lot holds one point."""
        self._lots[first] = lot
        bisect.insort(self._firsts, first)
        self.count += lot.count
        if lot.asked_at is not None:
            self._timed.append(lot)
        else:
            self.in_step += lot.count
        return Order(first, lot.batch.points[lot.rows])

    def _holder(self, index: int) -> int | None:
        place = bisect.bisect_right(self._firsts, index) - 1
        if place < 0 or index >= (first := self._firsts[place]) + self._lots[first].count:
            return None
        return first

    def points_from(self, index: int) -> Floats | None:
        """The point of this index and the rest of its lot, if it is out."""
        if (first := self._holder(index)) is None:
            return None
        lot = self._lots[first]
        return lot.batch.points[lot.row + index - first : lot.row + lot.count]

    def orders(self, since: int = 0, in_step: bool = False) -> Iterator[Order]:
        for first in self._firsts[bisect.bisect_left(self._firsts, since) :]:
            if (lot := self._lots[first]).asked_at is None or not in_step:
                yield Order(first, lot.batch.points[lot.rows])

    def remove(self, index: int, count: int, nfev: int) -> Lot:
        """Takes these points out of their lot, and returns them as one."""
        first = index if index in self._lots else self._holder(index)
        assert first is not None
        lot = self._lots.pop(first)
        del self._firsts[bisect.bisect_left(self._firsts, first)]
        self.count -= lot.count
        if lot.asked_at is not None:
            lot.back, flight = True, self.flight or self.count + 1
            self.flight = flight + (nfev + 1 - lot.asked_at - flight) / (2 * flight + 2)
            return lot
        self.in_step -= lot.count
        if count == lot.count:
            return lot
        before, after = index - first, first + lot.count - index - count
        if before:
            self.add(first, Lot(lot.batch, lot.row, before))
        if after:
            self.add(index + count, Lot(lot.batch, lot.row + before + count, after))
        return dataclasses.replace(lot, row=lot.row + before, count=count)

    def overdue(self, asked_by: int) -> Iterator[Lot]:
        """Marks as late the lots that have been out since so many evaluations had ended."""
        while self._timed and (self._timed[0].asked_at or 0) <= asked_by:
            if not (lot := self._timed.popleft()).back:
                lot.late = True
                yield lot


class Lookup:
    """Finds the points that are out by their coordinates."""

    def __init__(self, pending: Pending) -> None:
        self._pending, self._end = pending, 0
        self._indices: dict[bytes, deque[int]] = {}

    def _still_out(self, x: Floats) -> deque[int]:
        for first, points in self._pending.orders(self._end):
            for index, point in enumerate(points + 0.0, first):
                self._indices.setdefault(point.tobytes(), deque()).append(index)
            self._end = first + len(points)
        indices = self._indices.get((x + 0.0).tobytes(), deque())
        while indices and self._pending.points_from(indices[0]) is None:
            indices.popleft()
        return indices

    def holds(self, x: Floats) -> bool:
        return bool(self._still_out(x))

    def take(self, x: Floats) -> int | None:
        """The index of the oldest point that is out and equals `x`."""
        indices = self._still_out(x)
        if len(indices) <= 1:
            self._indices.pop((x + 0.0).tobytes(), None)
        return indices.popleft() if indices else None
