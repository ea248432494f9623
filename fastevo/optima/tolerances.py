"""What counts as a large or a negligible difference of scores, learnt from the objective itself."""

import math

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import INFEASIBLE, Search, Task

ROUNDING = 32 * 2.0**-52


class Tolerances:
    """Thresholds that move with the objective's scale and ignore its offset.

    Args:
        tol: How far above the best score an optimum is still global, or `None` for `margin`.
        local: Whether every optimum is wanted, however poor.
        polish: Whether SLSQP follows the constraints. Without it, optima there are less exact.
    """

    def __init__(self, task: Task, tol: float | None, local: bool, polish: bool) -> None:
        self._task, self._tol, self.local, self.polish = task, tol, local, polish
        self._lowest, self._level = math.inf, -math.inf
        self._highest_hill = 0.0
        self._share = 1e-8
        self._scatter: float | None = None

    def see_sample(self, scores: Floats) -> None:
        """Learns from the last batch, which was spread over the box, unless an earlier one did."""
        if self._level > self._lowest:
            return
        values = self._task.last.values if self._task.state.constrained else scores
        values = values[np.abs(values) < INFEASIBLE]
        if len(values):
            self._lowest = float(values.min())
            above = np.sort(values[values > self._lowest])
            self._level = float(above[len(above) // 8]) if len(above) else self._lowest

    def see_hills(self, heights: Floats) -> None:
        """Learns from the hills between optima. In a wide box, they are far below the sample."""
        real = heights[(heights > self._noise) & (heights < INFEASIBLE / 2)]
        self._highest_hill = float(real.max(initial=self._highest_hill))

    def see_cusp(self, score: float) -> None:
        """Allows for a minimum so sharp that rounding its position changes its score."""
        if score <= self._task.state.best_score + 1e-6 * self.relief:
            self._share = 1e-6

    def measure_noise(self) -> Search:
        """Evaluates the best point again, once in a run, and more often if its score changed."""
        x, score = self._task.state.best_x, self._task.state.best_score
        if self._scatter is None and score < INFEASIBLE:
            self._scatter = 0.0
            if (yield np.tile(x, (1, 1)))[0] != score:
                scores = yield np.tile(x, (16, 1))
                changes = np.abs(np.diff(scores[scores < INFEASIBLE]))
                self._scatter = float(changes.mean()) if len(changes) else 0.0

    @property
    def relief(self) -> float:
        """How far the better part of the box lies above the best point. Always positive."""
        height = self._level - min(self._lowest, self._task.state.best_score)
        return height if height > 0 else 1.0

    @property
    def _noise(self) -> float:
        best = self._task.state.best_score
        rounding = 1e-15 * self.relief + (ROUNDING * abs(best) if best < INFEASIBLE else 0.0)
        return rounding + 6 * (self._scatter or 0.0)

    @property
    def margin(self) -> float:
        """The largest difference of scores that counts as none."""
        task, share = self._task, self._share
        if task.state.constrained:
            share = max(share, 1e-6 if self.polish and not task.state.equality.any() else 1e-5)
        return share * min(self.relief, self._highest_hill or math.inf) + self._noise

    @property
    def resolution(self) -> float:
        """A search has converged when its scores differ by no more."""
        return 1e-3 * self.margin + (self._scatter or 0.0)

    @property
    def near_goal(self) -> float:
        """A search that ends below this without settling may yet be at a wanted optimum."""
        return self.goal + 0.01 * self.relief

    @property
    def goal(self) -> float:
        """The worst score that a wanted optimum may have."""
        if self.local or self._task.state.best_score >= INFEASIBLE:
            return math.inf
        return self._task.state.best_score + (self.margin if self._tol is None else self._tol)
