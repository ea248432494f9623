"""Helpers for searches that are made of other searches."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any, TypeAlias, TypeVar

import numpy as np

from fastevo._typing import Floats
from fastevo.search.log import Measured
from fastevo.search.task import Steps, Task

_T = TypeVar("_T")
Found: TypeAlias = tuple[Floats, float]
"""A point and its score."""


def best_of(points: Floats, scores: Floats) -> Found:
    best = scores.argmin()
    return points[best].copy(), scores.item(best)


def watched(steps: Steps[_T], after: Callable[[Floats], object]) -> Steps[_T]:
    """Follows `steps`, and calls `after(points)` once each batch has been evaluated."""
    with closing(steps):
        try:
            points = next(steps)
            while True:
                scores = yield points
                after(points)
                points = steps.send(scores)
        except StopIteration as end:
            return end.value


def side_by_side(task: Task, searches: Sequence[Steps[_T]]) -> Steps[list[_T]]:
    """Follows several searches with one batch for all, and returns what each returned."""
    results: dict[int, _T] = {}
    asked: dict[int, Floats] = {}

    def advance(index: int, scores: Any) -> None:
        try:
            asked[index] = searches[index].send(scores)
        except StopIteration as end:
            results[index] = end.value
            asked.pop(index, None)

    try:
        for index in range(len(searches)):
            advance(index, None)
        while asked:
            batch = np.concatenate(list(asked.values()))
            scores, last, rows = (yield batch), task.last, slice(0, 0)
            for index, points in list(asked.items()):
                rows = slice(rows.stop, rows.stop + len(points))
                points[:] = batch[rows]  # the run may have moved them
                task.last = Measured(
                    last.values[rows],
                    last.constraints[rows],
                    last.violations[rows],
                    last.residuals[rows],
                )
                advance(index, scores[rows])
    finally:
        for each in searches:
            each.close()
    return [results[index] for index in range(len(searches))]


def limited(steps: Steps[object], allowance: float) -> Steps[None]:
    """Follows `steps` until a batch would take it beyond `allowance` evaluations."""
    with closing(steps), suppress(StopIteration):
        points = next(steps)
        while (allowance := allowance - len(points)) >= 0:
            points = steps.send((yield points))
