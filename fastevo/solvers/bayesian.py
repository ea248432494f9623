"""Bayesian optimisation: the next point is where a model of the log expects most improvement.

After Jones, Schonlau and Welch, "Efficient Global Optimization of Expensive Black-Box Functions".
"""

import math

import numpy as np
from scipy.special import ndtr

from fastevo._typing import Floats, Indices
from fastevo.search.task import INFEASIBLE, Task
from fastevo.solvers.gaussian_process import GaussianProcess

LEAST_POINTS = 10
"""Until there are so many, the points only spread out."""
SPREAD_TRIES = 4
"""Such a point is the loneliest of so many random ones. More would crowd into the corners."""
MOST_POINTS, NEAREST = 96, 72
"""The size of a model, and how many of its points are the nearest to the best one."""
LINEAR_SHARE = 0.5
"""The share of the values that the model sees as they are. Of the worse ones it sees the ranks."""
RANKED_SPAN = 0.7
"""The span of those ranks, beside that of the better values."""
UNIFORM, LOCAL, LATER = 64, 128, 64
"""The candidates: uniform ones, those about the best points, and those of each later round."""
ROUNDS, CENTRES = 2, 5
RADII = 0.01, 0.6
"""Candidates lie at a log-uniform distance from their centre, in length scales."""
REACH = 0.2, 2.0
"""The limits of those length scales."""
LEAST_INTEGER_STEP = 0.7
NEW_OPTION = 0.4
"""The chance that a candidate redraws a choice that it moves."""
SAME = 1e-12
"""Points that differ by less than this share of each range are one."""


class Proposer:
    """Proposes a run's points one at a time. Inside, a point is a share of each range."""

    def __init__(self, task: Task) -> None:
        self._objective = GaussianProcess(task.domain.unordered)
        self._constraint = GaussianProcess(task.domain.unordered)
        task.state.log.follow()

    def propose(self, task: Task, pending: Floats) -> Floats:
        """A batch of one point, which differs from the known ones and from those under way."""
        points, values, excess = _evaluations(task)
        points, pending = _shares(task, points), _snapped(task, _shares(task, pending))
        finite = values[values < INFEASIBLE]
        if len(points) < LEAST_POINTS or not len(finite) or values.min() == values.max():
            candidates = _uniform(task, SPREAD_TRIES)
            apart = self._objective.squared_distances(candidates, np.vstack([points, pending]))
            merit = apart.min(axis=1, initial=math.inf)
        else:
            order = np.lexsort([values, np.maximum(excess, 0)])
            rows = self._modelled(points, order[0])
            self._fit(points[rows], values[rows], excess[rows], pending)
            candidates, merit = self._candidates(task, points[order[:CENTRES]])
        taken = np.vstack([points, pending])
        ranked = candidates[np.argsort(-merit, kind="stable")]
        new = (each for each in ranked if not (np.abs(taken - each) < SAME).all(axis=1).any())
        return task.low + next(new, _uniform(task, 1)[0])[None] * task.width

    def _modelled(self, points: Floats, best: int) -> Indices:
        """The neighbourhood of the best point in full, and a thinner sample of all else."""
        if len(points) <= MOST_POINTS:
            return np.arange(len(points))
        apart = self._objective.squared_distances(points[best, None], points)[0]
        order = np.argsort(apart, kind="stable")
        others = np.linspace(NEAREST, len(points) - 1, MOST_POINTS - NEAREST).astype(int)
        return np.append(order[:NEAREST], order[others])

    def _fit(self, points: Floats, values: Floats, excess: Floats, pending: Floats) -> None:
        self._objective.fit(points, _warped(values))
        self._limited = bool((excess > 0).any() and excess.min() < excess.max())
        if self._limited:
            self._constraint.fit(points, excess)
        # The record is the model's own: under noise, the lowest value is partly luck.
        self._record = self._objective.predict(points)[0].min(where=excess <= 0, initial=math.inf)
        if len(pending):  # the "kriging believer" of Ginsbourger, Le Riche and Carraro
            expected = self._objective.predict(pending)[0]
            self._objective.assume(pending, np.maximum(expected, min(self._record, expected.max())))

    def _merit(self, candidates: Floats) -> Floats:
        """The expected improvement, (15), times the chance of being feasible."""
        merit = np.ones(len(candidates))
        if self._record < math.inf:
            mean, s = self._objective.predict(candidates)
            z = (self._record - mean) / s
            merit = s * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
        if self._limited:
            mean, s = self._constraint.predict(candidates)
            merit *= ndtr(-mean / s)
        return merit

    def _candidates(self, task: Task, centres: Floats) -> tuple[Floats, Floats]:
        candidates = np.vstack([_uniform(task, UNIFORM), self._near(task, centres, LOCAL, 1.0)])
        merit = self._merit(candidates)
        for later in range(1, ROUNDS + 1):
            centres = candidates[np.argsort(-merit, kind="stable")[:CENTRES]]
            more = self._near(task, centres, LATER, 0.5**later)
            candidates, merit = np.vstack([candidates, more]), np.append(merit, self._merit(more))
        return candidates, merit

    def _near(self, task: Task, centres: Floats, count: int, scale: float) -> Floats:
        """Each moves some variables of a centre, and the earlier centres are the likelier."""
        which, distance, share = task.random.uniform(np.empty((3, count, 1)))
        moves, redraws, options = task.random.uniform(np.empty((3, count, task.dim)))
        points = centres[(which[:, 0] ** 2 * len(centres)).astype(int)]
        moved = moves <= np.maximum(share, moves.min(axis=1, keepdims=True))
        radii = scale * RADII[0] * (RADII[1] / RADII[0]) ** distance
        steps = radii * self._objective.lengths.clip(*REACH)
        steps = np.maximum(steps, LEAST_INTEGER_STEP * task.integer / task.width)
        shifted = points + moved * steps * task.random.normal(np.empty((count, task.dim)))
        chosen = np.where(moved & (redraws < NEW_OPTION), options, points)
        return _snapped(task, np.where(task.domain.unordered, chosen, shifted))


