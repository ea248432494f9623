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
THICKNESS = 0.01
"""What is left of the deviation across a known equality, as a share of that of its terms."""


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
        """Brings each variable's deviation down to `widest`."""
        excess = self.deviations / widest
        if not self.full:
            self._units /= np.maximum(excess, 1)
        for j in np.flatnonzero(excess > 1) if self.full else ():
            self._squeeze(np.eye(len(widest))[j], widest[j])

    def flatten(self, normals: Floats, levels: Floats) -> None:
        """Moves onto the plane `normals @ x == levels`, and all but gives up leaving it."""
        self._m = self._m + np.linalg.lstsq(normals, levels - normals @ self._m)[0]
        for normal in normals if self.full else ():
            self._squeeze(normal, THICKNESS * float(np.linalg.norm(normal * self.deviations)))

    def _squeeze(self, direction: Floats, most: float) -> None:
        """Limits the deviation of `direction @ x` as measuring it would, so thin axes stay thin."""
        z = self.axes @ direction
        if (variance := z @ z) > most**2:
            self.reshape(np.eye(len(z)) - (1 - most**2 / variance) * np.outer(z, z) / variance)

    def _factorize(self) -> None:
        factor = np.empty_like(self._factor)
        self.degenerate |= not cma.factorize(self.covariance, factor)
        if not self.degenerate:
            self._factor = factor
