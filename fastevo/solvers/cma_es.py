"""Active CMA-ES, with the symbols and equations of Hansen's "The CMA Evolution Strategy: A
Tutorial".

It keeps a Cholesky factor of the covariance in place of its eigenvectors, and cumulates the
step-size path in that factor's coordinates. c_1, c_μ and c_c are from Akimoto and Hansen's
"Diagonal Acceleration for Covariance Matrix Adaptation Evolution Strategies".

A `Strategy` samples in pairs, as in Auger, Brockhoff and Hansen's "Mirrored Sampling in Evolution
Strategies With Weighted Recombination". That halves the work on matrices.
"""

import math

import numpy as np

from fastevo._core import cma, sorting
from fastevo._typing import Floats, Indices
from fastevo.search.stagnation import stagnant
from fastevo.search.task import Steps, Task

MARGIN = 0.03
"""The share of each range, next to a bound, in which the search space is bent."""
MOST_CORRELATED = 150
"""With more variables than this, the covariance is diagonal."""
WIDEST = 0.25
"""The largest standard deviation, as a share of a range."""
INTEGER_DEVIATION = 0.2
"""What an integer's standard deviation is held above, unless μ_eff / n is less."""
TOL_X = 1e-15
"""The least standard deviation, as a share of the size of the mean."""
STALE = 0.03
"""The share of the covariance that may be renewed before it is factorised again."""
REGULARISATION = 0.02
"""The multiple of the identity that is added to an inherited covariance."""

STALL_GAIN = 0.1
"""A period has stalled if its median score gained less than this share of its spread."""
STALL_SHRINK = 0.35
"""What a stalled period does to σ."""
STALL_FORGIVEN = 0.25
"""How much of a stall each other period cancels."""
MOST_STALLS = 6
MOST_STAGNANT = 4
"""Generations in a row."""


def default_size(dim: int) -> int:
    """λ, by (48)."""
    return 4 + int(3 * math.log(dim))


