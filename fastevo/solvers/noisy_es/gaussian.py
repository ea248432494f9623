"""CMA-ES's distribution, in the form that a model of the objective can steer."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from fastevo._core import cma
from fastevo._typing import Floats, Indices
from fastevo.solvers.cma_es import Distribution

LONGEST = 3.0
"""A sample is pulled in if it lies more than so many deviations beyond the typical radius."""
CONFINE = 100.0
"""`narrow` keeps a full covariance's thin directions, so CMA-ES's own limit is this much wider."""


class Gaussian(Distribution):
    """It is not folded into the box, which would bend the objective, and learns from any points.

    Attributes:
        degenerate: Whether rounding errors have the upper hand, so that it can learn no more.
    """

    degenerate = False

    @property
    def full(self) -> bool:
        return self.covariance.ndim == 2

    @property
    def mean(self) -> Floats:
        return self._m

    @mean.setter
    def mean(self, x: Floats) -> None:
        self._m = x.copy()

    @property
    def axes(self) -> Floats:
        """The matrix that turns a row from N(0, I) into a step. It is a vector unless `full`."""
        return self._factor * (self.sigma * self._units)

    @property
    def log_radius(self) -> float:
        """The mean logarithm of the lengths of the principal axes."""
        axes = self.axes
        return float(np.log(axes.diagonal() if self.full else axes).mean())

    def draw(self, count: int) -> Floats:
        z, y = np.empty((2, count, len(self._m)))
        cma.sample(self._task.random, self._factor, z, y)
        return self._m + self.sigma * self._units * y

    def whiten(self, points: Floats) -> Floats:
        y = (points - self._m) / (self.sigma * self._units)
        return y @ dtrtri(self._factor)[0] if self.full else y / self._factor

    def learn(self, points: Floats, order: Indices) -> None:
        """One update, from points that an earlier generation may have drawn."""
        if len(points) != self.size:
            self.resize(len(points))
        z = self.whiten(points)
        shrink = np.minimum(1, (np.sqrt(z.shape[1]) + LONGEST) / np.linalg.norm(z, axis=1))
        self._z[:] = shrink[:, None] * z
        self._y[:] = shrink[:, None] * (points - self._m) / (self.sigma * self._units)
        self._limits = self._limits[0], CONFINE * np.maximum(self._task.width, self.deviations)
        factor = self._factor.copy()
        self.degenerate |= not self.update(order)
        self._factor = factor
        self._factorize()

    def reshape(self, covariance: Floats) -> None:
        """Takes on a covariance that is given in whitened coordinates."""
        self.covariance[:] = self._factor.T @ covariance @ self._factor
        self._factorize()

    def narrow(self, widest: Floats) -> None:
        """Brings each deviation down to `widest`, as measuring that variable would."""
        excess = self.deviations / widest
        if not self.full:
            self._units /= np.maximum(excess, 1)
            return
        C = self.covariance
        for j in np.flatnonzero(excess > 1):
            kept = (widest[j] / self.deviations[j]) ** 2
            column = np.concatenate([C[:j, j], C[j, j:]])  # only the upper triangle is valid
            C -= max(0, 1 - kept) / C[j, j] * np.outer(column, column)
        self._factorize()

    def _factorize(self) -> None:
        factor = np.empty_like(self._factor)
        self.degenerate |= not cma.factorize(self.covariance, factor)
        if not self.degenerate:
            self._factor = factor
