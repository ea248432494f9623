"""The checkpoint file. docs/checkpoints.md describes its format."""

import contextlib
import json
import os
import sqlite3
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fastevo.run.checkpoint import version_1
from fastevo.run.checkpoint.blocks import Block, Entry, Kind, checksum, decode, encode, pack, unpack
from fastevo.run.checkpoint.lock import WriterLock

APPLICATION_ID = int.from_bytes(b"fEvo")
FORMAT_VERSION = 2

_TABLES = (
    "CREATE TABLE run (header TEXT, checksum INTEGER)",
    "CREATE TABLE tally (evaluations INTEGER, seconds REAL, checksum INTEGER)",
    "CREATE TABLE evaluations (first INTEGER PRIMARY KEY, count INTEGER, equalities INTEGER,"
    " x BLOB, fun BLOB, constraints BLOB, checksum INTEGER)",
)
_FROM_VERSION_1 = (
    "ALTER TABLE evaluations ADD COLUMN residuals BLOB",
    "ALTER TABLE evaluations ADD COLUMN failures BLOB",
    "CREATE TABLE events (position INTEGER PRIMARY KEY, entries BLOB, checksum INTEGER)",
)
_BLOCK_TYPES = int, int, int, bytes, bytes, *[bytes | None] * 3, int
_ROW_BYTES = 2**22
_CACHED_ROWS = 16
_WAIT = 60.0  # seconds for a reader or a commit to end


class CheckpointError(OSError, ValueError):
    """A checkpoint cannot be used or written. What it held before is still in it."""


def _tally_checksum(evaluations: int, seconds: float) -> int:
    return zlib.crc32(struct.pack("<qd", evaluations, seconds))


