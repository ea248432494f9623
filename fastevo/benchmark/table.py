"""A campaign's rows, and what can be made of them."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, overload

from fastevo._checks import check_choice
from fastevo.benchmark import plots, statistics
from fastevo.benchmark.layout import FORMATS
from fastevo.benchmark.reading import parse
from fastevo.benchmark.report import report
from fastevo.benchmark.rows import Row, TableError, with_composed_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Table(Sequence[Row]):
    """Rows, sorted by problem, dimension, method and seed. It prints as its report.

    `Table(row for row in table if row.dim == 10)` is a part of a table, and `Table([*a, *b])` joins
    two.
    """

    def __init__(self, rows: Iterable[Row]) -> None:
        self._rows = statistics.in_order(map(with_composed_names, rows))
        for row, following in zip(self._rows, self._rows[1:], strict=False):
            if row.key == following.key:
                raise TableError(
                    f"two rows are seed {row.seed} of {row.method!r} on {row.problem!r} with "
                    f"dim={row.dim}. Leave one out, or rename its method."
                )

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> "Table": ...
    def __getitem__(self, index: int | slice) -> "Row | Table":
        return Table(self._rows[index]) if isinstance(index, slice) else self._rows[index]

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Table of {len(self)} runs>"

    def __str__(self) -> str:
        return self.report()

    def summary(self) -> list[statistics.Summary]:
        """Each method's figures on each problem, with its rank and its test against the best."""
        return statistics.summarise(self._rows)

    def comparison(self) -> statistics.Comparison:
        """The methods' mean ranks, and Wilcoxon's or Friedman's test over the problems."""
        return statistics.compare(self._rows)

    def report(self, format: str = "text") -> str:
        """The summary and the comparison, as `"text"`, `"markdown"` or `"latex"`."""
        return report(self._rows, check_choice("format", format, FORMATS))

    def plot_convergence(self) -> "Figure":
        """A panel a problem, with each method's median error and its quartiles over the run."""
        return plots.convergence(self._rows)

    def plot_ecdf(self) -> "Figure":
        """The share of 51 error targets, 1e2 to 1e-8, that each method reaches within a budget."""
        return plots.ecdf(self._rows)


def read(path: str | os.PathLike[str]) -> Table:
    """The table in a CSV file, which may be unfinished, or saved again by a spreadsheet.

    Raises:
        TableError: The file is not such a table, or is damaged or ambiguous.
    """
    return Table(parse(Path(path).read_bytes(), os.fspath(path)).rows)
