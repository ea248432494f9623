"""Statistics of repeated evaluations, for an objective whose values are random."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastevo._typing import Floats
from fastevo.search.log import Log

OUTLIER = 4.0
"""Comparisons pull a deviation in to so many times the typical one."""
SIGNIFICANT = 2.0
"""By how many standard errors two means must differ for one to be clearly lower."""
ROUNDING = 1e-12
"""The share by which two values of one point may differ, as sums in another order do."""


def _limit(deviations: Floats) -> float:
    """Where outliers begin. Ties do not count, since values such as 0 and 1 are mostly ties."""
    sizes = np.sort(np.abs(deviations[deviations != 0]))
    return OUTLIER * sizes.item((len(sizes) - 1) // 2) if len(sizes) else 0.0


def scatter(differences: Floats) -> float:
    """The standard deviation of values, from differences of pairs of them, whatever their tails."""
    sizes = np.abs(differences[np.isfinite(differences)])
    total = float(np.minimum(sizes, _limit(sizes)).sum())
    return math.sqrt(math.pi) / 2 * total / max(len(sizes), 1)


@np.errstate(all="ignore")
def mean(values: Floats) -> Floats:
    """The mean along the first axis, which is exact if the values are equal."""
    return values[0] + (values - values[0]).mean(axis=0)


@np.errstate(all="ignore")
def standard_error(values: Floats) -> float:
    if len(values) < 2:
        return math.nan
    return math.hypot(*(values - mean(values))) / math.sqrt(len(values) * (len(values) - 1))


def winsorised(values: Floats) -> Floats:
    """The values with their outliers pulled in, so that one wild draw decides no comparison."""
    middle = np.sort(values)[len(values) // 2]
    limit = _limit(values - middle)
    return values.clip(middle - limit, middle + limit)


@np.errstate(all="ignore")
def clearly_lower(a: Floats, b: Floats, errors: float = SIGNIFICANT, least: float = 0.0) -> bool:
    """Welch's test: whether `a` lies below `b` by more than `least` and so many standard errors."""
    a, b = winsorised(a), winsorised(b)
    error = math.hypot(standard_error(a), standard_error(b))
    return float(mean(b) - mean(a)) > least + errors * error


@np.errstate(all="ignore")
def differ(a: Floats, b: Floats | float) -> bool:
    """Whether any two finite values at the same place differ by more than rounding."""
    gaps = np.abs(a - b)
    return bool(((gaps > ROUNDING * np.abs(a)) & (gaps < np.inf)).any())


def has_two_values(log: Log) -> bool:
    """Whether the log holds one point with two values."""
    points, values = log.points, log.measured.values
    keys = points.view(np.uint64).sum(axis=1)
    order = keys.argsort()
    twins = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    if not len(twins):
        return False
    a, b = order[twins], order[twins + 1]
    same = (points[a] == points[b]).all(axis=1)
    return differ(values[a[same]], values[b[same]])


@dataclass(frozen=True, eq=False)
class Estimate:
    """What fresh evaluations gave at a point that was chosen without them.

    Attributes:
        values: The finite ones among them, as minimised.
        failed: How many others there were.
        maxcv: The largest violation by the mean of a constraint, or 0.
        residuals: Their mean vector, if there are any.
        bound: An upper confidence bound on the true value, if there is one.
    """

    x: Floats
    values: Floats
    failed: int = 0
    maxcv: float = 0.0
    residuals: Floats | None = None
    bound: float = math.inf

    @cached_property
    def value(self) -> float:
        return float(mean(self.values)) if len(self.values) else math.inf

    @cached_property
    def error(self) -> float:
        return standard_error(self.values)

    @property
    def defect(self) -> float:
        """0 for a feasible point that mostly has a value. It counts before any value does."""
        return math.inf if self.failed > 3 * len(self.values) else self.maxcv
