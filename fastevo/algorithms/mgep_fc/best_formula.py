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


class Population(Protocol):
    """What a formula is read from. `population.py` explains each attribute."""

    task: Task
    settings: MGEPFC
    cells: Cells
    frame: Frame
    pool: Floats
    scores: Floats
    all_points: Floats
    slots: Indices


def _rounded(task: Task, points: Floats) -> Floats:
    """The points that the objective is given in place of these."""
    return np.where(task.integer, np.rint(points).clip(task.low + 0.5, task.high - 0.5), points)


class Specimen:
    """A chromosome and all that its point depended on, which outlast the pool and the frame."""

    def __init__(self, population: Population, row: int, slot: int) -> None:
        self._task, self._settings = population.task, population.settings
        self._symbols, self._pool = population.cells.symbols[row].copy(), population.pool
        self._frame = population.frame.low, population.frame.high, population.frame.scales
        self._point = population.all_points[slot].copy()

    @cached_property
    def terms(self) -> list[trees.Term]:
        task, genes, head = self._task, self._settings.genes, self._settings.head
        terms = trees.homeotic_terms(self._symbols, self._pool, genes, head, task.dim)
        # An integer's formula is rounded, so it must not end on the edge between two integers.
        whole = _rounded(task, self._point)
        goals = np.where(abs(self._point - whole) < 0.49, self._point, whole)
        columns = np.stack([*self._frame, goals], axis=1).tolist()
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
        """Keeps the parent in this row if it is better, and returns its score."""
        score = population.scores.item(row)
        if score < self._score or self._best is None:
            self._best, self._score = Specimen(population, row, row), score
        return score

    def _find_waiting(self) -> Specimen | None:
        task = self._task
        if not (self.waiting and task.state.nfev) or (
            self._best and task.state.best_score >= self._score
        ):
            return None
        population, start, stop = self.waiting
        found = (_rounded(task, population.all_points[start:stop]) == task.state.best_x).all(axis=1)
        if not found.any():  # the polish has the best point
            return None
        slot = start + found.argmax().item()
        return Specimen(population, (population.slots == slot).argmax().item(), slot)

    def describe(self) -> dict[str, Any]:
        if best := self._find_waiting() or self._best:
            terms = best.terms
        else:  # nothing but `x0` has been evaluated, if that
            terms = [
                trees.number(x) for x in self._task.state.best_x.tolist() if self._task.state.nfev
            ]
        return {
            "expressions": [term.formula for term in terms],
            "trees": [term.tree for term in terms],
        }
