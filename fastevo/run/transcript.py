"""Copying a run, from the events that it was told."""

import io
import pickle
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from fastevo.run.arguments import Setup
from fastevo.run.engine import Run
from fastevo.run.replay import Event, Replay

_IN_MEMORY = 2**23
CANNOT_REPLAY = (
    "this Optimizer was pickled by another release of fastevo or on another kind of processor, "
    "where it asked for other points. A checkpoint moves between them"
)


class Copy(NamedTuple):
    setup: Setup
    events: bytes
    position: tuple[int, int]


def _position(run: Run) -> tuple[int, int]:
    """How many points have gone out, and a checksum of the best and those that are out."""
    total = zlib.crc32(run.incumbent.best.x.tobytes())
    for order in run.pending.orders():
        total = zlib.crc32(order.points.tobytes(), total)
    return run.scheduler.sent, total


def _events(packed: bytes) -> Iterator[Event]:
    stream = io.BytesIO(packed)
    while stream.tell() < len(packed):
        yield pickle.load(stream)


class Transcript:
    """The events of the latest run of `start`, without the points that it asked for.

    A long transcript moves to a temporary file.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def start(self, setup: Setup) -> Run:
        self._file.seek(0)
        self._file.truncate()
        run = Run(setup)
        run.listeners.append(self._note)
        return run

    def _note(self, name: str, *arguments: Any) -> None:
        if name == "record":
            arguments = arguments[0], None, arguments[2]
        self._file.write(pickle.dumps((name, *arguments)))

    def copy(self, run: Run) -> Copy:
        self._file.seek(0)
        return Copy(run.setup, self._file.read(), _position(run))

    def restore(self, copy: Copy) -> Run:
        replay = Replay(run := self.start(copy.setup))
        same = replay.follows(_events(copy.events)) and replay.reaches(copy.position[0])
        if not same or _position(run) != copy.position:
            raise pickle.UnpicklingError(CANNOT_REPLAY)
        return run
