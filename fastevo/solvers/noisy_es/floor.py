"""The noise floor: the size of a distribution below which its samples differ by noise alone."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search import noise

SIGNAL = 1.5
"""The samples are held so many standard deviations of the noise above the minimum, at first."""
LEAST_SIGNAL = 0.4
NARROWING = 0.85
"""What a sign that wide samples mislead does to the signal."""
REACHED = 2 / 3
"""A generation is at the floor if it scatters less than this share of signal plus noise."""
DROWNED = 1.2
"""Generations that scatter less than this multiple of the noise show nothing else."""
SMOOTHING = 0.2
"""The weight of the last generation in that judgement."""
PAIRS = 4
"""How many generations' replicates give the noise. Every third at the floor adds one."""
LEAST_GENERATIONS = 24
"""No run has settled sooner."""


class Floor:
    """Measures the noise from the two values that each generation has of one point.

    Attributes:
        deviation: The standard deviation of the noise near the minimum.
        signal: How many of those the samples should lie above the minimum.
        reached: Whether the last generation was at the floor.
        held: How many samples have been.
    """

    def __init__(self) -> None:
        self.deviation, self.signal, self.reached, self.held = 0.0, SIGNAL, False, 0
        self._pairs: list[Floats] = []
        self._generations_held, self._noise_share = 0, 0.0

    def observe(self, values: Floats, pair: Floats) -> None:
        self._pairs.append(pair)
        recent = self._pairs[-PAIRS - self._generations_held // 3 :]
        self.deviation, spread = noise.scatter(np.diff(recent)), noise.scatter(np.diff(values))
        self.reached = spread < REACHED * (self.signal + 1) * self.deviation
        self.held += len(values) * self.reached
        self._generations_held += self.reached
        share = self.deviation / ((self.deviation + spread) or 1)
        self._noise_share += SMOOTHING * (share - self._noise_share)

    def lower(self) -> None:
        self.signal = max(LEAST_SIGNAL, NARROWING * self.signal)

    @property
    def drowned(self) -> bool:
        return self._noise_share > 1 / (1 + DROWNED)

    @property
    def settled(self) -> bool:
        """Whether the last third of the generations has gained nothing on the third before."""
        third = len(self._pairs) // 3
        if 3 * third < LEAST_GENERATIONS:
            return False
        before, after = np.reshape(self._pairs[-2 * third :], (2, -1))
        before, after = before[np.isfinite(before)], after[np.isfinite(after)]
        return min(len(before), len(after)) < 2 or not noise.clearly_lower(after, before)
