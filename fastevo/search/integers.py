"""Rounding and moves of integer variables and choices, for every search."""

import numpy as np

from fastevo._core import box
from fastevo._typing import Flags, Floats, Indices
from fastevo.search.domain import Domain
from fastevo.search.task import Steps, Task


def limits(domain: Domain) -> tuple[Floats, Floats]:
    """The least and the greatest value of each variable."""
    return domain.low + domain.integer / 2, domain.high - domain.integer / 2


def rounded(domain: Domain, points: Floats) -> Floats:
    """The points that the objective would see, in a new array."""
    return np.where(domain.integer, np.rint(points), points).clip(*limits(domain))


def snap(task: Task, points: Floats) -> Floats:
    """Moves the points into the task's box and rounds their integers, in place."""
    box.clip(points, task.low, task.high)
    if task.integer.any():
        points[:] = rounded(task.domain, points)
    return points


def alternatives(domain: Domain, x: Floats) -> tuple[Indices, Floats]:
    """Variables, and what to add to them: 1, or for a choice the way to each other option."""
    counts = np.where(domain.unordered, domain.high - domain.low - 1, 1).astype(np.intp)
    variables = np.repeat(np.arange(len(x)), counts)
    places = np.arange(len(variables)) - np.repeat(counts.cumsum() - counts, counts)
    changes = limits(domain)[0][variables] + places - x[variables]
    return variables, np.where(domain.unordered[variables], changes + (changes >= 0), 1.0)


def neighbours(domain: Domain, x: Floats, strides: Floats) -> tuple[Floats, Indices]:
    """The points that differ from `x` in one variable, and those variables.

    They are a stride up and a stride down, or two strides inwards from a bound, and every other
    option of a choice.
    """
    variables, changes = alternatives(domain, x)
    ordered, (least, most) = np.flatnonzero(~domain.unordered), limits(domain)
    up = np.where(x < most, strides, -2 * strides)[variables]
    down = np.where(x > least, -strides, 2 * strides)[ordered]
    changes = np.append(np.where(domain.unordered[variables], changes, up), down)
    variables = np.append(variables, ordered)
    values = (x[variables] + changes).clip(least[variables], most[variables])
    distinct = np.unique(np.column_stack([variables, values])[values != x[variables]], axis=0)
    points, variables = np.tile(x, (len(distinct), 1)), distinct[:, 0].astype(np.intp)
    points[np.arange(len(points)), variables] = distinct[:, 1]
    return points, variables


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
    """Steps, mostly of 1, in one to three integers. At a bound they lead inwards.

    A choice moves to any other option.
    """
    integer, moves = np.flatnonzero(task.integer), np.zeros((count, task.dim))
    low, high, unordered = task.domain.low, task.domain.high, task.domain.unordered
    for chance in (1.0, 0.7, 0.3):
        which, taken, sign, length = task.random.uniform(np.empty((4, count)))
        at = integer[(which * len(integer)).astype(np.intp)]
        steps = np.copysign(np.floor((1 - length) ** -0.5), sign - 0.5)
        steps = np.where(unordered[at], 1 + np.floor(length * (high - low - 1)[at]), steps)
        moves[np.arange(count), at] += steps * (taken < chance)
    outside = (origin + moves < low) | (origin + moves > high)
    wrapped = np.rint((origin + moves - low) % (high - low) + low - origin)
    return np.where(unordered, wrapped, np.where(outside, -moves, moves))
