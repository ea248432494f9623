"""How often a noisy run assesses its best point, and with how many evaluations."""

import math
from typing import NamedTuple

from fastevo.search.state import RunState
from fastevo.solvers.racing import LEAST_REPLICATES

GROWTH = 0.2
"""By how much a long run grows from one assessment to the next."""
FIRST_GAP = 10
PATIENCE_GAPS = 4
"""How many gaps between assessments fit into the patience, at least."""
FINAL_SHARE = 0.03
"""The share of the whole run that the last estimate gets."""
FINAL_REPLICATES = 10
"""What it gets in any case, up to `SMALL_SHARE` of the run."""
SMALL_SHARE = 0.1
MOST_REPLICATES = 2000


class Effort(NamedTuple):
    """Evaluations for picking the point, and for measuring it."""

    race: int
    fresh: int


class Pace(NamedTuple):
    """
    Attributes:
        growth, gap: A young run grows by the first between assessments, up to the second.
        share, replicates: An estimate gets the first of the gap, or the second if that is more.
    """

    growth: float
    gap: float
    share: float
    replicates: int


PLANNED = Pace(growth=2.0, gap=200, share=0.015, replicates=2)
"""Where only a callback or Ctrl-C could end the run before its last assessment."""
OPEN = Pace(growth=0.5, gap=100, share=0.04, replicates=4)


def is_open(state: RunState) -> bool:
    """Whether the run is likely to end between two assessments, or by one."""
    return state.open_ended or state.target > -math.inf


def gap(state: RunState) -> float:
    """The evaluations until the next assessment."""
    pace, spent = OPEN if is_open(state) else PLANNED, state.nfev
    wanted = max(GROWTH * spent, min(pace.growth * spent, pace.gap))
    return max(min(wanted, (state.patience or math.inf) / PATIENCE_GAPS), FIRST_GAP)


def passing_effort(state: RunState) -> Effort:
    if state.noiseless:
        return Effort(0, LEAST_REPLICATES)
    pace, since = OPEN if is_open(state) else PLANNED, gap(state)
    least = max(LEAST_REPLICATES, min(pace.replicates, SMALL_SHARE * since))
    fresh = int(min(max(pace.share * since, least), MOST_REPLICATES))
    checked = state.recommended is None or (pace is OPEN and since >= OPEN.gap)
    return Effort(2 * fresh * checked, fresh)


def final_effort(state: RunState, total: float) -> Effort:
    fresh = max(FINAL_SHARE * total, min(FINAL_REPLICATES, SMALL_SHARE * total))
    fresh = min(fresh, MOST_REPLICATES, (state.patience or math.inf) / (2 * PATIENCE_GAPS))
    if state.noiseless or fresh < LEAST_REPLICATES:
        return Effort(0, int(min(LEAST_REPLICATES, total - 1)))
    return Effort(int(fresh if state.recommended is not None else 2 * fresh), int(fresh))