class Journal:
    """An open checkpoint. A writer keeps other writers out until it closes or dies.

    A file of format 1 reads as one of format 2, and becomes one when it is first written to.

    Attributes:
        header: What run this is; empty in a new file.
        evaluations, seconds: How many evaluations are stored, and how long the run has taken.
        position: The row that `append` gives its events. The writer moves it on.
    """

    def __init__(self, path: Any, write: bool) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f"checkpoint must be the path of a file, not {path!r}")
        self.path = Path(path).expanduser().absolute()
        self.header: dict[str, Any] = {}
        self.evaluations, self.seconds, self.position = 0, 0.0, 0
        self._version, self._cache = 0, list[Block]()
        if not self.path.parent.is_dir():
            raise self.error(f"cannot be opened: the folder {self.path.parent} does not exist")
        if not (self.path.is_file() or (write and not self.path.exists())):
            raise self.error("is not a file" if self.path.exists() else "does not exist")
        self._closers = contextlib.ExitStack()
        try:
            if write:
                self._closers.callback(self._lock().release)
            with self._explained():
                uri = f"{self.path.as_uri()}?mode={'rwc' if write else 'rw'}"
                self._db = sqlite3.connect(
                    uri, timeout=_WAIT, isolation_level=None, check_same_thread=False, uri=True
                )
                self._closers.callback(self._db.close)
                self._open(write)
        except BaseException:
            self.close()
            raise

    def _lock(self) -> WriterLock:
        try:
            return WriterLock(self.path)
        except BlockingIOError:
            raise self._in_use() from None
        except OSError as error:
            raise self.error(
                f"cannot be opened ({error.strerror}): check its permissions"
            ) from None

    @property
    def dim(self) -> int:
        return len(self.header.get("bounds", ()))

    def error(self, fault: str) -> CheckpointError:
        return CheckpointError(f"the checkpoint {self.path} {fault}")

    def _damaged(self, detail: object) -> CheckpointError:
        return self.error(f"is damaged ({detail}): restore a copy, or use another path")

    def _in_use(self) -> CheckpointError:
        return self.error("is in use by another run: wait, or use another path")

    def _foreign(self) -> CheckpointError:
        return CheckpointError(f"{self.path} is not a fastevo checkpoint: use another path")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.ProgrammingError, sqlite3.InterfaceError):
            raise  # a fault of the caller's, not of the file's
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in {sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED}:
                raise self._in_use() from None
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
        except UnicodeDecodeError as error:  # SQLite's own message quotes the damaged bytes
            raise self._damaged("a record cannot be read") from error

    def _rows(self, query: str, types: Sequence[Any], *limits: int) -> Iterator[tuple[Any, ...]]:
        """The rows of a query. A column of SQLite holds any type, so damage can change it."""
        for row in self._db.execute(query, limits):
            if len(row) != len(types) or not all(map(isinstance, row, types)):
                raise self._damaged("a record cannot be read")
            yield row

    def _only_row(self, query: str, *types: type) -> tuple[Any, ...]:
        if len(rows := list(self._rows(query, types))) != 1:
            raise self._damaged("its header is missing")
        return rows[0]

    def _pragma(self, text: str) -> Any:
        return (self._db.execute(f"PRAGMA {text}").fetchone() or [None])[0]

    def _open(self, write: bool) -> None:
        self._pragma("trusted_schema = OFF")
        if self._pragma("page_count") == 0:  # new, or killed before its first commit
            if self.path.stat().st_size > 0 or not write:
                raise self._foreign()
        elif self._pragma("application_id") != APPLICATION_ID:
            raise self._foreign()
        else:
            if not write:  # a reader sees one moment of a run that is going
                self._db.execute("BEGIN")
            self._verify()

    def _verify(self) -> None:
        self._version = self._pragma("user_version")
        if not 1 <= self._version <= FORMAT_VERSION:
            raise self.error(
                f"has format version {self._version}, and this release reads versions up to "
                f"{FORMAT_VERSION}: upgrade fastevo"
            )
        if self.path.stat().st_size < self._pragma("page_count") * self._pragma("page_size"):
            raise self._damaged("it is cut short")
        if (verdict := self._pragma("quick_check(1)")) != "ok":
            raise self._damaged(verdict.splitlines()[-1])
        header, total = self._only_row("SELECT CAST(header AS BLOB), checksum FROM run", bytes, int)
        *tally, tally_checksum = self._only_row("SELECT * FROM tally", int, float, int)
        if zlib.crc32(header) != total or _tally_checksum(*tally) != tally_checksum:
            raise self._damaged("its header fails its checksum")
        self.header = json.loads(header)
        self.evaluations, self.seconds = tally
        if self._version > 1:
            (self.position,) = self._only_row("SELECT MAX(position) + 1 FROM events", int)
        entries = self.entries()
        told = sum(each.size for each in entries if each.kind in (Kind.TOLD, Kind.ADOPTED))
        stored = sum(len(block.points) for block in self.blocks())
        stages = sum(each.kind == Kind.STAGE for each in entries)
        if not stored == told == self.evaluations or stages != len(self.header["stages"]):
            raise self._damaged("some evaluations are missing")

    def blocks(self, where: str = "ORDER BY first", *limits: int) -> Iterator[Block]:
        """The stored evaluations, in the order of their indices."""
        if not self.header:
            return
        added = "residuals, failures" if self._version > 1 else "NULL, NULL"
        columns = f"first, count, equalities, x, fun, constraints, {added}, checksum"
        with self._explained():
            query = f"SELECT {columns} FROM evaluations {where}"
            for *row, total in self._rows(query, _BLOCK_TYPES, *limits):
                if checksum(*row) != total:
                    raise self._damaged("some evaluations fail their checksum")
                yield decode(*row)

    def _holder(self, index: int) -> Block:
        for block in self._cache:
            if block.first <= index < block.end:
                return block
        for block in self.blocks("WHERE first <= ? ORDER BY first DESC LIMIT 1", index):
            if index < block.end:
                self._cache = [block, *self._cache[:_CACHED_ROWS]]
                return block
        raise self._damaged("some evaluations are missing")

    def between(self, first: int, end: int) -> Iterator[Block]:
        while first < end:
            block = self._holder(first)
            yield block.part(first - block.first, end - block.first)
            first = block.end

    @property
    def end(self) -> int:
        """The index after the last stored evaluation. Workers may have left gaps before it."""
        return max((block.end for block in self.blocks("ORDER BY first DESC LIMIT 1")), default=0)

    def entries(self) -> list[Entry]:
        """The run's events, in order."""
        with self._explained():
            if self._version == 1:
                spans = self._rows("SELECT first, count FROM evaluations ORDER BY first", [int] * 2)
                return version_1.entries(self.header["stages"], spans)
            found = []
            query = "SELECT * FROM events ORDER BY position"
            for position, data, total in self._rows(query, [int, bytes, int]):
                if checksum(position, 0, 0, data) != total:
                    raise self._damaged("some events fail their checksum")
                found += unpack(data)
            return found

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            if self._version < FORMAT_VERSION:
                self._upgrade()
            yield
        self._version = FORMAT_VERSION

    def _upgrade(self) -> None:
        if self._pragma("user_version") == FORMAT_VERSION:
            return
        earlier = self.entries() if self.header else []
        if not self.header:
            self._pragma(f"application_id = {APPLICATION_ID}")
            for table in _TABLES:
                self._db.execute(table)
            self._db.execute("INSERT INTO tally VALUES (0, 0.0, ?)", [_tally_checksum(0, 0.0)])
        for change in _FROM_VERSION_1:
            self._db.execute(change)
        self._pragma(f"user_version = {FORMAT_VERSION}")
        self._insert_entries(-1, earlier)

    def _insert_entries(self, position: int, entries: Sequence[Entry]) -> None:
        if data := pack(list(entries)):
            row = position, data, checksum(position, 0, 0, data)
            self._db.execute("INSERT OR REPLACE INTO events VALUES (?, ?, ?)", row)

    def write_header(self, header: dict[str, Any], entries: Sequence[Entry] = ()) -> None:
        text = json.dumps(header)
        with self._transaction():
            self._db.execute("DELETE FROM run")
            self._db.execute("INSERT INTO run VALUES (?, ?)", [text, zlib.crc32(text.encode())])
            self._insert_entries(self.position, entries)
        self.header, self.position = header, self.position + 1

    def append(
        self, blocks: Sequence[Block], entries: Sequence[Entry], evaluations: int, seconds: float
    ) -> None:
        """Stores all of it or none, with the new totals. Repeating a call is harmless."""
        size = _ROW_BYTES // (8 * self.dim) + 1
        parts = (b.part(at, at + size) for b in blocks for at in range(0, len(b.points), size))
        columns = "first, count, equalities, x, fun, constraints, residuals, failures, checksum"
        with self._transaction():
            insert = f"INSERT OR REPLACE INTO evaluations ({columns}) VALUES ({', '.join('?' * 9)})"
            self._db.executemany(insert, map(encode, parts))
            self._insert_entries(self.position, entries)
            tally = evaluations, seconds, _tally_checksum(evaluations, seconds)
            self._db.execute("UPDATE tally SET (evaluations, seconds, checksum) = (?, ?, ?)", tally)

    def close(self) -> None:
        self._closers.close()