def _evaluations(task: Task) -> tuple[Floats, Floats, Floats]:
    """Points, their values with infinity for a failure, and their excess over the constraints."""
    state, log = task.state, task.state.log
    points, values, excess = log.points, log.scores, np.zeros(len(log))
    if state.constrained:
        values = np.where(log.scores < math.inf, log.measured.values, math.inf)
        excess = _excess(log.measured.constraints)
    if log.count > len(log):  # it may have dropped the best, but the run keeps those apart
        scores = np.append(state.x0_scores, state.best_score)
        kept = (scores < INFEASIBLE) & ~np.isin(scores, log.scores)
        points = np.vstack([points, np.vstack([state.x0, state.best_x])[kept]])
        values, excess = np.append(values, scores[kept]), np.append(excess, np.zeros(kept.sum()))
    return points, values, excess


def _excess(constraints: Floats) -> Floats:
    """Each row's worst constraint, squeezed to within ±1 whatever its units. NaN counts as 1."""
    sizes = np.abs(np.where(np.isfinite(constraints), constraints, 0.0))
    typical = np.maximum(np.median(sizes, axis=0), sizes.max(axis=0) * 1e-9 + 1e-300)
    return np.nan_to_num(np.tanh(constraints / typical / 2), nan=1.0).max(axis=1)


def _warped(values: Floats) -> Floats:
    """Keeps the shape of the better values. A model that diverges by 1e30 is only the worst."""
    ordered = np.sort(values)
    ranks = (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / 2
    best = ordered[0]
    above = ordered[(ordered > best) & (ordered < INFEASIBLE)]
    if not len(above):
        return (values > best).astype(float)
    knee = above[int(LINEAR_SHARE * (len(above) - 1))]
    knee_rank = ranks[values == knee][0]
    ranked = 1 + RANKED_SPAN * (ranks - knee_rank) / (len(values) - knee_rank)
    return np.where(values <= knee, (values - best) / (knee - best), ranked)


def _uniform(task: Task, count: int) -> Floats:
    return _snapped(task, task.random.uniform(np.empty((count, task.dim))))


def _shares(task: Task, points: Floats) -> Floats:
    return (points - task.low) / task.width


def _snapped(task: Task, shares: Floats) -> Floats:
    """Into the box, and each integer to the middle of its part of the range."""
    shares, width = shares.clip(0, 1), task.width
    middles = (np.minimum(np.floor(shares * width), width - 1) + 0.5) / width
    return np.where(task.integer, middles, shares)
