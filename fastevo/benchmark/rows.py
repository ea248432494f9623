"""One run's row, and how each of its values is spelled in a cell."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

FORMAT = "fastevo-1"
"""The last cell of every row. It names the format's version, and shows that the row is whole."""

Curve: TypeAlias = tuple[tuple[int, float], ...]


class TableError(ValueError):
    """A table of runs cannot be read, written or resumed. The message names the cause."""


class Row(NamedTuple):
    """One run. What is not known, or did not happen, is `None`.

    Attributes:
        method, problem, dim, seed: Which run this is. The seed was its `rng`.
        best: The value of the best point.
        error: `best` less the problem's optimum.
        violation: The best point's largest constraint violation: 0 if it is feasible.
        evaluations: How many the run spent.
        target: The value that counts as success: the optimum plus `tol`.
        evaluations_to_target: How many were spent when a feasible point first reached `target`.
        seconds: The run's wall time.
        stop: Why the run ended: a value of `fastevo.Stop`, or `"failed"`.
        failure: Why it failed.
        settings: The method and all its settings, as JSON.
        setup: The budget, the other options, and what identifies the problem, as JSON.
        version: The release of fastevo that ran it.
        curve: `(evaluations, error)` pairs along the run; values, where no optimum is known.
    """

    method: str
    problem: str
    dim: int
    seed: int
    best: float | None = None
    error: float | None = None
    violation: float | None = None
    evaluations: int | None = None
    target: float | None = None
    evaluations_to_target: int | None = None
    seconds: float | None = None
    stop: str = "failed"
    failure: str | None = None
    settings: str = "{}"
    setup: str = "{}"
    version: str = ""
    curve: Curve = ()

    @property
    def key(self) -> tuple[str, str, int, int]:
        """What no two rows of a table share."""
        return self.method, self.problem, self.dim, self.seed

    @property
    def feasible(self) -> bool:
        """Whether the run ended with a point that meets the constraints and has a finite value."""
        return self.best is not None and math.isfinite(self.best) and self.violation == 0


COLUMNS = (*Row._fields, "format")
REAL_COLUMNS = ("best", "error", "violation", "target", "seconds")
_WHOLE_COLUMNS = ("dim", "seed", "evaluations", "evaluations_to_target")
_ALWAYS_FILLED = ("method", "problem", "dim", "seed", "stop")
_FILLED_UNLESS_FAILED = ("best", "violation", "evaluations")

# What spreadsheets and data frames would take for a formula, a number, a date or a gap.
_NOT_PLAIN_TEXT = re.compile(
    r"[^a-z{]|(true|false|nan?|n/a|none|null|inf|infinity)$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]*\d",
    re.IGNORECASE,
)
_REAL = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf|nan)", re.IGNORECASE)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,'’\s])\d{3}((?P=mark)\d{3})*(?P<rest>[.,]\d+)?"
)


def composed(name: str) -> str:
    """Unicode can spell `é` as one character or as two. Names are kept in the first form."""
    return unicodedata.normalize("NFC", name)


def with_composed_names(row: Row) -> Row:
    if row.method.isascii() and row.problem.isascii():
        return row
    return row._replace(method=composed(row.method), problem=composed(row.problem))


def text_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from taking the text for something else."""
    return "'" + text if _NOT_PLAIN_TEXT.match(text) else text


def to_cells(row: Row, decimal: str) -> dict[str, str]:
    cells = {"format": FORMAT}
    for column, value in zip(Row._fields, row, strict=True):
        if value is None:
            cells[column] = ""
        elif column == "curve":
            cells[column] = " ".join(f"{spent}={level!r}" for spent, level in row.curve)
        elif isinstance(value, str):
            cells[column] = text_cell(value)
        else:
            cells[column] = repr(value).replace(".", decimal)
    return cells


def from_cells(cells: Mapping[str, str], decimal: str) -> Row:
    """Raises a `ValueError` that says what is wrong with which cell."""
    _check_format(cells["format"])
    values: dict[str, Any] = {}
    required = _ALWAYS_FILLED + (() if cells["stop"] == "failed" else _FILLED_UNLESS_FAILED)
    for column in Row._fields:
        if text := cells[column]:
            try:
                values[column] = _parse(column, text, decimal)
            except ValueError as error:
                raise ValueError(f"{column} is {text[:60]!r}, {error}") from None
        elif column in required:
            raise ValueError(f"{column} is empty. Fill it in, or delete the row")
    return _check_digits(with_composed_names(Row(**values)))


def _check_digits(row: Row) -> Row:
    """The curve is text, which spreadsheets leave alone, so it shows what they did to a number."""
    column = "best" if row.error is None else "error"
    value = getattr(row, column)
    if row.curve and row.feasible and not math.isclose(value, row.curve[-1][1], rel_tol=0.01):
        raise ValueError(
            f"{column} is {value:g}, but the curve ends at {row.curve[-1][1]:g}. A spreadsheet may "
            "have rounded it, or misread its decimal point: save the original with all its digits"
        )
    return row


def _check_format(text: str) -> None:
    if text == FORMAT:
        return
    if re.fullmatch(r"fastevo-\d+", text):
        raise ValueError(f"the row has the format {text}, from a later release. Upgrade fastevo")
    raise ValueError(
        f"this is not a whole row of a run: its format cell is {text[:60]!r}, not {FORMAT!r}. "
        "Mend the line, or delete it"
    )


def _parse(column: str, text: str, decimal: str) -> object:
    if column in REAL_COLUMNS:
        return _parse_real(text, decimal)
    if column in _WHOLE_COLUMNS:
        return _parse_whole(text, decimal, least=1 if column == "dim" else 0)
    if column == "curve":
        return _parse_curve(text)
    return text.removeprefix("'")


def _parse_real(text: str, decimal: str) -> float:
    text = text.replace("−", "-")
    if not _REAL.fullmatch(text):
        # A spreadsheet that expects decimal commas turns 3.141592 into 3.141.592.
        if _GROUPED.fullmatch(text):
            raise ValueError(
                "which has thousands separators. A spreadsheet may have misread the decimal "
                "points: import the original with '.' as the decimal mark, and save plain numbers"
            )
        raise ValueError("which is not a number")
    if decimal not in text and _GROUPED.fullmatch(text):
        raise ValueError(
            f"which is ambiguous, as the table's decimal mark is {decimal!r}. Use one decimal mark "
            "throughout, and no thousands separators"
        )
    return float(text.replace(",", "."))


def _parse_whole(text: str, decimal: str, least: int) -> int:
    if (grouped := _GROUPED.fullmatch(text)) and grouped["mark"] != decimal:
        text = text.replace(grouped["mark"], "")
    number = _parse_real(text, decimal)
    if not number.is_integer() or number < least:
        raise ValueError(f"which is not a whole number of at least {least}")
    return int(number)


def _parse_curve(text: str) -> Curve:
    try:
        pairs = (pair.split("=") for pair in text.split())
        return tuple((int(spent), float(level)) for spent, level in pairs)
    except ValueError:
        raise ValueError("which is not a list of evaluations=value pairs") from None
