"""The mapping between the user's variables and the finite box that the methods search.

Inside the box, a log scale is linear, steps are counted as integers, fixed variables are left out,
and an open side lies very far away.
"""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from fastevo._typing import Floats, Indices
from fastevo.search.domain import Domain, LinearRows
from fastevo.space.declared import Variables
from fastevo.space.variables import Choice, Integer, Real

FAR = 1e15
"""How far from `x0` an open side lies, as a multiple of the size of `x0`, or of 1."""
FAR_DECADES = 100
"""The same on a log scale."""
LARGEST = 1e300
LARGEST_INTEGER = 2.0**51


class _LogScale:
    """exp(log(x)) is seldom x, so the limits and `x0` are looked up, not computed."""

    def __init__(self, kind: Real | Integer, low: float, high: float, guesses: Floats) -> None:
        self._whole = isinstance(kind, Integer)
        self._range = max(low, 1.0 if self._whole else 0.0), high
        exact = np.concatenate([self._range, guesses])
        self._exact = np.unique(exact[(exact > 0) & (exact < np.inf)])
        self._keys = np.log(self._exact)
        margin = 0.5 * (self._whole and self._range[0] < high)
        self.limits = self.inward(np.array(self._range) + np.array([-margin, margin]))

    def inward(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(x)

    def outward(self, u: Floats) -> Floats:
        x = np.exp(u)
        if len(self._keys):
            at = self._keys.searchsorted(u).clip(max=len(self._keys) - 1)
            x = np.where(self._keys[at] == u, self._exact[at], x)
        return (np.rint(x) if self._whole else x).clip(*self._range)


class _Steps:
    """Values are rounded to the decimals of `low` and `step`, so 3 steps of 0.1 make 0.3."""

    def __init__(self, low: float, high: float, step: float) -> None:
        self._low, self._high, self.step = low, high, step
        self._decimals = max(-int(Decimal(repr(each)).as_tuple().exponent) for each in (low, step))
        self.limits = np.array([0.0, np.floor((high - low) / step + 1e-9)])

    def inward(self, x: Floats) -> Floats:
        return np.rint((x - self._low) / self.step)

    def outward(self, u: Floats) -> Floats:
        x = self._low + u * self.step
        return (x.round(self._decimals) if self._decimals < 16 else x).clip(self._low, self._high)


class Space:
    """Reads `bounds`, `integrality` and `x0`, and maps points between the user and a method.

    Attributes:
        variables, dim: The user's variables.
        x0: The user's starting points, as rows.
        free: The positions of the variables that can take more than one value.
        low, high: The box of the free variables. Each integer owns one unit of its range.
        logarithmic: Which of them are searched on a log scale.
        discrete, size: Whether no variable is continuous, and how many points there are.
        same: Whether a method's points are the user's as they stand.
    """

    def __init__(self, bounds: Any, integrality: Any = None, x0: Any = None) -> None:
        self.variables = variables = Variables(bounds, integrality, x0)
        self.dim, self.x0 = variables.dim, variables.read_points(x0, "x0")
        self._counted = variables.integer.copy()  # which are integers inside the box
        low, high = variables.bounds.T
        self._least = np.where(self._counted, np.ceil(low), low) + 0.0
        self._most = np.where(self._counted, np.floor(high), high)
        levels = np.where(self._counted | (low == high), self._most - self._least + 1, np.inf)
        self._scales: dict[int, _LogScale | _Steps] = {}
        for index, kind in variables.kinds.items():
            if not isinstance(kind, Choice) and (scale := self._scale_of(kind, index)):
                self._scales[index], self._counted[index] = scale, isinstance(scale, _Steps)
                self._least[index], self._most[index] = scale.limits
                if self._counted[index]:
                    levels[index] = self._most[index] + 1
        with np.errstate(over="ignore"):
            self._levels, self.size = levels, float(levels.prod())
        self.discrete = bool((variables.integer | self._counted | (low == high)).all())
        self._open = np.isinf(self._least), np.isinf(self._most)
        if (self._open[0] | self._open[1]).any():
            self._close_open_sides()
        self.free: Indices = np.flatnonzero(self._least < self._most)
        margin = 0.5 * self._counted
        self.low: Floats = (self._least - margin)[self.free]
        self.high: Floats = (self._most + margin)[self.free]
        logs = [index for index, scale in self._scales.items() if isinstance(scale, _LogScale)]
        self.logarithmic = np.isin(self.free, logs) if logs else np.zeros(len(self.free), bool)
        self._rounded = np.flatnonzero(self._counted[self.free])
        self.same = len(self.free) == self.dim and not len(self._rounded) and not self._scales

    def _scale_of(self, kind: Real | Integer, index: int) -> _LogScale | _Steps | None:
        low, high = self.variables.bounds[index].tolist()
        if kind.log:
            return _LogScale(kind, low, high, self.x0[:, index])
        if kind.step is None or (isinstance(kind, Integer) and kind.step == 1):
            return None
        return _Steps(low, high, float(kind.step))

    def _close_open_sides(self) -> None:
        open_low, open_high = self._open
        if not len(self.x0):
            fault = "a side that is not finite needs a starting point. Give x0, or finite limits"
            self.variables.refuse(open_low | open_high, fault)
        guesses = self._inward(self.x0)
        far = FAR * np.maximum(np.abs(guesses).max(axis=0), self._steps()).clip(1, LARGEST / FAR)
        end = np.where(self._counted, LARGEST_INTEGER, LARGEST)
        for index, scale in self._scales.items():
            if isinstance(scale, _LogScale):
                whole = self.variables.integer[index]
                far[index] = FAR_DECADES * math.log(10)
                end[index] = math.log(LARGEST_INTEGER if whole else LARGEST)
        lowest, highest = guesses.min(axis=0), guesses.max(axis=0)
        self._least = np.where(open_low, (lowest - far).clip(-end, lowest), self._least)
        self._most = np.where(open_high, (highest + far).clip(highest, end), self._most)

    def _steps(self) -> Floats:
        """Each `scale` that the user gave, inside the box; otherwise 0."""
        steps = np.zeros(self.dim)
        for index, kind in self.variables.kinds.items():
            if isinstance(kind, Real) and kind.scale is not None:
                steps[index] = kind.scale / (kind.step or 1)
                if kind.log:  # as a factor, at the guess or else in the middle of the range
                    middle = math.sqrt((kind.low or 1) * (kind.high or 1))
                    at = self.x0[0, index] if len(self.x0) else middle
                    steps[index] = math.log1p(kind.scale / at)
        return steps

    def domain(self, **facts: Any) -> Domain:
        """The box as the searches see it. `facts` are its other attributes."""
        unordered = np.zeros(self.dim, dtype=bool)
        unordered[[i for i, k in self.variables.kinds.items() if isinstance(k, Choice)]] = True
        free, (open_low, open_high) = self.free, self._open
        return Domain(
            self.low.copy(),
            self.high.copy(),
            self._counted[free],
            unordered[free],
            open_low[free],
            open_high[free],
            self._steps()[free],
            free,
            **facts,
        )

    def linear(self, rows: LinearRows) -> LinearRows | None:
        """Those rows of the user's that are still linear inside the box, in its coordinates."""
        kept = ~rows.matrix[:, self.free[self.logarithmic]].any(axis=1)
        if not kept.any():
            return None
        slopes, offsets = np.ones(self.dim), self.expand(self.low[None].copy())[0]
        offsets[self.free] = 0.0
        for index, scale in self._scales.items():
            if isinstance(scale, _Steps):
                slopes[index], offsets[index] = scale.step, self.variables.bounds[index, 0]
        matrix, shift = rows.matrix[kept], rows.matrix[kept] @ offsets
        inner = np.ascontiguousarray((matrix * slopes)[:, self.free])
        complete = rows.complete and bool(kept.all())
        return LinearRows(inner, rows.low[kept] - shift, rows.high[kept] - shift, complete)

    def snapped(self, points: Floats) -> Floats:
        """A copy of a method's points, with the integers that the objective is given."""
        points = points.copy()
        if len(at := self._rounded):
            points[:, at] = (
                np.rint(points[:, at]).clip(self.low[at] + 0.5, self.high[at] - 0.5) + 0.0
            )
        return points

    def expand(self, points: Floats) -> Floats:
        """A method's points as the user's: `points` itself, where the two boxes are the same."""
        if self.same:
            return points
        full = np.empty((len(points), self.dim))
        full[:] = self._least
        full[:, self.free] = self.snapped(points) if len(self._rounded) else points
        for index, scale in self._scales.items():
            full[:, index] = scale.outward(full[:, index])
        return full

    def numbered(self, index: int) -> Floats:
        """The point of a finite space that has this number, as a batch of a method's."""
        point = self.expand(self.low[None].copy()).copy()
        for at in self.free.tolist():
            index, level = divmod(index, int(self._levels[at]))
            scale = self._scales.get(at)
            point[0, at] += level * (scale.step if isinstance(scale, _Steps) else 1)
        return self.reduce(point)

    def _inward(self, points: Floats) -> Floats:
        points = points.copy()
        for index, scale in self._scales.items():
            points[:, index] = scale.inward(points[:, index])
        return points

    def reduce(self, points: Floats) -> Floats:
        """A copy of the user's points, as a method's."""
        return self._inward(points).take(self.free, axis=1).clip(self.low, self.high)
