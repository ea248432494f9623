"""The checkpoint file. docs/checkpoints.md describes its format."""

import contextlib
import json
import os
import sqlite3
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastevo._typing import Floats
from fastevo.evaluation.outcome import Outcome

APPLICATION_ID = int.from_bytes(b"fEvo")
FORMAT_VERSION = 1

_TABLES = (
    "CREATE TABLE run (header TEXT, checksum INTEGER)",
    "CREATE TABLE tally (evaluations INTEGER, seconds REAL, checksum INTEGER)",
    "CREATE TABLE evaluations (first INTEGER PRIMARY KEY, count INTEGER, equalities INTEGER,"
    " x BLOB, fun BLOB, constraints BLOB, checksum INTEGER)",
)
_ROW_BYTES = 2**22


class CheckpointError(OSError, ValueError):
    """A checkpoint cannot be used or written. What it held before is still in it."""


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


def _checksum(first: int, count: int, equalities: int, *blobs: bytes | None) -> int:
    total = zlib.crc32(struct.pack("<3q", first, count, equalities))
    for blob in blobs:
        total = zlib.crc32(blob or b"", total)
    return total


def _tally_checksum(evaluations: int, seconds: float) -> int:
    return zlib.crc32(struct.pack("<qd", evaluations, seconds))


def _encode(block: Block) -> tuple[Any, ...]:
    arrays = block.points, block.outcome.values, block.outcome.constraints
    blobs = [
        None if array is None else array.astype("<f8", copy=False).tobytes() for array in arrays
    ]
    row: Any = block.first, len(block.points), block.outcome.equalities, *blobs
    return *row, _checksum(*row)


