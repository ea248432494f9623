"""Finds the magnitudes of variables whose ranges are open or very wide."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.scales import Scales
from fastevo.search.task import Search, Task

SURVEY_POINTS = 40
"""How many points look for the magnitude of the optimum, on a tenth of the budget at most."""
SURVEY_SCATTER = 0.3
"""The standard deviation, in decades, of each variable about its point's magnitude."""
SMALLER = 12
"""How many decades below a guess the survey looks."""
UNFELT = 1e-8
"""A unit is too small if a step of that length changes the score by less than this share."""
LONGER = 100.0 ** np.arange(9)
"""The multiples of such a unit that are tried."""
ABRUPT = 0.1
"""A first change of more than this share is the side of a plateau, and says nothing of scale."""


def survey(task: Task, scales: Scales) -> Floats:
    """Points of every magnitude. Nine in ten uniform points would lie in the largest decade."""
    count = int(min(SURVEY_POINTS, max(2, task.state.remaining / 10)))
    places = np.linspace(-1 if scales.guessed else 0, 1, count)
    decades = np.where(places < 0, -SMALLER, scales.decades(scales.start)) * places**2
    return scales.scatter(task.random, scales.start, decades, SURVEY_SCATTER)


def gauge(task: Task, scales: Scales, score: float) -> Search:
    """Lengthens each unit that the objective does not feel, as with a guess of 1e-12 for 0.

    `score` is that of the guess. A variable that no step affects keeps its unit.
    """
    domain, x = task.domain, scales.start
    unfelt = np.flatnonzero(scales.wide & (domain.scale == 0))
    signs = np.where((x < 0) & (x > domain.low) | (x == domain.high), -1.0, 1.0)
    for factor in LONGER:
        if not 0 < len(unfelt) <= task.state.remaining / 10:
            return
        points = np.tile(x, (len(unfelt), 1))
        points[np.arange(len(unfelt)), unfelt] += factor * (signs * scales.unit)[unfelt]
        changes = np.abs((yield points) - score)
        felt = changes > UNFELT * abs(score)
        scales.unit[unfelt[felt & (changes < ABRUPT * abs(score))]] *= factor
        unfelt = unfelt[~felt]
