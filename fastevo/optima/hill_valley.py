"""Hill-valley tests: whether two points share a basin, judged by probes on the line between them.

They need no niche radius. The idea is Ursem's, from "Multinational evolutionary algorithms".
"""

import numpy as np

from fastevo._typing import Flags, Floats
from fastevo.search.task import Steps, Task

GOLDEN = 0.381966
"""Where the first probe goes. Halfway between two optima of a periodic function may lie a third."""
SUMMIT_PROBES = 0.7, 0.15, 0.04, 0.005
SLOPE_PROBES = 0.12, 0.7
"""Where the further probes of each test go, as shares of the line."""


def between(task: Task, starts: Floats, ends: Floats, *shares: float) -> Floats:
    """The points at each share of the way, share after share."""
    way = ends - starts
    if task.integer.any():
        # Integers that all changed halfway would hide every point between two corners.
        differ = task.integer & (np.abs(way) >= 1)
        turn = (differ.cumsum(axis=1) - 0.5) / np.maximum(differ.sum(axis=1, keepdims=True), 1)
        starts = starts + differ * np.sign(way) * (turn - 0.5)
    return np.concatenate([starts + share * way for share in shares])


def summits(task: Task, starts: Floats, ends: Floats, enough: Floats) -> Steps[Floats]:
    """The highest score found on each line. One probe will do if it is above `enough`.

    The others crowd towards the start, since a shallow minimum has only a small hill beside it.
    """
    highest = yield between(task, starts, ends, GOLDEN)
    if len(rest := np.flatnonzero(highest <= enough)):
        scores = yield between(task, starts[rest], ends[rest], *SUMMIT_PROBES)
        highest[rest] = np.maximum(highest[rest], scores.reshape(-1, len(rest)).max(axis=0))
    return highest


def slopes_down(
    task: Task, starts: Floats, scores: Floats, ends: Floats, end_scores: Floats
) -> Steps[Flags]:
    """Whether each line falls all the way, so that a descent from its start would find nothing new.

    This is stricter than finding no hill: a line from high up may cross whole valleys below it.
    """
    if not len(starts):
        return np.zeros(0, dtype=bool)
    middle = yield between(task, starts, ends, GOLDEN)
    falls = (end_scores <= middle) & (middle <= scores)
    if len(rest := np.flatnonzero(falls)):
        near, far = (yield between(task, starts[rest], ends[rest], *SLOPE_PROBES)).reshape(2, -1)
        line = np.array([scores[rest], near, middle[rest], far, end_scores[rest]])
        falls[rest] = (line[1:] <= line[:-1]).all(axis=0)
    return falls
