"""Reads a table's bytes, as fastevo wrote them or as a spreadsheet saved them again."""

import codecs
import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from fastevo.benchmark.rows import COLUMNS, FORMAT, REAL_COLUMNS, Row, TableError, from_cells

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DELIMITERS = ",;\t|"


class Dialect(NamedTuple):
    """How a file spells its rows, so that more can be added in the same way."""

    encoding: str = "utf-8"
    delimiter: str = ","
    decimal: str = "."
    newline: str = "\n"
    columns: tuple[str, ...] = COLUMNS


class Contents(NamedTuple):
    """A file's rows, how many of its bytes precede a torn last row, and if those end a line."""

    rows: list[Row]
    dialect: Dialect
    size: int
    ends_line: bool


def parse(data: bytes, name: str) -> Contents:
    text, encoding = _decode(data, name)
    lines = io.StringIO(text, newline="").readlines()
    start, dialect = _find_header(lines, name)
    if len(lines) > start and _is_torn(lines[-1], dialect):
        lines.pop()
    records = dict(_records(lines, start, dialect, name))
    dialect = dialect._replace(encoding=encoding, decimal=_decimal_mark(list(records.values())))

    rows: list[Row] = []
    lines_of: dict[object, int] = {}
    for number, cells in records.items():
        try:
            row = from_cells(cells, dialect.decimal)
        except ValueError as error:
            raise TableError(f"{name}, line {number}: {error}.") from None
        if (first := lines_of.setdefault(row.key, number)) != number:
            raise TableError(
                f"{name}, lines {first} and {number}: both are seed {row.seed} of {row.method!r} "
                f"on {row.problem!r} with dim={row.dim}. Delete or rename one."
            )
        rows.append(row)
    return Contents(rows, dialect, len("".join(lines).encode(encoding)), lines[-1][-1] in "\r\n")


def _decode(data: bytes, name: str) -> tuple[str, str]:
    """The text, with its byte-order mark and without a last character that was cut short."""
    if data.startswith(b"SQLite format 3"):
        raise TableError(
            f"{name} is a checkpoint of one run, not a table of runs. Use: fastevo show {name}"
        )
    if data.startswith(_WORKBOOKS):
        raise TableError(f"{name} is a workbook or an archive, not CSV. Save it as 'CSV UTF-8'.")
    marked = (encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = next(marked, "utf-8")
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise TableError(
            f"{name}, line {line}: the encoding is not {encoding.upper()}, and the file does not "
            "say what it is. Save it as 'CSV UTF-8'."
        ) from None
    if "\0" in text[:4]:
        raise TableError(
            f"{name} is binary, or UTF-16 without a byte-order mark. Save it as 'CSV UTF-8'."
        )
    return text, encoding


def _split(line: str, delimiter: str) -> list[str]:
    return _trim(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))


def _trim(cells: list[str]) -> list[str]:
    return [cell.strip().lstrip("\ufeff") for cell in cells]


def _as_header(cells: list[str]) -> tuple[str, ...]:
    return tuple("_".join(cell.lower().split()) for cell in cells)


def _find_header(lines: list[str], name: str) -> tuple[int, Dialect]:
    """The number of the header's line, which a title may precede, and the dialect that it shows."""
    for number, line in enumerate(lines[:50], start=1):
        for delimiter in _DELIMITERS:
            columns = _as_header(_split(line[:10_000].lstrip("\ufeff"), delimiter))
            if len(set(columns) & set(COLUMNS)) < 3:
                continue
            if missing := [column for column in COLUMNS if column not in columns]:
                raise TableError(f"{name}, line {number}: the header lacks {', '.join(missing)}.")
            if repeated := [column for column in COLUMNS if columns.count(column) > 1]:
                raise TableError(f"{name}, line {number}: two columns are named {repeated[0]}.")
            newline = line[len(line.rstrip("\r\n")) :] or "\n"
            return number, Dialect(delimiter=delimiter, newline=newline, columns=columns)
    if any(line.startswith('"method,problem,') for line in lines[:50]):
        raise TableError(
            f"{name} has each row in one cell: a spreadsheet did not split it at the commas. "
            "Import the original with ',' as the separator."
        )
    cause = "has no header such as 'method,problem,dim,seed,...'" if lines else "is empty"
    raise TableError(f"{name} {cause}, so it is not a table of runs.")


def _is_torn(line: str, dialect: Dialect) -> bool:
    """Whether the last line is a row whose writing was cut short."""
    if line[-1] in "\r\n":
        return False
    cells = _split(line, dialect.delimiter)
    at = dialect.columns.index("format")
    if at < len(cells) and cells[at] and not FORMAT.startswith(cells[at]):
        return False
    ours = max(dialect.columns.index(column) for column in COLUMNS)
    return len(cells) <= ours or cells[at] != FORMAT


def _records(
    lines: list[str], start: int, dialect: Dialect, name: str
) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line number and cells. Blank rows and repeats of the header are left out."""
    reader = csv.reader(lines[start:], delimiter=dialect.delimiter, skipinitialspace=True)
    blank, number = dict.fromkeys(COLUMNS, ""), start + 1
    try:
        for record in reader:
            cells = _trim(record)
            if any(cells) and (FORMAT in cells or _as_header(cells) != dialect.columns):
                yield number, blank | dict(zip(dialect.columns, cells, strict=False))
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise TableError(f"{name}, line {number}: {error}. Is a quote left open?") from None


def _decimal_mark(records: list[dict[str, str]]) -> str:
    numbers = "".join(cells[column] for cells in records for column in REAL_COLUMNS)
    return "," if numbers.count(",") > numbers.count(".") else "."
