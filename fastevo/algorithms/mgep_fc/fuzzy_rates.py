"""The diversity `d`, and the three fuzzy controllers that turn it into rates."""

import numpy as np

from fastevo._core import gep_fuzzy
from fastevo._typing import Floats
from fastevo.search.task import INFEASIBLE

XL, ML, M, MH, XH = range(5)
THRESHOLD = 0.6  # the controllers take over from this `d` up

# Each has the range of its rate, and a rule table with a column for each set of `d`.
CROSSOVER = gep_fuzzy.Controller(0.1, 0.3, (XH, MH, M, ML, XL))  # table 1
MUTATION = gep_fuzzy.Controller(0.05, 0.25, (XL, ML, M, MH, XH))  # table 2
POOL = gep_fuzzy.Controller(  # table 3: a row for each set of the time within the run's second half
    0.0,
    0.5,
    (XL, XL, ML, ML, M),
    (XL, ML, ML, M, MH),
    (ML, ML, M, MH, MH),
    (ML, M, MH, MH, XH),
    (M, M, MH, XH, XH),
)

FIXED = 0.3, 0.2, 0.01  # table 5, for GEP without fuzzy control


def adapt(d: float, progress: float) -> tuple[float, float, float]:
    """The crossover, mutation and pool rates, when the share `progress` of the run is over."""
    share = (d - THRESHOLD) / (1 - THRESHOLD)
    pool = POOL.infer(share, 2 * progress - 1) if progress > 0.5 else 0.0
    if d < THRESHOLD:
        return 0.4, 0.1, pool
    return CROSSOVER.infer(share), MUTATION.infer(share), pool


def diversity(scores: Floats, relative: bool) -> float:
    """`d`, within [0, 1]: how near the mean score is to the best. It is 1 where all are equal.

    The feasible individuals count or, if there is none, those that have a score at all.
    """
    summary = gep_fuzzy.summarize(scores, INFEASIBLE) or gep_fuzzy.summarize(scores, np.inf)
    if summary is None:
        return 1.0
    best, mean, worst = summary
    if relative:  # fitness is the lead over the worst, halved so that it cannot overflow
        best, mean = best / 2 - worst / 2, mean / 2 - worst / 2
    if best == mean:
        return 1.0
    if best >= 0:
        return best / mean  # eq. 2
    return max(0.0, mean / best)  # eq. 3: negative scores are a fitness to maximise
