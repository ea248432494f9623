"""BFGS within the box, from function values alone, and from many starts at once.

The inverse Hessian is kept as a factor, whose rows are conjugate axes, and the finite differences
are taken along those axes. Seen along them the objective is round, so one forward difference an
axis reaches full precision however ill-conditioned the problem is. SciPy's solvers difference along
the variables, and stop digits short there.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastevo._core import cma
from fastevo._core.bfgs import Descents
from fastevo._typing import Floats
from fastevo.search.task import Steps, Task
from fastevo.solvers import ecnoise
from fastevo.solvers.finite_differences import BENDING

MOST_BFGS_VARIABLES = 2000
"""Beyond this, the axes and their probes take too much memory."""
RETRY_RADIUS = 0.1
"""The first step of a descent that begins again, with longer differences."""


class Curvature(NamedTuple):
    """Conjugate axes, one a row, along each of which the score's second derivative is `unit`."""

    axes: Floats
    unit: float


class Cutoff(NamedTuple):
    """When to give up a descent that is behind the run's best point.

    That is once, `patience` times in a row, `lookahead` more such steps would not catch up; or
    once it is within `radius` of the point that was best when it began, in the unit box.
    """

    lookahead: float = math.inf
    patience: int = 2
    radius: float = 0.0


def unknown_curvature(task: Task, radius: float, x: Floats | None = None) -> Curvature:
    """For a first step of at most `radius` spans at `x` or the best point. Integers stay."""
    span = task.span(task.state.best_x if x is None else x)
    return Curvature(np.diag(radius * span)[~task.integer], 0.0)


def descend(
    task: Task,
    points: Floats,
    scores: Floats,
    curvature: Curvature,
    allowance: float,
    cutoff: Cutoff = Cutoff(),  # noqa: B008
    on_step: Callable[[], None] = lambda: None,
) -> Steps[tuple[Floats, Floats, Curvature]]:
    """Descends from each point, side by side, for about `allowance` evaluations at most.

    Returns where they ended, the scores there, and the curvature that the best one learnt. An
    infeasible point counts as a wall: under constraints, use `sqp.refine`.
    """
    state, end = task.state, task.spent + allowance
    best, known = int(scores.argmin()), (state.best_x, state.best_score)
    if math.isnan(state.roughness.last.score):
        yield from ecnoise.update(task, points[best], scores.item(best))
    while True:
        span = task.span(known[0])
        descents = Descents(points, scores, *curvature, task.domain.low, task.domain.high, span)
        while task.spent < end and (yield from _step(task, descents, curvature)):
            descents.advance(state.best_score, cutoff.lookahead, cutoff.patience)
            if cutoff.radius:
                descents.abandon(*known, cutoff.radius)
            on_step()
        points, scores = descents.positions()
        best = int(scores.argmin())
        # Roughness may be what has stopped it.
        leads = task.spent < end and task.lowest <= state.best_score
        if not (leads and (yield from ecnoise.update(task, points[best], scores.item(best)))):
            return points, scores, Curvature(*descents.curvature(best))
        curvature = unknown_curvature(task, RETRY_RADIUS, points[best])


def _step(task: Task, descents: Descents, first: Curvature) -> Steps[bool]:
    """The differences and the line searches of one step. Returns whether any descent took one."""
    roughness = task.state.roughness
    if roughness.last.noise:
        points, scores = descents.positions()
        radius = np.abs(first.axes / task.span(points[0])).max()
        spacing = BENDING * roughness.last.resolution ** (1 / 3) / radius
        descents.allow_for(np.array([roughness.noise(each) for each in scores.tolist()]), spacing)
    if not len(probes := descents.probe()):
        return False
    descents.learn((yield probes))
    while len(trials := descents.trials()):
        descents.judge((yield trials))
    return True


def measure(task: Task, x: Floats, score: float, guess: Curvature) -> Steps[Curvature]:
    """The curvature at a minimum, from second differences along every pair of the guessed axes.

    A descent learns only what it needs. This returns `guess` where `x` is not a smooth minimum well
    inside the box.
    """
    h = 1e-3 / np.abs(guess.axes / task.span(x)).max()
    h = max(h, 10 * math.sqrt(task.state.roughness.noise(score) / guess.unit))
    moves, n = h * guess.axes, len(guess.axes)
    first, second = np.triu_indices(n, 1)
    points = x + np.concatenate([moves, -moves, moves[first] + moves[second]])
    if not ((task.domain.low <= points) & (points <= task.domain.high)).all():
        return guess
    rises = ((yield points) - score) / guess.unit / h / h
    hessian, factor = np.diag(rises[:n] + rises[n : 2 * n]), np.empty((n, n))
    hessian[first, second] = rises[2 * n :] - rises[first] - rises[second]
    if not cma.factorize(hessian, factor):
        return guess
    axes = guess.axes.copy()
    for k in range(n):  # solves factorᵀ axes = guess.axes
        axes[k] = (axes[k] - np.einsum("i,ij", factor[:k, k], axes[:k])) / factor[k, k]
    return Curvature(axes, guess.unit)
