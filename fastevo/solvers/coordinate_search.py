"""Global search along every variable at once, which solves separable problems outright.

Each line is searched by Baudiš and Pošík's Brent-STEP.
"""

import numpy as np

from fastevo._core import brent_step
from fastevo._typing import Flags, Floats
from fastevo.search.roughness import DEVIATIONS
from fastevo.search.task import Steps, Task

AMBITION = 1e-3
"""How far below a line's best score the search aims, as a share of the line's range of scores."""
ADDITIVE = 1e-4
"""Effects add up if they miss by less than this share of their size, beside their own errors."""


class Scan:
    """The lines through `base` along the variables. Each batch has one point on each line.

    `most` is the greatest depth that it will be asked for.

    Attributes:
        x, score: The best point so far.
        depth: How many batches there have been.
        additive: Whether the variables' effects add up, as far as one test can tell.
    """

    def __init__(self, task: Task, base: Floats, score: float, most: int) -> None:
        self._task, self.depth, self.additive = task, 0, False
        self.x, self.score, self._base_score = base, score, score
        self._places = np.zeros((task.dim, most + 1))
        self._heights = np.full((task.dim, most + 1), np.inf)
        self._base = np.where(task.integer, np.rint(base), base)
        self._places[:, 0], self._heights[:, 0] = self._base, score
        self._counts = np.ones(task.dim, dtype=np.intp)
        self._values, self._points = np.empty(task.dim), np.empty((task.dim, task.dim))

    def deepen(self, depth: int) -> Steps[None]:
        """Goes on to `depth` points a line, and then tries the lines' best moves together."""
        task, values = self._task, self._values
        tried = self._places, self._heights, self._counts
        while self.depth < depth:
            if self.depth < 2:
                end = (task.low + task.integer / 2, task.high - task.integer / 2)[self.depth]
                values[:] = np.where(end == self._base, np.nan, end)
            else:
                brent_step.propose(*tried, task.integer, AMBITION, self.depth % 8 != 7, values)
            self.depth += 1
            if count := brent_step.spread(self._base, values, self._points):
                scores = yield self._points[:count]
                brent_step.record(*tried, values, scores)
                if self.depth == 3:
                    yield from self._test_sum(scores - self._base_score)
        yield from self._combine()

    def widen(self, lines: Flags, width: int) -> Steps[bool]:
        """One batch with `width` points on each of those `lines`, and all best moves together.

        Searches of other lines may be under way. Each point is chosen as if those before it had
        scored as their neighbours do. Returns False if the lines have no room or nothing to try.
        """
        tried = self._places, self._heights, self._counts
        places, heights, counts = assumed = tried[0].copy(), tried[1].copy(), tried[2].copy()
        lines = lines & (counts + width <= places.shape[1])
        chosen, blocks = np.empty((width, self._task.dim)), []
        for k, values in enumerate(chosen):
            ambition = 0.0 if k == width - 1 else AMBITION  # the last gains digits
            brent_step.propose(*assumed, self._task.integer, ambition, k in (0, width - 1), values)
            values[~lines] = np.nan
            count = brent_step.spread(self._base, values, self._points)
            blocks.append(self._points[:count].copy())
            guesses = [
                np.interp(values[j], places[j, : counts[j]], heights[j, : counts[j]])
                for j in np.flatnonzero(~np.isnan(values))
            ]
            brent_step.record(*assumed, values, np.nan_to_num(guesses, nan=np.inf, posinf=np.inf))
        together = self._places[np.arange(self._task.dim), self._heights.argmin(axis=1)]
        scores = yield np.concatenate([together[None], *blocks])
        if scores[0] < self.score:
            self.x, self.score = together, scores.item(0)
        ends = np.cumsum([len(block) for block in blocks])
        for values, some in zip(chosen, np.split(scores[1:], ends[:-1]), strict=True):
            brent_step.record(*tried, values, some)
        return len(scores) > 1

    def _test_sum(self, changes: Floats) -> Steps[None]:
        """Makes all moves of the last batch at once, and compares that with their `changes`."""
        together = yield np.where(np.isnan(self._values), self._base, self._values)[None]
        error = abs(together.item() - self._base_score - changes.sum())
        sizes = (self._base_score + changes).tolist()
        errors = DEVIATIONS * sum(map(self._task.state.roughness.noise, sizes))
        self.additive = error < ADDITIVE * np.abs(changes).sum() + errors

    def _combine(self) -> Steps[None]:
        """Tries the best move with the second best, with the best four, and so on."""
        best = np.arange(self._task.dim), self._heights.argmin(axis=1)
        places, heights = self._places[best], self._heights[best]
        order = np.argsort(heights, kind="stable")[: np.count_nonzero(heights < self._base_score)]
        if not len(order):
            return
        sizes = sorted({min(2**k, len(order)) for k in range(len(order).bit_length() + 1)})
        points = np.tile(self._base, (len(sizes), 1))
        for point, size in zip(points, sizes, strict=True):
            point[order[:size]] = places[order[:size]]
        scores = heights[order[:1]]
        if len(points) > 1:
            scores = np.concatenate([scores, (yield points[1:])])
        if scores.min() < self.score:
            self.x, self.score = points[scores.argmin()], float(scores.min())
