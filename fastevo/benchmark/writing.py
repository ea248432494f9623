"""Adds rows to a table on disk, so that being killed at any moment loses none that were added."""

import contextlib
import csv
import errno
import io
import os
from collections.abc import Iterable
from pathlib import Path

from fastevo.benchmark.reading import Dialect, parse
from fastevo.benchmark.rows import COLUMNS, Row, TableError, to_cells
from fastevo.run.checkpoint.lock import WriterLock

_HEADER = (",".join(COLUMNS) + "\n").encode()


class TableFile:
    """A table that one campaign has to itself. It changes only when rows are added.

    Attributes:
        rows: The rows that it had when it was opened.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        self.rows: list[Row] = []
        self._dialect, self._size, self._pending = Dialect(), 0, _HEADER.decode()
        with contextlib.ExitStack() as stack:
            try:
                self._file = stack.enter_context(io.FileIO(self.name, "a+"))
                if not os.path.isfile(self.name):
                    raise OSError(errno.EINVAL, "it is not a regular file")
                stack.callback(WriterLock(Path(self.name)).release)
            except BlockingIOError:
                raise TableError(
                    f"another campaign is writing {self.name}. Wait for it, or use another file."
                ) from None
            except OSError as error:
                name = error.filename or self.name
                raise TableError(f"cannot write the table {name}: {error.strerror}.") from None
            self._load()
            self._held = stack.pop_all()

    def _load(self) -> None:
        self._file.seek(0)
        data = self._file.readall()
        if not _HEADER.startswith(data):
            self.rows, self._dialect, self._size, ends_line = parse(data, self.name)
            self._pending = "" if ends_line else self._dialect.newline

    def add(self, rows: Iterable[Row]) -> None:
        dialect, text = self._dialect, io.StringIO()
        writer = csv.writer(text, delimiter=dialect.delimiter, lineterminator=dialect.newline)
        for row in rows:
            cells = to_cells(row, dialect.decimal)
            writer.writerow(cells.get(column, "") for column in dialect.columns)
        data = (self._pending + text.getvalue()).encode(dialect.encoding)
        try:
            self._file.truncate(self._size)  # drops a torn row
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            raise TableError(
                f"cannot add to {self.name}: {error.strerror}. Its rows are safe, and the same "
                "campaign will resume from them."
            ) from None
        self._size += len(data)
        self._pending = ""

    def close(self) -> None:
        self._held.close()
