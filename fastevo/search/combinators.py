"""Helpers for searches that are made of other searches."""

from collections.abc import Callable
from contextlib import closing, suppress
from typing import TypeAlias, TypeVar

from fastevo._typing import Floats
from fastevo.search.task import Steps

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


def limited(steps: Steps[object], allowance: float) -> Steps[None]:
    """Follows `steps` until a batch would take it beyond `allowance` evaluations."""
    with closing(steps), suppress(StopIteration):
        points = next(steps)
        while (allowance := allowance - len(points)) >= 0:
            points = steps.send((yield points))
