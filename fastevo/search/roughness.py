"""How far the objective's values can be trusted: rounding, a solver's tolerance, or noise."""

import math
from typing import NamedTuple

DOUBLE_ROUNDING = 1e-14
"""The share of a value that rounding in double precision may change."""
MOST_RELATIVE = 1e-3
"""Noise that is a larger share of the value than this is not expected to grow with the value."""
DEVIATIONS = 2
"""A change within so many standard deviations of the jitter means nothing."""
OUTDATED = 100
"""A measurement lasts until the score shrinks by this factor, or falls by so many deviations."""


class Measurement(NamedTuple):
    """What `solvers.ecnoise` found at one point.

    Attributes:
        score: The score there.
        noise: The standard deviation of the objective's errors, or 0 for those of a double.
        resolution: The same for the roughest of objective, constraints and residuals, as a share
            of how much it changes across the box.
        jitter: Whether the errors differ between points however close, unlike those of rounding.
    """

    score: float
    noise: float = 0.0
    resolution: float = 0.0
    jitter: bool = False


class Roughness:
    """The run's one estimate, which difference steps, stagnation tests and the polish read.

    Below the size of score at which it was last measured, noise is taken to shrink as a power of
    the score: at first in proportion, and then as it did between two measurements.

    Attributes:
        last: The latest measurement.
        random: Whether one point has given two values.
    """

    def __init__(self) -> None:
        self.last, self.random = Measurement(math.nan), False
        self._relative, self._power = MOST_RELATIVE, 1.0

    def record(self, measurement: Measurement) -> None:
        before, self.last = self.last, measurement
        noise, size = measurement.noise, abs(measurement.score)
        if noise < self._relative * size:
            self._relative = noise / size
        if noise and before.noise and 0 < OUTDATED * size < abs(before.score):
            power = math.log(before.noise / noise) / math.log(abs(before.score) / size)
            self._power = min(max(power, 0.0), 1.0)

    def covers(self, score: float) -> bool:
        """Whether another measurement, at this score, is unlikely to tell anything new."""
        last = self.last
        if last.noise and last.score - score > OUTDATED * last.noise:
            return False
        return abs(last.score) <= OUTDATED * abs(score) or last.score <= score

    def noise(self, score: float) -> float:
        """The standard deviation of the errors near `score`, or 0 for those of a double."""
        last, size = self.last, abs(score)
        if not last.noise:
            return 0.0
        if size < abs(last.score):
            return last.noise * (size / abs(last.score)) ** self._power
        return max(last.noise, self._relative * size)

    def level(self, score: float) -> float:
        """The largest change near `score` that means nothing.

        Rounded values tie where they cannot be told apart, so only jitter raises this.
        """
        rounding = DOUBLE_ROUNDING * abs(score)
        return max(DEVIATIONS * self.noise(score), rounding) if self.last.jitter else rounding
