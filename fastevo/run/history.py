"""A record of the run's progress that stays small, however long the run."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from fastevo._core import box, sorting
from fastevo._typing import Floats
from fastevo.run.incumbent import Incumbent
from fastevo.search.task import Task, Trace

_SHORT_RUN = 1024  # generations
_STEP = 64  # in a longer run, each record comes 1/64 later than the last
_NAMES = "nfev", "nit", "fun", "maxcv", "diversity"

_Record: TypeAlias = tuple[
    tuple[float, ...], dict[str, Any]
]  # the values of _NAMES, and the traces


class History(Mapping[str, Floats]):
    """Arrays by name. They are made on first use, as a callback gets a history each generation."""

    def __init__(self, records: list[_Record]) -> None:
        self._records = records

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        common, traces = zip(*self._records, strict=True)
        columns = dict(zip(_NAMES, map(np.array, zip(*common, strict=True)), strict=True))
        for name in dict.fromkeys(name for each in traces for name in each):
            columns[name] = np.array([each.get(name, np.nan) for each in traces])
        return columns

    def __getitem__(self, name: str) -> Floats:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<history of {', '.join(self)}: {len(self._records)} entries each>"


class Recorder:
    """Keeps the last generation, and records ever fewer of them as the run goes on."""

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        self.population: tuple[Floats, Floats] | None = None
        self._copy: tuple[Floats, Floats] | None = None
        self._task, self._state, self._incumbent = task, task.state, incumbent
        self._records: list[_Record] = []
        self._due = 1

    def report(
        self, points: Floats, scores: Floats, lasting: bool, traces: dict[str, Trace]
    ) -> None:
        generation, limit = self._state.generation, self._state.max_generations
        if limit is not None and generation > limit:
            return
        if lasting and limit is None:
            self.population = points, scores
        else:
            self.population = self._copy = sorting.snapshot(points, scores, self._copy)
        if generation < self._due:
            return
        if limit is None or limit > _SHORT_RUN:
            self._due = generation + generation // _STEP
        for name, trace in traces.items():
            if callable(trace):
                traces[name] = trace()
        self._records.append((self._now(generation), traces))

    def _now(self, generation: int) -> tuple[float, ...]:
        task, last = self._task, self.population
        diversity = box.diversity(last[0], task.low, task.high) if last else np.nan
        return task.state.nfev, generation, *self._incumbent.standing(), diversity

    def history(self, generation: int) -> History:
        """The records so far, ending with the present."""
        records = self._records.copy()
        if not records or records[-1][0][0] < self._task.state.nfev:
            records.append((self._now(generation), records[-1][1] if records else {}))
        return History(records)
