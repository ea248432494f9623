"""Checkpoints: a journal of evaluations, from which a run resumes by replay."""

import contextlib
import os
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from fastevo._typing import Floats
from fastevo.evaluation.outcome import Outcome
from fastevo.run.checkpoint.blocks import Block, joined
from fastevo.run.checkpoint.journal import CheckpointError, Journal

__all__ = ["CheckpointError", "read_checkpoint"]


class _Arrays(NamedTuple):
    x: Floats
    fun: Floats
    constraints: Floats


class Evaluations(_Arrays):
    """Every stored evaluation, in the order in which the run asked for them.

    It unpacks as its first three attributes.

    Attributes:
        x: The `(n, D)` points.
        fun: The `(n,)` values of the objective.
        constraints: The `(n, m)` constraint values: inequalities, met at or below 0, and then
            equalities, met near 0.
        residuals: The `(n, r)` vectors of a run with `residuals=True`; otherwise `None`.
        failures: By row, the traceback or the cause of each evaluation that failed.
    """

    residuals: Floats | None = None
    failures: Mapping[int, str] = MappingProxyType({})
    _header: Mapping[str, Any] = MappingProxyType({})

    def columns(self) -> dict[str, np.ndarray]:
        """A table: each variable, `fun`, each constraint, and the last line of any `failure`.

        A choice shows its option. One that JSON cannot hold shows as text.
        """
        header, table = self._header, {}
        declared = header.get("variables") or [{}] * self.x.shape[1]
        whole = header.get("integrality") or [False] * len(declared)
        for index, variable in enumerate(declared):
            column = self.x[:, index].astype(np.int64 if whole[index] else np.float64)
            if (options := variable.get("options")) is not None:
                column = np.fromiter(options, object, len(options))[column.astype(int)]
            table[variable.get("name", f"x{index}")] = column
        causes = np.full(len(self.x), "", dtype=object)
        for row, text in self.failures.items():
            causes[row] = text.strip().rpartition("\n")[2]
        constraints = {f"constraint{j}": column for j, column in enumerate(self.constraints.T)}
        for name, values in ({"fun": self.fun} | constraints | {"failure": causes}).items():
            while name in table:  # a variable keeps its name
                name += "_"
            table[name] = values
        return table

    def to_pandas(self) -> Any:
        """`columns` as a `pandas.DataFrame`."""
        import pandas

        return pandas.DataFrame(self.columns())


def evaluations_of(journal: Journal) -> Evaluations:
    nothing = Block(0, np.empty((0, journal.dim)), Outcome(np.empty(0)))
    _, x, stored = joined([nothing, *journal.blocks()])
    constraints = np.empty((len(x), 0)) if stored.constraints is None else stored.constraints
    found = Evaluations(x, stored.values, constraints)
    found.residuals, found.failures = stored.residuals, stored.failures or {}
    found._header = journal.header
    return found


def read_checkpoint(path: str | os.PathLike[str]) -> Evaluations:
    """The points and values that a checkpoint holds. Its run may still be going."""
    with contextlib.closing(Journal(path, write=False)) as journal:
        return evaluations_of(journal)
