"""What counts as a large or a negligible difference of scores, learnt from the objective itself."""

import math

import numpy as np

from fastevo._typing import Floats
from fastevo.search.log import Measured
from fastevo.search.task import INFEASIBLE, Search, Task

ROUNDING = 32 * 2.0**-52
FLOOR = 1e-15
"""Differences below this share of the `depth` are rounding errors in any case."""
SMOOTH_MARGIN, SHARP_MARGIN, CONSTRAINED_MARGIN = 1e-8, 1e-6, 1e-5
"""The share of the `depth` that counts as no difference: at a smooth minimum; at a cusp or on an
inequality that SQP follows; and on any other constraint."""
RESOLUTION = 1e-3
"""As a share of the margin."""
NEAR_GOAL = 0.01
"""As a share of the `depth`."""
BETTER_PART = 8
"""The best of so many parts of the first sample sets the `depth`."""
REPEATS, NOISE_WIDTH = 16, 6
"""How many evaluations measure any noise, and how many of its mean changes count as none."""


class Tolerances:
    """Thresholds that move with the objective's scale and ignore its offset.

    Args:
        tol: How far above the best score an optimum is still global, or `None` for `margin`.
        local: Whether every optimum is wanted, however poor.
        polish: Whether SQP follows the constraints. Without it, optima there are less exact.
    """

    def __init__(self, task: Task, tol: float | None, local: bool, polish: bool) -> None:
        self._task, self._tol, self.local, self.polish = task, tol, local, polish
        self._lowest, self._level = math.inf, -math.inf
        self._highest_hill = 0.0
        self._share = SMOOTH_MARGIN
        self._scatter: float | None = None

    def see_sample(self, scores: Floats, measured: Measured) -> None:
        """Learns from points that were spread over the box, unless earlier ones have taught it."""
        if self._level > self._lowest:
            return
        values = measured.values if self._task.state.constrained else scores
        values = values[np.abs(values) < INFEASIBLE]
        if len(values):
            self._lowest = float(values.min())
            above = np.sort(values[values > self._lowest])
            self._level = float(above[len(above) // BETTER_PART]) if len(above) else self._lowest

    def see_hills(self, heights: Floats) -> None:
        """Learns from the hills between optima. In a wide box, they are far below the sample."""
        real = heights[(heights > self._noise) & (heights < INFEASIBLE / 2)]
        self._highest_hill = float(real.max(initial=self._highest_hill))

    def see_cusp(self, score: float) -> None:
        """Allows for a minimum so sharp that rounding its position changes its score."""
        if score <= self._task.state.best_score + SHARP_MARGIN * self.depth:
            self._share = SHARP_MARGIN

    def measure_noise(self) -> Search:
        """Evaluates the best point again, once in a run, and more often if its score changed."""
        x, score = self._task.state.best_x, self._task.state.best_score
        if self._scatter is None and score < INFEASIBLE:
            self._scatter = 0.0
            if (yield np.tile(x, (1, 1)))[0] != score:
                scores = yield np.tile(x, (REPEATS, 1))
                changes = np.abs(np.diff(scores[scores < INFEASIBLE]))
                self._scatter = float(changes.mean()) if len(changes) else 0.0

    @property
    def depth(self) -> float:
        """How far the better part of the box lies above the best point. Always positive."""
        height = self._level - min(self._lowest, self._task.state.best_score)
        return height if height > 0 else 1.0

    @property
    def _noise(self) -> float:
        best = self._task.state.best_score
        rounding = FLOOR * self.depth + (ROUNDING * abs(best) if best < INFEASIBLE else 0.0)
        return rounding + NOISE_WIDTH * (self._scatter or 0.0)

    @property
    def margin(self) -> float:
        """The largest difference of scores that counts as none."""
        task, share = self._task, self._share
        if task.state.constrained:
            followed = self.polish and not task.state.equality.any()
            share = max(share, SHARP_MARGIN if followed else CONSTRAINED_MARGIN)
        return share * min(self.depth, self._highest_hill or math.inf) + self._noise

    @property
    def resolution(self) -> float:
        """A search has converged when its scores differ by no more."""
        return RESOLUTION * self.margin + (self._scatter or 0.0)

    @property
    def near_goal(self) -> float:
        """A search that ends below this without settling may yet be at a wanted optimum."""
        return self.goal + NEAR_GOAL * self.depth

    @property
    def goal(self) -> float:
        """The worst score that a wanted optimum may have."""
        if self.local or self._task.state.best_score >= INFEASIBLE:
            return math.inf
        return self._task.state.best_score + (self.margin if self._tol is None else self._tol)
