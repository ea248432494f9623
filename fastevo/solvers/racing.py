"""Evaluates points again and again, to tell what they are worth and which is the best."""

import math
from collections.abc import Sequence

import numpy as np

from fastevo._typing import Floats
from fastevo.search import noise
from fastevo.search.integers import rounded
from fastevo.search.noise import Estimate
from fastevo.search.task import INFEASIBLE, Steps, Task

LEAST_REPLICATES = 2
LEADERS = 4
"""How many of the best points in the log are finalists."""
ELITE = 0.1
"""The share of the log whose median point is one too."""
FEW = 100
"""The best of fewer points than this are too far apart for their median to be the favourite."""


class Tally:
    """The evaluations of one point."""

    def __init__(self, task: Task, x: Floats) -> None:
        self.x, self.count = x, 0
        self._state, self._tolerance = task.state, task.domain.equality_tol
        self._values: list[Floats] = [np.empty(0)]
        self._constraints: list[Floats] = []
        self._residuals: list[Floats] = []

    def add(self, task: Task, rows: slice) -> None:
        """Takes rows of the task's last batch."""
        last = task.last
        usable = np.isfinite(last.values[rows])
        if len(last.constraints):
            usable &= np.isfinite(last.violations[rows])
        self.count += len(usable)
        if not usable.any():
            return
        self._values.append(last.values[rows][usable])
        for kept, new in (self._constraints, last.constraints), (self._residuals, last.residuals):
            if len(new):
                kept.append(new[rows][usable])
                compare(task, kept[-1], kept[0][0])
        compare(task, self._values[-1], self._values[1][0])

    def estimate(self, bound: float = math.inf) -> Estimate:
        values, maxcv, residuals = np.concatenate(self._values), 0.0, None
        if self._constraints:
            means, equality = noise.mean(np.concatenate(self._constraints)), self._state.equality
            sizes = np.where(equality, np.abs(means), means)
            allowed = np.where(equality, self._tolerance, self._state.allowed)
            maxcv = float(sizes.max()) if (sizes > allowed).any() else 0.0
        if self._residuals:
            residuals = noise.mean(np.concatenate(self._residuals))
        return Estimate(self.x, values, self.count - len(values), maxcv, residuals, bound)

    def standing(self) -> tuple[float, float]:
        """Lower is better."""
        found = self.estimate()
        return found.defect, noise.winsorised(found.values).mean() if len(found.values) else 0.0


def compare(task: Task, values: Floats, again: Floats | float) -> None:
    """Tells the run if the same points have given other values."""
    roughness = task.state.roughness
    roughness.random = roughness.random or noise.differ(values, again)


def replicate(task: Task, tallies: Sequence[Tally], count: int) -> Steps[None]:
    """Evaluates each point so many more times, in one batch."""
    points = np.tile([each.x for each in tallies], (count, 1))
    yield points
    for row, each in enumerate(tallies):
        each.x = points[row].copy()  # the run may have moved it onto linear constraints
        each.add(task, slice(row, None, len(tallies)))


def race(
    task: Task,
    points: Sequence[Floats],
    allowance: int,
    errors: float = noise.SIGNIFICANT,
    most_rounds: float = math.inf,
) -> Steps[int]:
    """Which point is the best, by Karnin, Koren and Somekh's sequential halving.

    The first is the favourite. It runs in every round, and loses only by so many standard `errors`.
    Those at the end of the list are left out if `allowance` evaluations are too few for all.
    """
    count = min(len(points), allowance // LEAST_REPLICATES)
    if count < 2 or most_rounds < 1:
        return 0
    favourite, *rivals = tallies = [Tally(task, x) for x in points[:count]]
    halvings = max(1, math.ceil(math.log2(count - 1)))
    for left in range(
        int(min(halvings, most_rounds, allowance // (LEAST_REPLICATES * count))), 0, -1
    ):
        each = allowance // (left * (len(rivals) + 1))
        yield from replicate(task, [favourite, *rivals], each)
        allowance -= each * (len(rivals) + 1)
        rivals = sorted(rivals, key=Tally.standing)[: (len(rivals) + 1) // 2]
    rival, held = rivals[0].estimate(), favourite.estimate()
    if rival.defect or held.defect:
        upset = rival.defect < held.defect
    else:
        upset = noise.clearly_lower(rival.values, held.values, errors)
    return tallies.index(rivals[0]) if upset else 0


def finalists(task: Task) -> list[Floats]:
    """The points that may be the best of the run, the likeliest first."""
    state, log = task.state, task.state.log
    if state.noiseless:
        return [state.best_x]
    points, groups, counts = np.unique(log.points, axis=0, return_inverse=True, return_counts=True)
    ranks = log.scores.argsort(kind="stable").argsort() / len(log) + (log.scores >= INFEASIBLE)
    # Of two points that rank alike, the one that was evaluated more often is the surer.
    merits = (np.bincount(groups.ravel(), ranks) + ELITE) / counts
    ordered = points[merits.argsort(kind="stable")]
    middle = np.median(ordered[: math.ceil(ELITE * len(ordered))], axis=0)
    middle = rounded(task.domain, np.where(task.domain.unordered, ordered[0], middle)[None])[0]
    earlier = None if state.estimate is None else state.estimate.x
    guess = state.x0[state.x0_scores.argmin()] if len(state.x0) else None
    if state.recommended is not None:
        every = [state.recommended, guess, ordered[0], state.best_x, earlier]
    elif state.constrained or task.integer.all() or len(points) < FEW:
        every = [ordered[0], earlier, middle, guess, *ordered[1:LEADERS], state.best_x]
    else:
        every = [middle, earlier, ordered[0], guess, *ordered[1:LEADERS], state.best_x]
    return list({x.tobytes(): x for x in every if x is not None}.values())
