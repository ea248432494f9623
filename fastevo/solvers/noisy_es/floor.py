"""The noise floor: the size of a distribution below which its samples differ by noise alone."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search import noise

SIGNAL = 1.5
"""The samples are held so many standard deviations of the noise above the minimum, at first."""
LEAST_SIGNAL = 0.4
NARROWING = 0.85
"""What a sign that wide samples mislead does to the signal."""
REACHED = 0.75
"""Generations are at the floor if they scatter less than this share of signal plus noise."""
DROWNED = 1.2
"""Generations that scatter less than this multiple of the noise show nothing else."""
SPREADS = 3
"""How many of the last generations those two judgements rest on."""
LEAST_PAIRS = 4
ALIKE = 3.0
"""The noise is taken from the last `LEAST_PAIRS` generations, and from earlier ones that scattered
at most so many times as much. Noise often shrinks with the values."""
MEMORY = 200
"""Generations."""
SETTLING = 9, 3
"""No run has settled before so many generations, and so many more for each variable."""


class Floor:
    """Measures the noise from the two values that each generation has of one point.

    Attributes:
        deviation: The standard deviation of the noise near the minimum.
        signal: How many of those the samples should lie above the minimum.
        reached, drowned: Whether the last generations were at the floor, and far below it.
        held: How many samples have been at the floor.
        settled: Whether the last third of the generations has gained nothing on the third before.
    """

    def __init__(self, dim: int) -> None:
        self.deviation, self.signal, self.held = 0.0, SIGNAL, 0
        self.reached = self.drowned = self.settled = False
        self._pairs, self._spreads = np.empty((0, 2)), np.empty(0)
        self._settling = min(SETTLING[0] + SETTLING[1] * dim, MEMORY)

    def observe(self, values: Floats, pair: Floats) -> None:
        self._pairs = pairs = np.vstack([self._pairs[-MEMORY:], pair])
        self._spreads = spreads = np.append(self._spreads[-MEMORY:], noise.scatter(np.diff(values)))
        spread = spreads[-SPREADS:].mean()
        alike = spreads <= ALIKE * spread
        alike[-LEAST_PAIRS:] = True
        self.deviation = noise.scatter(np.diff(pairs[alike]))
        self.reached = bool(spread < REACHED * (self.signal + 1) * self.deviation)
        self.drowned = bool(spread < DROWNED * self.deviation)
        self.held += len(values) * self.reached
        if len(pairs) >= self._settling:
            before, after = pairs[-2 * (len(pairs) // 3) :].reshape(2, -1)
            before, after = before[np.isfinite(before)], after[np.isfinite(after)]
            self.settled = not (len(before) and len(after) and noise.clearly_lower(after, before))

    def lower(self) -> None:
        self.signal = max(LEAST_SIGNAL, NARROWING * self.signal)
