"""Quadratics fitted to noisy evaluations, in coordinates where the samples are N(0, I).

The objective is fitted by its ranks, mapped to the χ² quantiles that a quadratic would give. So
outliers, failures and walls bend the model no more than any other bad value does.
"""

import functools
import math

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import gammaincinv

from fastevo._typing import Flags, Floats, Indices
from fastevo.search.noise import scatter

MOST_CROSSED = 20
"""With more variables, the model has no products of two of them."""
POINTS_A_TERM = 3
"""The neighbourhood is widened until it has so many points for each coefficient."""
LEAST_POINTS_A_TERM = 1.3
LEAST_BANDWIDTH = 2.0
"""The squared radius at which a point's weight is halved, as a multiple of a sample's."""
FREEDOM = 3
"""Of the χ² distribution."""
RIDGE = 1e-6
NOISE_FLOOR = 5.0
VALUE_FLOOR = 0.25
"""A point's error is taken to be proportional to its height above the lowest, plus the larger of
`NOISE_FLOOR` standard deviations of the noise and `VALUE_FLOOR` times the median height."""
SURPRISE = 3.0
"""A value more than so many standard deviations above the fit counts by its own height."""

_SHARES = np.linspace(1e-4, 0.999, 200)
_QUANTILES = 2 * gammaincinv(FREEDOM / 2, _SHARES)


@functools.cache
def _pairs(dim: int, crossed: bool) -> tuple[Indices, Indices]:
    return np.triu_indices(dim) if crossed else (np.arange(dim), np.arange(dim))


def terms(dim: int, crossed: bool = True) -> int:
    """How many coefficients a model has."""
    return 1 + dim + len(_pairs(dim, crossed and dim <= MOST_CROSSED)[0])


def ranks(values: Floats, weights: Floats | None = None) -> Floats:
    """The share of the weight that lies below each value. Equal values share their rank."""
    order = values.argsort()
    ordered = values[order]
    below = np.arange(len(values) + 1.0)
    if weights is not None:
        below[1:] = weights[order].cumsum()
    first, last = ordered.searchsorted(values), ordered.searchsorted(values, "right")
    return (below[first] + below[last]) / (2 * below[-1])


def neighbourhood(z: Floats, least: int) -> tuple[Flags, Floats]:
    """Which points are near enough to count, and their weights."""
    squares = np.einsum("ij,ij->i", z, z) / z.shape[1]
    place = min(max(least, POINTS_A_TERM * terms(z.shape[1])), len(z) - 1)
    bandwidth = max(LEAST_BANDWIDTH, np.partition(squares, place)[place] / 2)
    near = squares < 4 * bandwidth
    return near, 1 / (1 + (squares[near] / bandwidth) ** 4)


def _solve(design: Floats, weights: Floats, right: Floats) -> Floats:
    """Solves the normal equations of weighted least squares."""
    gram = design.T @ (design * weights[:, None])
    gram.flat[:: len(gram) + 1] += RIDGE * (gram.diagonal() + gram[0, 0])
    return dposv(gram, right)[1]


class Quadratics:
    """A weighted least-squares fit to each column of `values`, or to a vector of them.

    A `covariate` is one more term of the fit, which the model leaves out afterwards.
    """

    def __init__(self, z: Floats, covariate: Floats) -> None:
        self._dim = dim = z.shape[1]
        crossed = dim <= MOST_CROSSED and len(z) >= LEAST_POINTS_A_TERM * terms(dim)
        self._i, self._j = _pairs(dim, crossed)
        self._design = np.column_stack([self._terms(z), covariate])

    def _terms(self, z: Floats) -> Floats:
        return np.column_stack([np.ones(len(z)), z, z[:, self._i] * z[:, self._j]])

    def fit(self, values: Floats, weights: Floats) -> Floats:
        """Returns the fitted values."""
        solution = _solve(self._design, weights, (self._design.T * weights) @ values)
        self._coefficients = solution[:-1]
        return self._design @ solution

    def __call__(self, z: Floats) -> Floats:
        return self._terms(z) @ self._coefficients

    def hessian(self, multipliers: Floats | None = None) -> Floats:
        """That of the one quadratic, or of a weighted sum of them."""
        half, products = np.zeros((self._dim, self._dim)), self._coefficients[self._dim + 1 :]
        half[self._i, self._j] = products if multipliers is None else products @ multipliers
        return half + half.T

    def gradient(self, z: Floats) -> Floats:
        """At one point, with a column for each quadratic if there are several."""
        slopes, each = np.zeros((self._dim, len(self._i))), np.arange(len(self._i))
        slopes[self._i, each] = z[self._j]
        slopes[self._j, each] += z[self._i]
        return self._coefficients[1 : self._dim + 1] + slopes @ self._coefficients[self._dim + 1 :]


class Surface(Quadratics):
    """The model of the objective. `values` has infinity for a failure.

    Attributes:
        unit: What a difference of 1 between values is worth in the model.
        noise: The standard deviation of the noise, in the model's units.
    """

    def __init__(
        self, z: Floats, covariate: Floats, values: Floats, nearness: Floats, noise: float
    ) -> None:
        super().__init__(z, covariate)
        fitted = t = np.interp(ranks(values, nearness), _SHARES, _QUANTILES)
        self.unit = scatter(np.diff(t)) / (scatter(np.diff(values)) or math.inf)
        self.noise = noise * self.unit
        for _ in range(2):
            heights = np.maximum(fitted, t - SURPRISE * self.noise)
            ordered = np.sort(heights)
            lowest, median = ordered[len(t) // 20], ordered[len(t) // 2]
            floor = max(NOISE_FLOOR * self.noise, VALUE_FLOOR * (median - lowest)) or 1.0
            weights = nearness / (1 + np.maximum(heights - lowest, 0) / floor) ** 2
            fitted = self.fit(t, weights)
        self._z, self._weights, self._fitted, self._residuals = z, weights, fitted, t - fitted

    def uncertainty(self) -> float:
        """About how far an eigenvalue of the Hessian may be off, by White's estimate."""
        design, weights = self._design, self._weights
        rows = _solve(design, weights, np.eye(design.shape[1]))[self._dim + 1 : -1]
        errors = rows @ (design.T * (weights * self._residuals))
        inflation = len(design) / max(len(design) - design.shape[1], self._dim)
        return math.sqrt(np.vdot(errors, errors) / len(rows) * inflation * self._dim)

    def asymmetry(self) -> float:
        """How much the cubic terms that would move the minimum add to the fit: about 1 if nothing.

        This is the F statistic of the terms z times the fitted value.
        """
        weights, residuals = self._weights, self._residuals
        cubic = self._z * (self._fitted - self._fitted.mean())[:, None]
        design = np.hstack([self._design, cubic])
        left = residuals - design @ _solve(design, weights, (weights * residuals) @ design)
        freedom = weights.sum() ** 2 / (weights @ weights) - design.shape[1]
        return float((weights @ residuals**2 / (weights @ left**2) - 1) * freedom / self._dim)