class Distribution:
    """N(m, σ²C), in a space that is folded into the box. Call `sample` and `update` in turn.

    Args:
        mean: Where to start.
        sigma: The first standard deviation, as a share of each variable's range.
        size: The population, λ, at least 4.
        shape: An earlier run's `covariance`, to start from.

    Attributes:
        generation: How many updates there have been.
        mirrored: Whether each step gives two samples, one to each side. λ is then made even.
    """

    mirrored = False

    def __init__(
        self, task: Task, mean: Floats, sigma: float, size: int, shape: Floats | None = None
    ) -> None:
        n, self._task, self.generation = task.dim, task, 0
        self._m, self.sigma, self._units = _unfold(task, mean), sigma, task.width.copy()
        self.covariance: Floats = np.ones(n) if n > MOST_CORRELATED else np.eye(n)
        if shape is not None:
            self.covariance = shape / _variances(shape).mean() + REGULARISATION * self.covariance
        self._factor = np.empty_like(self.covariance)
        cma.factorize(self.covariance, self._factor)
        self._p_sigma, self._p_c, self._y_w = np.zeros((3, n))
        self._chi_n = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))  # E‖N(0, I)‖
        self._longest = 1.4 + 2 / (n + 1)  # a longer step-size path stalls the other path
        self.resize(size)

    def resize(self, size: int) -> None:
        """Sets λ, and the weights and learning rates that follow from it."""
        n, steps = self._task.dim, (size + 1) // 2 if self.mirrored else size
        self.size = size = 2 * steps if self.mirrored else size
        self._x, self._former = np.empty((2, size, n))
        self._z, self._y, self._work = np.empty((3, steps, n))
        self._ranked = np.empty(size, dtype=np.intp)
        w = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # (49)
        w_plus, w_minus = w[: size // 2], w[size // 2 :]
        mu_eff, mu_eff_minus = (
            float(each.sum() ** 2 / (each @ each)) for each in (w_plus, w_minus)
        )
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)  # (55)
        d_sigma = 1 + c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)
        freedom = n if self.covariance.ndim == 1 else n * (n + 1) / 2
        c_1 = 1 / (2 * (freedom / n + 1) * (n + 1) ** 0.75 + mu_eff / 2)
        c_mu = min((mu_eff + 1 / mu_eff - 2 + size / (2 * size + 10)) * c_1, 1 - c_1)
        c_c = math.sqrt(mu_eff * c_1) / 2
        alpha = min(  # (50) to (52)
            1 + c_1 / c_mu, 1 + 2 * mu_eff_minus / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu)
        )
        self._w = w_plus / w_plus.sum()  # (53)
        self._c_mu_w = c_mu * np.concatenate([self._w, -alpha * w_minus / w_minus.sum()])
        self._c_sigma, self._d_sigma, self._c_1, self._c_c = c_sigma, d_sigma, c_1, c_c
        self._decay = 1 - c_1 - float(self._c_mu_w.sum())
        self._gain_sigma = math.sqrt(c_sigma * (2 - c_sigma) * mu_eff)
        self._gain_c = math.sqrt(c_c * (2 - c_c) * mu_eff)
        self._lag = max(1, int(STALE / (c_1 + c_mu)))  # generations between factorisations
        # An integer must keep leaving its value, and wide steps would land on mirror images.
        least = np.where(self._task.integer, min(INTEGER_DEVIATION, mu_eff / n), 0.0)
        self._limits = least, WIDEST * self._task.width

    def sample(self) -> Floats:
        """λ points by (38) to (40), in an array that the next call but one overwrites."""
        task, x, y = self._task, self._former, self._y
        self._x, self._former = x, self._x
        cma.sample(task.random, self._factor, self._z, y)
        return cma.place(self._m, self.sigma, self._units, y, task.low, task.high, MARGIN, x)

    def update(self, order: Indices) -> bool:
        """Learns from the samples' order, best first. Returns False once it has degenerated."""
        z, y, y_w, C, w = self._z, self._y, self._y_w, self.covariance, self._w
        c_sigma, p_sigma, p_c = self._c_sigma, self._p_sigma, self._p_c
        self.generation += 1
        if self.mirrored:  # the two of a pair would cancel in the mean, and so shrink σ
            order = cma.winners_first(order, self._ranked)

        square = cma.recombine(z, order, w, 1.0 - c_sigma, self._gain_sigma, p_sigma, y_w)  # (43)
        length = math.sqrt(square) / self._chi_n
        ramp = math.sqrt(1.0 - (1.0 - c_sigma) ** (2.0 * self.generation))
        gain_c = self._gain_c if length < self._longest * ramp else 0.0  # times h_σ
        cma.recombine(y, order, w, 1.0 - self._c_c, gain_c, p_c, y_w)  # (41), (45)
        cma.shift(self._m, self.sigma, self._units, y_w)  # (42)
        cma.adapt(C, self._decay, self._c_1, p_c, self._c_mu_w, order, z, y, self._work)  # (47)
        change = c_sigma / self._d_sigma * (length - 1.0)
        self.sigma *= math.exp(change) if change < 1.0 else math.e  # (44)

        if self.generation % self._lag == 0 and not cma.factorize(C, self._factor):
            return False
        least, most = self._limits
        return cma.confine(self._m, self.sigma, self._units, C, least, most) > TOL_X

    @property
    def deviations(self) -> Floats:
        """The standard deviation of each variable."""
        return self.sigma * self._units * np.sqrt(_variances(self.covariance))

    @property
    def centre(self) -> Floats:
        """The mean, as a point of the box."""
        return self.unwhiten(np.zeros((1, self._task.dim)))[0]

    @centre.setter
    def centre(self, x: Floats) -> None:
        self._m = self._unfold_nearby(x)

    def whiten(self, points: Floats) -> Floats:
        """The z that would give each point. Samples are N(0, I) in these coordinates."""
        y = (self._unfold_nearby(points) - self._m) / (self.sigma * self._units)
        U = self._factor
        if U.ndim == 1:
            return y / U
        for k in range(len(U)):  # forward substitution, with no BLAS threads
            y[:, k] = (y[:, k] - np.einsum("ij,j", y[:, :k], U[:k, k])) / U[k, k]
        return y

    def unwhiten(self, z: Floats) -> Floats:
        """The point of the box that each z gives."""
        task, y, out = self._task, self._shaped(z), np.empty(z.shape)
        return cma.place(self._m, self.sigma, self._units, y, task.low, task.high, MARGIN, out)

    def _shaped(self, z: Floats) -> Floats:
        U = self._factor
        return np.ascontiguousarray(z * U if U.ndim == 1 else np.einsum("ik,kj", z, U))

    def _unfold_nearby(self, x: Floats) -> Floats:
        """Unfolds into the mirror image of the box that holds the mean."""
        task, x = self._task, _unfold(self._task, x)
        wall, span = task.low - MARGIN * task.width, (1 + 2 * MARGIN) * task.width
        image = (self._m - wall) // span
        return np.where(image % 2, 2 * wall + (image + 1) * span - x, x + image * span)