def _decode(
    first: int, count: int, equalities: int, x: bytes, fun: bytes, g: bytes | None
) -> Block:
    def array(blob: bytes) -> Floats:
        return np.frombuffer(blob, "<f8").astype(np.float64).reshape(count, len(blob) // 8 // count)

    outcome = Outcome(array(fun).reshape(count), None if g is None else array(g), equalities)
    return Block(first, array(x), outcome)


class Journal:
    """An open checkpoint. A writer holds SQLite's exclusive lock until it closes or dies.

    Attributes:
        header: What run this is; empty in a new file.
        evaluations, seconds: How many evaluations are stored, and how long the run has taken.
    """

    def __init__(self, path: Any, write: bool) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f"checkpoint must be the path of a file, not {path!r}")
        self.path = Path(path).expanduser().absolute()
        self.header: dict[str, Any] = {}
        self.evaluations, self.seconds = 0, 0.0
        if not self.path.parent.is_dir():
            raise self.error(f"cannot be opened: the folder {self.path.parent} does not exist")
        if not (self.path.is_file() or (write and not self.path.exists())):
            raise self.error("is not a file" if self.path.exists() else "does not exist")
        with self._explained():
            uri = f"{self.path.as_uri()}?mode={'rwc' if write else 'rw'}"
            self._db = sqlite3.connect(uri, 0.2, 0, None, check_same_thread=False, uri=True)
        try:
            with self._explained():
                self._open(write)
        except BaseException:
            self._db.close()
            raise

    @property
    def dim(self) -> int:
        return len(self.header.get("bounds", ()))

    def error(self, fault: str) -> CheckpointError:
        return CheckpointError(f"the checkpoint {self.path} {fault}")

    def _damaged(self, detail: object) -> CheckpointError:
        return self.error(f"is damaged ({detail}): restore a copy, or use another path")

    def _foreign(self) -> CheckpointError:
        return CheckpointError(f"{self.path} is not a fastevo checkpoint: use another path")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in {sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED}:
                raise self.error("is in use by another run: wait, or use another path") from None
            if code == sqlite3.SQLITE_NOTADB:
                raise self._foreign() from None
            if code in {sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR}:
                raise self.error(
                    f"cannot be written ({error}). If the disk is full, make space and run again: "
                    "what was stored before is kept"
                ) from None
            if code in {sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM}:
                raise self.error(f"cannot be opened ({error}): check its permissions") from None
            raise self._damaged(error) from None
        except CheckpointError:
            raise
        except (TypeError, ValueError, ZeroDivisionError, struct.error) as error:
            raise self._damaged("a record cannot be read") from error

    def _pragma(self, text: str) -> Any:
        return (self._db.execute(f"PRAGMA {text}").fetchone() or [None])[0]

    def _open(self, write: bool) -> None:
        self._pragma("trusted_schema = OFF")
        if self._pragma("page_count") == 0:  # new, or killed before its first commit
            if self.path.stat().st_size > 0 or not write:
                raise self._foreign()
        elif self._pragma("application_id") != APPLICATION_ID:
            raise self._foreign()
        if write:
            self._pragma("locking_mode = EXCLUSIVE")
        # This transaction lasts until the first write, so a refusal leaves the file untouched.
        self._db.execute("BEGIN EXCLUSIVE" if write else "BEGIN")
        if self._pragma("application_id") != APPLICATION_ID:
            return
        if (version := self._pragma("user_version")) != FORMAT_VERSION:
            raise self.error(
                f"has format version {version}, and this release reads version {FORMAT_VERSION}: "
                "upgrade fastevo"
            )
        if (verdict := self._pragma("quick_check(1)")) != "ok":
            raise self._damaged(verdict.splitlines()[-1])
        ((header, checksum),) = self._db.execute("SELECT CAST(header AS BLOB), checksum FROM run")
        ((*tally, tally_checksum),) = self._db.execute("SELECT * FROM tally")
        if zlib.crc32(header) != checksum or _tally_checksum(*tally) != tally_checksum:
            raise self._damaged("its header fails its checksum")
        self.header = json.loads(header)
        self.evaluations, self.seconds = tally
        if sum(len(block.points) for block in self.blocks()) != self.evaluations:
            raise self._damaged("some evaluations are missing")

    def blocks(self, since: int = 0, backwards: bool = False) -> Iterator[Block]:
        """The stored evaluations from index `since` on, which must be the start of a row."""
        if not self.header:
            return
        query = f"SELECT * FROM evaluations WHERE first >= ? ORDER BY first {'DESC' * backwards}"
        with self._explained():
            for *row, checksum in self._db.execute(query, [since]):
                if _checksum(*row) != checksum:
                    raise self._damaged("some evaluations fail their checksum")
                yield _decode(*row)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._db:
            if not self._db.in_transaction:
                self._db.execute("BEGIN")
            yield

    def write_header(self, header: dict[str, Any]) -> None:
        text = json.dumps(header)
        with self._transaction():
            if not self.header:
                self._pragma(f"application_id = {APPLICATION_ID}")
                self._pragma(f"user_version = {FORMAT_VERSION}")
                for table in _TABLES:
                    self._db.execute(table)
                self._db.execute("INSERT INTO tally VALUES (0, 0.0, ?)", [_tally_checksum(0, 0.0)])
            self._db.execute("DELETE FROM run")
            self._db.execute("INSERT INTO run VALUES (?, ?)", [text, zlib.crc32(text.encode())])
        self.header = header

    def append(self, blocks: Sequence[Block], evaluations: int, seconds: float) -> None:
        """Stores all of `blocks` or none, with the new totals. Repeating a call is harmless."""
        size = _ROW_BYTES // (8 * self.dim) + 1
        parts = (b.part(at, at + size) for b in blocks for at in range(0, len(b.points), size))
        with self._transaction():
            insert = "INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?)"
            self._db.executemany(insert, map(_encode, parts))
            tally = evaluations, seconds, _tally_checksum(evaluations, seconds)
            self._db.execute("UPDATE tally SET (evaluations, seconds, checksum) = (?, ?, ?)", tally)

    def close(self) -> None:
        self._db.close()
