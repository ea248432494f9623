"""The best individual of a run, kept so that its trees can be shown."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from fastevo._core.gep_expression import Cells
from fastevo._typing import Floats, Indices
from fastevo.algorithms.mgep_fc import trees
from fastevo.algorithms.mgep_fc.frames import Frame
from fastevo.algorithms.mgep_fc.settings import MGEPFC
from fastevo.search.task import Task

NEAR_TIE = 0.49  # from here on, rounding errors could take a formula to the other integer


class Population(Protocol):
    """What a formula is read from. `population.py` explains each attribute."""

    task: Task
    settings: MGEPFC
    cells: Cells
    frame: Frame
    pool: Floats
    coordinates: Floats
    all_points: Floats
    all_scores: Floats
    slots: Indices
    expressed: bool


def _rounded(task: Task, points: Floats) -> Floats:
    """The points that the objective is given in place of these."""
    low, high = task.domain.low + 0.5, task.domain.high - 0.5
    return np.where(task.integer, np.rint(points).clip(low, high), points)


class Specimen:
    """A chromosome and all that its point depended on, which outlast the pool and the frame."""

    def __init__(self, population: Population, row: int) -> None:
        cells, frame, slot = population.cells, population.frame, population.slots.item(row)
        self._task, self._settings = population.task, population.settings
        self._point, self._expressed = population.all_points[slot].copy(), population.expressed
        self._symbols, self._pool = cells.symbols[row].copy(), population.pool
        self._frame = frame.low, frame.high, frame.scales()
        self._wrapped = population.coordinates[slot] - cells.offsets[row % len(cells.offsets)]

    @cached_property
    def terms(self) -> list[trees.Term]:
        task, genes, head = self._task, self._settings.genes, self._settings.head
        whole = _rounded(task, self._point)
        if not self._expressed:
            return [trees.number(x) for x in whole.tolist()]
        terms = trees.homeotic_terms(self._symbols, self._pool, genes, head, task.dim)
        goals = np.where(abs(self._point - whole) < NEAR_TIE, self._point, whole)
        columns = np.stack([*self._frame, self._wrapped, goals], axis=1).tolist()
        terms = [trees.fit(term, *column) for term, column in zip(terms, columns, strict=True)]
        for j in np.flatnonzero(task.integer):
            terms[j] = trees.apply("round", terms[j])
        return terms


class Champion:
    """The best individual of all attempts.

    Attributes:
        waiting: A population and the span of its slots that is being evaluated, if any. A run may
            end there, with a best point whose score the method is never sent.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._best: Specimen | None = None
        self._score = np.inf
        self.waiting: tuple[Population, int, int] | None = None

    def consider(self, population: Population, row: int) -> float:
        """Returns the score of this row. If it is a record, keeps the first row that has it."""
        score = population.all_scores.item(population.slots.item(row))
        if score < self._score or self._best is None:
            first = (population.all_scores[population.slots] == score).argmax().item()
            self._best, self._score = Specimen(population, first), score
        return score

    def _find_waiting(self) -> Specimen | None:
        state = self._task.state
        if not (self.waiting and state.nfev) or (self._best and state.best_score >= self._score):
            return None
        population, start, stop = self.waiting
        found = (_rounded(self._task, population.all_points[start:stop]) == state.best_x).all(
            axis=1
        )
        if not found.any():  # the polish has the best point
            return None
        slot = start + found.argmax().item()
        return Specimen(population, (population.slots == slot).argmax().item())

    def describe(self) -> dict[str, Any]:
        state = self._task.state
        if best := self._find_waiting() or self._best:
            terms = best.terms
        else:  # nothing but `x0` has been evaluated, if that
            terms = [trees.number(x) for x in state.best_x.tolist() if state.nfev]
        return {
            "expressions": [term.formula for term in terms],
            "trees": [term.tree for term in terms],
        }