class Strategy(Distribution):
    """One run of CMA-ES, a generation at a time: `while (yield from strategy.step()): ...`.

    Attributes:
        x, score: The best point so far.
        incumbent: The whole run's best score at the start. Settling well above it ends this one.
        spread: How far the last generation's median score lies above its best.
        spent: How many points it has evaluated.
    """

    mirrored = True

    def __init__(
        self, task: Task, mean: Floats, sigma: float, size: int, shape: Floats | None = None
    ) -> None:
        super().__init__(task, mean, sigma, size, shape)
        self.incumbent, self.spent = task.state.best_score, 0
        self.x, self.score, self.spread = mean, math.inf, math.inf
        self._order = np.empty(self.size, dtype=np.intp)
        self._period = 10 + 30 * task.dim // size  # as in the tutorial's EqualFunValues
        self._lows: list[float] = []
        self._medians: list[float] = []
        self._last_median, self._stagnant, self._stalls = math.inf, 0, 0.0

    def step(self) -> Steps[bool]:
        """One generation. Returns whether another could help."""
        points = self.sample()
        scores = yield points
        self._task.report(points, scores, lasting=True)
        self.spent += len(points)
        low, median = sorting.rank(scores, order := self._order)
        if low < self.score:
            self.x, self.score = points[order.item(0)].copy(), low
        return self.update(order) and self._promising(low, median)

    def _promising(self, low: float, median: float) -> bool:
        """Judges the run by its generations' best and median scores.

        On a rugged objective, selection can be as good as random, and the step size then drifts
        for ever. A run that stalls is made to look closer, and ends if that does not help.
        """
        self.spread = median - low
        stuck = stagnant(self._task, self.score, self.spread, self.incumbent)
        self._stagnant = self._stagnant + 1 if stuck else 0
        self._lows.append(low)
        self._medians.append(median)
        if len(self._lows) == self._period:
            low, median = (sorted(each)[len(each) // 2] for each in (self._lows, self._medians))
            stalled = not median < self._last_median - STALL_GAIN * (median - low)
            self.sigma *= STALL_SHRINK if stalled else 1.0
            self._stalls = self._stalls + 1 if stalled else max(0, self._stalls - STALL_FORGIVEN)
            self._last_median, self._lows, self._medians = median, [], []
        return self._stagnant < MOST_STAGNANT and self._stalls < MOST_STALLS


def _variances(covariance: Floats) -> Floats:
    return covariance if covariance.ndim == 1 else covariance.diagonal()


def _unfold(task: Task, x: Floats) -> Floats:
    """The point of the search space that `cma.place` maps to `x`, or to the nearest in the box."""
    x = x.clip(task.low, task.high)
    pad, above, below = MARGIN * task.width, x - task.low, task.high - x
    x = np.where(above < pad, task.low + pad * (2 * np.sqrt(above / pad) - 1), x)
    return np.where(below < pad, task.high - pad * (2 * np.sqrt(below / pad) - 1), x)
