"""Gaussian process regression, after Rasmussen and Williams, "Gaussian Processes for Machine
Learning", whose symbols and equation numbers these are.

The kernel is Matérn's with ν = 5/2 and a length scale ℓ for each variable. Points are shares of
their ranges, but for choices: two options are 1 apart if they differ at all.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.spatial.distance import cdist

from fastevo._typing import Flags, Floats

LENGTH, LENGTH_SHAPE = 0.25, 1.5
"""The inverse-gamma prior of ℓ: its typical value over the root of the dimension, and its shape.

It all but rules out the short scales with which a model would trace roughness, not call it noise.
"""
NOISE, NOISE_SPREAD = 1e-4, 3.0
"""The log-normal prior of the noise's variance, beside the signal's: its median and its σ."""
FIRST_NOISE = 0.03
"""Where a fit starts. From little noise, the gradient would not lead to much."""
LENGTH_LIMITS, NOISE_LIMITS = (0.01, 50.0), (1e-8, 1.0)
FIRST_STEPS, LATER_STEPS = 12, 2
"""How many steps improve the hyperparameters in the first fit, and in each later one."""
GROW, SHRINK, STEP_LIMITS = 1.2, 0.5, (0.05, 0.5)
"""How Rprop changes a step whose gradient has kept or changed its sign."""


class GaussianProcess:
    """A model that is fitted again and again to data that grow.

    Its hyperparameters climb their posterior by Rprop (Riedmiller and Braun), which heeds only the
    gradient's signs. So the way that the BLAS at hand rounds hardly ever changes them.
    """

    def __init__(self, unordered: Flags) -> None:
        self._unordered, dim = unordered, len(unordered)
        self._typical = LENGTH * math.sqrt(dim)
        self._limits = np.log([LENGTH_LIMITS] * dim + [NOISE_LIMITS]).T
        self._theta = np.log([self._typical] * dim + [FIRST_NOISE])  # of each ℓ, and of the noise
        self._steps, self._signs = np.full(dim + 1, STEP_LIMITS[1]), np.zeros(dim + 1)
        self._fitted = False

    @property
    def lengths(self) -> Floats:
        return np.exp(self._theta[:-1])

    @property
    def noise(self) -> float:
        return math.exp(self._theta[-1])

    def fit(self, points: Floats, values: Floats) -> None:
        """The values must be finite, and not all the same."""
        self._mean = values.mean()
        y = values - self._mean
        squares = (points.T[:, :, None] - points.T[:, None]) ** 2
        squares[self._unordered] = squares[self._unordered] > 0
        for _ in range(LATER_STEPS if self._fitted else FIRST_STEPS):
            signs = np.sign(self._gradient(squares.reshape(len(squares), -1), y))
            self._steps *= np.where(signs * self._signs < 0, SHRINK, GROW)
            self._steps, self._signs = self._steps.clip(*STEP_LIMITS), signs
            self._theta = (self._theta + signs * self._steps).clip(*self._limits)
        self._fitted = True
        self._condition(points, y)
        self._variance = self._z @ self._z / len(y)

    def _gradient(self, squares: Floats, y: Floats) -> Floats:
        """Of the log posterior, by (5.9), with the signal's variance at its most likely value."""
        n, weights, noise = len(y), self.lengths**-2, self.noise
        s = np.sqrt(5 * weights @ squares).reshape(n, n)
        decay = np.exp(-s)
        root = _inverse_root((1 + s + s * s / 3) * decay, noise)
        K_inverse = root.T @ root
        alpha = K_inverse @ y
        inner = np.outer(alpha, alpha * (n / (y @ alpha))) - K_inverse
        by_length = 5 / 6 * weights * (squares @ (inner * (1 + s) * decay).ravel())
        by_length += LENGTH_SHAPE * (self._typical / self.lengths - 1)
        by_noise = noise * inner.trace() / 2 + math.log(NOISE / noise) / NOISE_SPREAD**2
        return np.append(by_length, by_noise)

    def _condition(self, points: Floats, y: Floats) -> None:
        self._points, self._y = points, y
        self._root = _inverse_root(self._kernel(points), self.noise)
        self._z = self._root @ y

    def assume(self, points: Floats, values: Floats) -> None:
        """Adds data until the next fit, and leaves the hyperparameters as they are."""
        self._condition(np.vstack([self._points, points]), np.append(self._y, values - self._mean))

    def squared_distances(self, a: Floats, b: Floats) -> Floats:
        """Between the rows of each, in length scales."""
        lengths, ordered = self.lengths, ~self._unordered
        u, v = a[:, ordered] / lengths[ordered], b[:, ordered] / lengths[ordered]
        squares = cdist(u, v, "sqeuclidean")
        for at in np.flatnonzero(self._unordered):
            squares += (a[:, at, None] != b[:, at]) / lengths[at] ** 2
        return squares

    def _kernel(self, points: Floats) -> Floats:
        """(4.17)"""
        s = np.sqrt(5 * self.squared_distances(points, self._points))
        return (1 + s + s * s / 3) * np.exp(-s)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each value without noise: (2.25) and (2.26)."""
        v = self._kernel(points) @ self._root.T
        unexplained = np.maximum(1 - np.einsum("ij,ij->i", v, v), NOISE_LIMITS[0] ** 2)
        return self._mean + v @ self._z, np.sqrt(self._variance * unexplained)


def _inverse_root(K: Floats, noise: float) -> Floats:
    """L⁻¹, where L Lᵀ = K + noise I. The least noise keeps that positive definite."""
    K.flat[:: len(K) + 1] += noise
    return dtrtri(dpotrf(K, lower=True)[0], lower=True)[0]
