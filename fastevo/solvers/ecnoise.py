"""Measures how rough the values are, after Moré and Wild's "Estimating Computational Noise".

Along a very short line a smooth function is a polynomial of low degree, and what is left is noise.
Their table has equal spacing, at which rounding errors can repeat. This one is uneven, so a
least-squares fit takes the place of their differences.
"""

import math

import numpy as np

from fastevo._typing import Floats
from fastevo.search.roughness import DOUBLE_ROUNDING, Measurement
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers import linear_constraints

PLACES = np.array([0.0, 1.0, 2.618, 3.414, 4.732, 5.236, 6.646, 7.873])
"""The table's points along the line, in units of its spacing."""
SPACINGS = 1e-8, 3e-7, 1e-5, 3e-4, 1e-2
"""As shares of the box. The table takes the first at which the values change."""
SMOOTH = 1e-5
"""Errors below this share of the change along the table are those of a double."""
SHORT_STEPS = np.array([0.0, 1e-13, 2.618e-13])
JITTER = 0.03
"""A function has jitter if those steps change it by this share of its noise. Any other that has
noise is rounded, or rugged."""
SURPRISE = 5
"""Values have proved rougher than was thought if by this factor."""
LONG_STEPS = np.array([0.03, 0.08])
"""These show how much a function changes across the box."""
MOST_RESOLUTION = 1e-3
"""A coarser one could not be told from those steps."""
SIGNAL = 10
"""A constraint counts if the longer step changes it by so many times its noise."""


class _NoValue(Exception):
    """The line has met a point without values."""


class _Line:
    """A random line from `x`, within the bounds and the linear constraints.

    Its table has a column for the objective and for each other constraint, which are its `own`, and
    then one for each residual.
    """

    def __init__(self, task: Task, x: Floats) -> None:
        self._task, domain = task, task.domain
        draws = task.random.uniform(np.empty(task.dim)) - 0.5
        move = LONG_STEPS[-1] * (draws + np.copysign(0.5, draws)) * task.span(x) * ~task.integer
        outside = (x + move < domain.low) | (x + move > domain.high)
        ends = np.array([x, x + np.where(outside, -move, move)])
        if domain.linear is not None:
            linear_constraints.Polytope(task, domain.linear).pull_in(ends)
        self._x, self._direction = ends[0], (ends[1] - ends[0]) / LONG_STEPS[-1] * ~task.integer
        self._hidden = linear_constraints.Constraints(task).hidden
        self.own = 1 + len(self._hidden)

    def table(self, steps: Floats) -> Steps[Floats]:
        yield self._x + steps[:, None] * self._direction
        last = self._task.last
        parts = last.values[:, None], last.constraints[:, self._hidden], last.residuals
        table = np.concatenate([part for part in parts if len(part)], axis=1)
        if not np.isfinite(table).all():
            raise _NoValue
        return table


def update(task: Task, x: Floats, score: float) -> Steps[bool]:
    """Measures at `x`, unless the run's estimate covers its score.

    Returns whether the values proved rougher than was thought. Smooth values cost two
    evaluations, or seven at a minimum, and others about fifteen.
    """
    roughness = task.state.roughness
    if task.integer.all() or not math.isfinite(score):
        return False
    if not math.isnan(roughness.last.score) and (score >= INFEASIBLE or roughness.covers(score)):
        return False
    expected = roughness.last._replace(score=score, noise=roughness.noise(score))
    try:
        found = yield from _measure(task, x, score)
    except _NoValue:
        found = expected
    roughness.record(found)
    if not expected.noise:
        return found.resolution > SURPRISE * expected.resolution
    return found.noise > SURPRISE * expected.noise


def _measure(task: Task, x: Floats, score: float) -> Steps[Measurement]:
    line, alone = _Line(task, x), not (task.state.constrained or task.domain.residuals)
    first = np.array([[score]]) if alone else (yield from line.table(PLACES[:1]))
    value, own = first.item(0), line.own
    flat, suspect = np.ones(own, dtype=bool), np.zeros(own, dtype=bool)
    for trial in SPACINGS:
        second = yield from line.table(trial * PLACES[1:2])
        if (changed := flat & (second != first)[0, :own]).any():
            three = np.concatenate([first, second, (yield from line.table(trial * PLACES[2:3]))])
            if (bent := changed & (_errors(three[:, :own], degree=1) > 0)).any():
                table, spacing, suspect = three, trial, suspect | bent
        if not (flat := flat & ~changed).any():
            break
    if not suspect.any():
        return Measurement(value)
    noise = _errors(np.concatenate([table, (yield from line.table(spacing * PLACES[3:]))]), 3)
    noise[:own] *= suspect
    if not noise[:own].any():
        return Measurement(value)

    near = (yield from line.table(SHORT_STEPS))[:, 0] - value
    task.state.roughness.random |= bool(abs(near[0]) > DOUBLE_ROUNDING * abs(value))
    jitter = bool(0 < JITTER * noise[0] < np.abs(near[1:]).mean())
    resolution = yield from _resolution(line, first[0], noise)
    return Measurement(value, noise.item(0), resolution, jitter)


def _resolution(line: _Line, first: Floats, noise: Floats) -> Steps[float]:
    """The largest share that noise has of a function's change across the box, by a parabola."""
    try:
        changes = (yield from line.table(LONG_STEPS)) - first
    except _NoValue:
        changes = LONG_STEPS[:, None] * first
    near, far = changes / LONG_STEPS[:, None]
    across, own = np.abs(near) + np.abs(far - near) / (LONG_STEPS[1] - LONG_STEPS[0]), line.own
    shares = (noise / across)[:own]
    shares[1:] *= (np.abs(changes[1]) > SIGNAL * noise)[1:own]  # or no step could find its slope
    residuals = np.linalg.norm(noise[own:]) / np.linalg.norm(across[own:])
    largest = np.fmax.reduce(np.append(shares, residuals), initial=0.0)
    return min(float(largest), MOST_RESOLUTION)


def _errors(table: Floats, degree: int) -> Floats:
    """Each column's standard deviation about a polynomial, or 0 if a double can explain that."""
    changes = table - table[0]
    sizes = np.abs(changes).max(axis=0)
    basis = np.linalg.qr(np.vander(PLACES[: len(table)], degree + 1), mode="complete")[0]
    rest = basis[:, degree + 1 :].T @ (changes / np.where(sizes > 0, sizes, 1.0))
    errors = sizes * np.sqrt((rest * rest).mean(axis=0))
    return np.where(errors > SMOOTH * sizes + DOUBLE_ROUNDING * np.abs(table[0]), errors, 0.0)
