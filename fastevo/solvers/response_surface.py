"""The constrained minimum of a rugged problem's overall trend.

A population that puts feasible points first is slow to follow a trend along a constraint. A
quadratic fitted to scattered points, feasible or not, averages the ripples out and leads straight
there.
"""

import numpy as np

from fastevo._core import box, cma
from fastevo._core.quadratic_program import Program
from fastevo._typing import Floats
from fastevo.search.task import Steps, Task
from fastevo.solvers.linear_constraints import Constraints

MOST_VARIABLES = 12
SPREAD = 0.2
"""The standard deviation of its samples, as a share of the box."""
POINTS_A_TERM = 4
"""How many points each round adds."""
MOST_POINTS = 1000
MOST_ROUNDS, SETTLED = 10, 0.02
"""It is done after so many rounds, or once its minimum moves by this share of the spread."""
LEAST_CURVATURE = 0.01
"""As a share of the largest slope or curvature."""
STEPS = 3
"""Of SQP on the fitted functions."""


class ResponseSurface:
    """Each round samples about the last minimum, and fits to those points and the earlier ones.

    Attributes:
        rounds_left: How many more could help.
    """

    def __init__(self) -> None:
        self._centre: Floats | None = None
        self.rounds_left = MOST_ROUNDS
        self._rounds: list[tuple[Floats, Floats]] = []

    def advance(self, task: Task) -> Steps[Floats]:
        """Returns the new minimum, which it has not evaluated."""
        n, unit, constraints = task.dim, SPREAD * task.width, Constraints(task)
        centre = task.state.best_x if self._centre is None else self._centre
        count = POINTS_A_TERM * (n + 1) * (n + 2) // 2
        points = centre + unit * task.random.normal(np.empty((count, n)))
        box.reflect(points, task.low, task.high)
        yield points
        last = np.column_stack([task.last.values, task.last.constraints])
        self._rounds = [*self._rounds, (points, last)][-(MOST_POINTS // count) :]
        points, values = map(np.concatenate, zip(*self._rounds, strict=True))
        known = np.isfinite(values).all(axis=1)
        values = constraints.values(points, values[:, 0], values[:, 1:])
        step = np.zeros(n)
        if known.sum() >= count / 2:
            forms = _fit((points[known] - centre) / unit, values[known])
            low, high = (task.low - centre) / unit, (task.high - centre) / unit
            step = _minimum(forms, constraints, low, high)
        self.rounds_left = self.rounds_left - 1 if np.abs(step).max() > SETTLED else 0
        self._centre = (centre + unit * step).clip(task.low, task.high)
        return self._centre.copy()


def _fit(z: Floats, values: Floats) -> Floats:
    """For each column the symmetric Q of its fit, [1, z] Q [1, z]ᵀ. Far points count less."""
    ones = np.column_stack([np.ones(len(z)), z])
    first, second = np.triu_indices(ones.shape[1])
    weights = 1 / (1 + np.square(z).mean(axis=1, keepdims=True))
    terms = weights * ones[:, first] * ones[:, second]
    half = np.zeros((values.shape[1], ones.shape[1], ones.shape[1]))
    half[:, first, second] = np.linalg.lstsq(terms, weights * values, rcond=1e-9)[0].T / 2
    return np.nan_to_num(half + half.transpose(0, 2, 1))


def _minimum(forms: Floats, constraints: Constraints, low: Floats, high: Floats) -> Floats:
    z, factor = np.zeros(len(low)), np.empty((len(low), len(low)))
    forms[0] /= np.abs(forms[0, 1:]).max() or 1.0
    curvatures, axes = np.linalg.eigh(2 * forms[0, 1:, 1:])
    cma.factorize((axes * np.maximum(curvatures, LEAST_CURVATURE)) @ axes.T, factor)
    for _ in range(STEPS):
        rates = forms @ np.append(1, z)
        c, slopes = (rates @ np.append(1, z))[1:], 2 * rates[:, 1:]
        least = np.append(np.maximum(low - z, -1), constraints.low - c)
        most = np.append(np.minimum(high - z, 1), constraints.high - c)
        if (solution := Program(factor, slopes[1:]).solve(slopes[0], least, most)) is None:
            break
        z += solution[0]
    return z
