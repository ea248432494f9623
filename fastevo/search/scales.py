"""The scale of variables whose range says nothing about it, being open or very wide.

Such a variable has a `unit`: the user's `scale`, or else the size of its guess. Its size at a point
is that unit or, if larger, its distance from 0. With a `scale`, the distance counts from the guess.
"""

import numpy as np

from fastevo._core import box
from fastevo._core.rng import Random
from fastevo._typing import Floats
from fastevo.search.domain import Domain

WIDE = 1e3
"""A range is wide if it is more than so many times the size of the guess."""
WIDE_THROUGHOUT = 100
"""The same where that holds for every variable, which is no accident."""
WIDE_UNGUESSED = 1e4
"""The same without a guess, for which the size is that of the limit nearer to 0, or else 1."""
REACH = 2.0
"""The smallest region reaches so many sizes to each side of its centre."""
LEAST_RELATIVE = 1e-9
"""No unit is a smaller share of its origin than this, or shrinks to a smaller one of itself."""
SIGN_CHANGES = 0.1
"""The chance that a variable of a scattered point has the other sign."""
MOST_DECADES = 308


class Scales:
    """
    Args:
        guesses: The points that the user has given, best first. Often there are none.
        finite_too: Whether a finite range with no `scale` may count as wide.

    Attributes:
        wide: Which variables are open, or have a range far larger than their unit.
        guessed, start: Whether there is a guess; and the best, or else the origin.
        origin, unit: Where distances count from, and the least size.
    """

    def __init__(self, domain: Domain, guesses: Floats, finite_too: bool = True) -> None:
        self._domain, self._width = domain, domain.high - domain.low
        given, nearest = domain.scale > 0, np.zeros(len(domain.low)).clip(domain.low, domain.high)
        self.guessed = len(guesses) > 0
        self.start = guesses[0] if self.guessed else nearest
        self.origin = np.where(given, self.start, nearest)
        size = np.abs(guesses if self.guessed else nearest[None]).max(axis=0)
        unit = np.where(given, domain.scale, np.where(size > 0, size, 1.0))
        unit = np.maximum(unit, LEAST_RELATIVE * np.abs(self.origin))
        self.unit = np.where(domain.integer, np.maximum(unit, 1.0), unit)
        always = given | domain.open_low | domain.open_high
        ratio = np.full(len(size), WIDE if self.guessed else WIDE_UNGUESSED)
        if self.guessed and (self._width / WIDE_THROUGHOUT > size).all():
            ratio[size > 0] = WIDE_THROUGHOUT
        generous = self._width / ratio > self.unit
        self.wide = (generous & finite_too | always) & ~domain.unordered
        # One variable near 0 says nothing of scale, and the first region must hold every guess.
        sized_by_guess = (self.wide & ~given & (self.origin == 0))[~domain.integer].all()
        self._shrinks = ~domain.integer & (sized_by_guess and len(guesses) < 2)
        self._outgrown = np.where(always, np.inf, self.wide * self._width / ratio)

    def _reach(self, x: Floats, close: bool = False) -> Floats:
        """Half the width of the smallest region, or infinity where the range has the right size.

        From `close` by, the units shrink if all variables have: the guess was too large.
        """
        distances, unit = np.abs(x - self.origin), self.unit
        if close and 0 < (shrunk := (distances / unit)[self._shrinks].max(initial=0.0)) < 1:
            unit = np.where(self._shrinks, max(shrunk, LEAST_RELATIVE), 1.0) * unit
        size = np.maximum(distances, unit)
        return np.where(size < self._outgrown, REACH * size, np.inf)

    def span(self, x: Floats) -> Floats:
        """The widths of the smallest region about `x`, were it clear of the bounds."""
        return np.minimum(2 * self._reach(x, close=True), self._width)

    def decades(self, x: Floats) -> int:
        """By how many decades a region about `x` must widen to be the whole box."""
        return int(np.ceil((np.log10(self._width) - np.log10(self._reach(x))).max(initial=0.0)))

    def region(self, centre: Floats, decades: float) -> tuple[Floats, Floats]:
        """The limits of a box about `centre`. The variables that are not wide keep their range."""
        domain = self._domain
        reach = 10.0 ** min(decades, MOST_DECADES) * self._reach(centre, close=not decades)
        low, high = centre - reach, centre + reach
        low = np.where(domain.integer, np.floor(low) - 0.5, low)
        high = np.where(domain.integer, np.ceil(high) + 0.5, high)
        return np.maximum(low, domain.low), np.minimum(high, domain.high)

    def scatter(self, random: Random, centre: Floats, decades: Floats, deviation: float) -> Floats:
        """Points like `centre`, but each so many `decades` farther from the origin, or nearer.

        Each variable has a log-normal factor of its own, and may change its sign. One that is not
        wide is uniform in its range.
        """
        low, high, shape = self._domain.low, self._domain.high, (len(decades), len(centre))
        offsets = centre - self.origin
        flips = random.uniform(np.empty(shape)) < np.where(offsets == 0, 0.5, SIGN_CHANGES)
        powers = decades[:, None] + deviation * random.normal(np.empty(shape))
        offsets = np.where(offsets == 0, self.unit, offsets) * 10.0 ** powers.clip(max=MOST_DECADES)
        points = self.origin + np.where(flips, -offsets, offsets).clip(-self._width, self._width)
        box.reflect(points, low, high)
        return np.where(self.wide, points, box.sample(random, low, high, np.empty(shape)))
