"""Active CMA-ES, with the symbols of Hansen's "The CMA Evolution Strategy: A Tutorial".

It keeps a Cholesky factor of the covariance in place of its eigenvectors, and cumulates the
step-size path in that factor's coordinates.
"""

import math

import numpy as np

from fastevo._core import cma, sorting
from fastevo._typing import Floats
from fastevo.search.stagnation import stagnant
from fastevo.search.task import Steps, Task

MARGIN = 0.03
"""The share of each range, next to a bound, in which the search space is bent."""
MOST_CORRELATED = 150
"""With more variables than this, the covariance is diagonal."""
WIDEST = 0.25
"""The largest standard deviation, as a share of a range."""
ZOOM = 0.35
"""What a stall does to the step size."""


def default_size(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


class Strategy:
    """One run of CMA-ES, a generation at a time: `while (yield from strategy.step()): ...`.

    Args:
        mean: Where to start.
        sigma: The first standard deviation, as a share of each variable's range.
        size: The population, λ, at least 4.
        shape: An earlier run's `covariance`, to start from in a blunted form.

    Attributes:
        x, score: The best point so far.
        incumbent: The whole run's best score at the start. Settling well above it ends this one.
        spread: How far the last generation's median score lies above its best.
        generation, spent: How many generations and points there have been.
    """

    def __init__(
        self, task: Task, mean: Floats, sigma: float, size: int, shape: Floats | None = None
    ) -> None:
        n, diagonal = task.dim, task.dim > MOST_CORRELATED
        self._task, self.incumbent = task, task.state.best_score
        self.x, self.score, self.spread = mean, math.inf, math.inf
        self.generation = self.spent = 0
        self._mean, self.sigma, self._units = _unfold(task, mean), sigma, task.width.copy()
        self.covariance: Floats = np.ones(n) if diagonal else np.eye(n)
        if shape is not None:
            self.covariance = shape / _variances(shape).mean() + 0.02 * self.covariance
        self._factor = np.empty_like(self.covariance)
        cma.factorize(self.covariance, self._factor)
        self._p_sigma, self._p_c, self._shift = np.zeros((3, n))
        self._points, self._z, self._y, self._work = np.empty((4, size, n))
        self._order = np.empty(size, dtype=np.intp)
        self._set_rates(n, size, diagonal)

        self._patience = 10 + 30 * n // size
        self._lows: list[float] = []
        self._middles: list[float] = []
        self._checked, self._settled, self._stalls = math.inf, 0, 0.0

    def _set_rates(self, n: int, size: int, diagonal: bool) -> None:
        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = raw[: size // 2], raw[size // 2 :]
        mu_eff, mu_bad = (float(w.sum() ** 2 / (w @ w)) for w in (good, bad))
        self._c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        self._d_sigma = 1 + self._c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)
        # The learning rates are Akimoto and Hansen's, from the model's degrees of freedom.
        freedom = n if diagonal else n * (n + 1) / 2
        c_1 = 1 / (2 * (freedom / n + 1) * (n + 1) ** 0.75 + mu_eff / 2)
        c_mu = min((mu_eff + 1 / mu_eff - 2 + size / (2 * size + 10)) * c_1, 1 - c_1)
        self._c_1, self._c_c = c_1, math.sqrt(mu_eff * c_1) / 2
        self._lag = max(1, int(0.1 / (math.sqrt(n) * (c_1 + c_mu))))  # between factorisations
        negative = min(1 + c_1 / c_mu, 1 + 2 * mu_bad / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu))
        self._parents = good / good.sum()
        self._weights = c_mu * np.concatenate([self._parents, -negative * bad / bad.sum()])
        self._keep = 1 - c_1 - float(self._weights.sum())
        self._gain_sigma = math.sqrt(self._c_sigma * (2 - self._c_sigma) * mu_eff)
        self._gain_c = math.sqrt(self._c_c * (2 - self._c_c) * mu_eff)
        self._chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        # An integer must keep leaving its value, and wide steps would land on mirror images.
        least = np.where(self._task.integer, min(0.2, mu_eff / n), 0.0)
        self._limits = least, WIDEST * self._task.width

    def step(self) -> Steps[bool]:
        """One generation. Returns whether another could help."""
        task, z, y, order, points = self._task, self._z, self._y, self._order, self._points
        cma.sample(task.random, self._factor, z, y)
        cma.place(self._mean, self.sigma, self._units, y, task.low, task.high, MARGIN, points)
        scores = yield points
        task.report(points, scores)
        best = sorting.order(scores, order).item(0)
        low, middle = scores.item(best), scores.item(order.item(len(order) // 2))
        if low < self.score:
            self.x, self.score = points[best].copy(), low
        self.spent += len(points)
        self.generation += 1
        return self._adapt() and self._promising(low, middle)

    def _adapt(self) -> bool:
        """Moves the distribution. Returns False once rounding errors have the upper hand."""
        z, y, order, shift, C = self._z, self._y, self._order, self._shift, self.covariance
        c_sigma, c_c, w = self._c_sigma, self._c_c, self._parents
        p_sigma, p_c = self._p_sigma, self._p_c

        square = cma.recombine(z, order, w, 1 - c_sigma, self._gain_sigma, p_sigma, shift)
        length = math.sqrt(square) / self._chi  # of p_σ, beside what random selection would give
        ramp = math.sqrt(1 - (1 - c_sigma) ** (2 * self.generation))
        h_sigma = length < (1.4 + 2 / (len(shift) + 1)) * ramp
        cma.recombine(y, order, w, 1 - c_c, h_sigma * self._gain_c, p_c, shift)
        cma.shift(self._mean, self.sigma, self._units, shift)
        cma.adapt(C, self._keep, self._c_1, p_c, self._weights, order, z, y, self._work)
        self.sigma *= math.exp(min(1.0, c_sigma / self._d_sigma * (length - 1)))

        if self.generation % self._lag == 0 and not cma.factorize(C, self._factor):
            return False
        return cma.confine(self._mean, self.sigma, self._units, C, *self._limits) > 1e-15

    @property
    def deviations(self) -> Floats:
        """The standard deviation of each variable."""
        return self.sigma * self._units * np.sqrt(_variances(self.covariance))

    def _promising(self, low: float, middle: float) -> bool:
        """Judges the run by its generations' best and median scores.

        On a rugged objective, selection can be as good as random, and the step size then drifts
        for ever. A run that stalls is made to look closer, and ends if that does not help.
        """
        self.spread = spread = middle - low
        self._settled = (
            self._settled + 1 if stagnant(self._task, self.score, spread, self.incumbent) else 0
        )
        self._lows.append(low)
        self._middles.append(middle)
        if len(self._lows) == self._patience:
            low, middle = (sorted(each)[len(each) // 2] for each in (self._lows, self._middles))
            stalled = not middle < self._checked - 0.1 * (middle - low)
            self.sigma *= ZOOM if stalled else 1.0
            self._stalls = self._stalls + 1 if stalled else max(0, self._stalls - 0.25)
            self._checked, self._lows, self._middles = middle, [], []
        return self._settled < 4 and self._stalls < 6


def _variances(covariance: Floats) -> Floats:
    return covariance if covariance.ndim == 1 else covariance.diagonal()


def _unfold(task: Task, x: Floats) -> Floats:
    """The point of the search space that `cma.place` maps to `x`."""
    pad, above, below = MARGIN * task.width, x - task.low, task.high - x
    x = np.where(above < pad, task.low + pad * (2 * np.sqrt(above / pad) - 1), x)
    return np.where(below < pad, task.high - pad * (2 * np.sqrt(below / pad) - 1), x)
