"""The scale of variables whose range says nothing about it, being open or very wide.

Such a variable has a `unit`: the user's `scale`, or else the size of its guess. Its size at a point
is that unit or, if larger, its distance from 0. With a `scale`, the distance counts from the guess.
"""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.domain import Domain

WIDE = 1e3
"""A range is wide if it is more than so many times the size of the guess."""
WIDE_UNGUESSED = 1e4
"""The same without a guess, for which the size is that of the limit nearer to 0, or else 1."""
REACH = 2.0
"""The smallest region reaches so many sizes to each side of its centre."""
LEAST_RELATIVE = 1e-9
"""No unit is a smaller share of its origin than this, so that a region holds many doubles."""


class Scales:
    """
    Attributes:
        wide: Which variables are open, or have a range far larger than their unit.
        origin, unit: Where distances count from, and the least size.
    """

    def __init__(self, domain: Domain, guess: Floats | None) -> None:
        self._domain, self._width = domain, domain.high - domain.low
        given, nearest = domain.scale > 0, np.zeros(len(domain.low)).clip(domain.low, domain.high)
        self.origin = nearest if guess is None else np.where(given, guess, nearest)
        size = np.abs(nearest if guess is None else guess)
        unit = np.where(given, domain.scale, np.where(size > 0, size, 1.0))
        unit = np.maximum(unit, LEAST_RELATIVE * np.abs(self.origin))
        self.unit = np.where(domain.integer, np.maximum(unit, 1.0), unit)
        ratio = np.where(given, 2 * REACH, WIDE_UNGUESSED if guess is None else WIDE)
        wide = (self._width / ratio > self.unit) | domain.open_low | domain.open_high
        self.wide = wide & ~domain.unordered

    def size(self, x: Floats) -> Floats:
        return np.maximum(np.abs(x - self.origin), self.unit)

    def span(self, x: Floats) -> Floats:
        """The widths of the smallest region about `x`, were it clear of the bounds."""
        return np.where(self.wide, np.minimum(2 * REACH * self.size(x), self._width), self._width)

    def decades(self, x: Floats) -> int:
        """By how many decades a region about `x` must widen to be the whole box."""
        ratios = np.log10(self._width) - np.log10(REACH * self.size(x))
        return int(np.ceil(ratios[self.wide].max(initial=0.0)))

    def region(self, centre: Floats, decades: float) -> tuple[Floats, Floats]:
        """The limits of a box about `centre`. The variables that are not wide keep their range."""
        domain = self._domain
        reach = np.where(self.wide, REACH * 10.0**decades * self.size(centre), np.inf)
        low, high = centre - reach, centre + reach
        low = np.where(domain.integer, np.floor(low) - 0.5, low)
        high = np.where(domain.integer, np.ceil(high) + 0.5, high)
        return np.maximum(low, domain.low), np.minimum(high, domain.high)
