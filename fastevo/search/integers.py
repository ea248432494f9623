"""Integer variables, which a descent leaves alone."""

import numpy as np

from fastevo._core import box
from fastevo._typing import Flags, Floats
from fastevo.search.task import Steps, Task


def snap(task: Task, points: Floats) -> Floats:
    """Moves the points into the box and onto the values that the objective sees, in place."""
    box.clip(points, task.low, task.high)
    if (whole := task.integer).any():
        least, most = task.low[whole] + 0.5, task.high[whole] - 0.5
        points[:, whole] = np.rint(points[:, whole]).clip(least, most)
    return points


def walk(task: Task, points: Floats, scores: Floats) -> Steps[Flags]:
    """Moves each point, in place, until no step of 1 in one integer gains. Returns which moved."""
    axes = np.eye(task.dim)[task.integer]
    steps = np.concatenate([axes, -axes])
    strides, moved = np.ones(len(points)), np.zeros(len(points), dtype=bool)
    while len(rows := np.flatnonzero(strides)):
        trials = points[rows, None] + strides[rows, None, None] * steps
        trials = snap(task, trials.reshape(-1, task.dim))
        found = yield trials
        best = found.reshape(len(rows), -1).argmin(axis=1) + len(steps) * np.arange(len(rows))
        won = found[best] < scores[rows]
        points[rows[won]], scores[rows[won]] = trials[best[won]], found[best[won]]
        moved[rows[won]] = True
        strides[rows] = np.where(won, 2 * strides[rows], strides[rows] // 2)
    return moved


def random_moves(task: Task, origin: Floats, count: int) -> Floats:
    """Steps, mostly of 1, in one to three integer variables. At a bound they lead inwards."""
    integer, moves = np.flatnonzero(task.integer), np.zeros((count, task.dim))
    for chance in (1.0, 0.7, 0.3):
        which, taken, sign, length = task.random.uniform(np.empty((4, count)))
        steps = np.copysign(np.floor((1 - length) ** -0.5), sign - 0.5) * (taken < chance)
        moves[np.arange(count), integer[(which * len(integer)).astype(np.intp)]] += steps
    outside = (origin + moves < task.low) | (origin + moves > task.high)
    return np.where(outside, -moves, moves)
