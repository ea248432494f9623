"""The records of a checkpoint, and their bytes. docs/checkpoints.md describes the format."""

import json
import struct
import zlib
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from fastevo._typing import Floats
from fastevo.evaluation.outcome import Outcome, join


class Kind(IntEnum):
    TOLD = 1
    ASKED = 2
    ADOPTED = 3
    STAGE = 4


class Entry(NamedTuple):
    """An event about `size` evaluations from index `first` on. A stage has its index as `size`."""

    kind: int
    first: int
    size: int
    workers: int = 0


class Block(NamedTuple):
    """Consecutive evaluations, from the one of index `first` on."""

    first: int
    points: Floats
    outcome: Outcome

    @property
    def end(self) -> int:
        return self.first + len(self.points)

    def part(self, start: int, stop: int) -> "Block":
        return Block(self.first + start, self.points[start:stop], self.outcome[start:stop])


def joined(blocks: list[Block]) -> Block:
    points = np.concatenate([block.points for block in blocks])
    return Block(blocks[0].first, points, join([block.outcome for block in blocks]))


def merged(blocks: list[Block]) -> list[Block]:
    """The same evaluations in as few blocks as can be."""
    runs: list[list[Block]] = []
    for block in sorted(blocks, key=lambda block: block.first):
        if runs and runs[-1][-1].end == block.first:
            runs[-1].append(block)
        else:
            runs.append([block])
    return [joined(run) for run in runs]


def checksum(first: int, count: int, equalities: int, *blobs: bytes | None) -> int:
    total = zlib.crc32(struct.pack("<3q", first, count, equalities))
    for blob in blobs:
        total = zlib.crc32(blob or b"", total)
    return total


def encode(block: Block) -> tuple[Any, ...]:
    outcome = block.outcome
    arrays = block.points, outcome.values, outcome.constraints, outcome.residuals
    blobs = [None if a is None else a.astype("<f8", copy=False).tobytes() for a in arrays]
    failures = json.dumps(outcome.failures).encode() if outcome.failures else None
    row: Any = block.first, len(block.points), outcome.equalities, *blobs, failures
    return *row, checksum(*row)


def decode(first: int, count: int, equalities: int, x: bytes, fun: bytes, *rest: Any) -> Block:
    def array(blob: bytes) -> Floats:
        return np.frombuffer(blob, "<f8").astype(np.float64).reshape(count, len(blob) // 8 // count)

    constraints, residuals = (None if blob is None else array(blob) for blob in rest[:2])
    failures = {int(row): str(text) for row, text in json.loads(rest[2] or "{}").items()}
    outcome = Outcome(array(fun).reshape(count), constraints, equalities, residuals, failures)
    return Block(first, array(x), outcome)


def pack(entries: list[Entry]) -> bytes:
    return np.array(entries, "<i8").tobytes()


def unpack(data: bytes) -> list[Entry]:
    return [Entry(*row) for row in np.frombuffer(data, "<i8").reshape(-1, 4).tolist()]
