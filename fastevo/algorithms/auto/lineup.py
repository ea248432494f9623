"""Which searches auto runs on a problem, and with what shares."""

from fastevo.algorithms.auto import members, tuning
from fastevo.algorithms.auto.basin_hopping import Hopper
from fastevo.algorithms.auto.context import horizon, uses_models
from fastevo.algorithms.auto.portfolio import OPENING, Member, Members
from fastevo.search.task import Task
from fastevo.solvers import bfgs


def _ample(task: Task) -> bool:
    return not uses_models(task)


MEMBERS = {
    # Many problems need no more than one descent, or one scan. Each is cheap where it fails.
    OPENING: Member(lambda: members.opening_descent, 0, opens=1),
    "descents": Member(lambda: members.restarts, 1.8, 10),
    "scans": Member(lambda: members.scans, 0.2, 10, local=True, opens=2, at_once=1),
    "screened-cma": Member(lambda: members.screened_cma, 4, when=uses_models),
    "large-cma": Member(lambda: members.large_cma, 5, when=_ample),
    "small-cma": Member(lambda: members.small_cma, 1.5, 100, local=True, when=_ample),
    "hops": Member(Hopper, 3, 60, local=True, when=_ample),
    "exponential-de": Member(lambda: members.exponential_de, 2.5, 80, when=_ample),
    "binomial-de": Member(lambda: members.binomial_de, 0.7, 400, when=_ample),
}
"""For continuous variables without constraints."""


def applicable(task: Task) -> Members:
    barred = set()
    if task.dim > bfgs.MOST_BFGS_VARIABLES:
        barred |= {OPENING, "descents", "scans"}
    if horizon(task) <= tuning.OPENING_LEAST * task.dim and _ample(task):
        barred.add(OPENING)
    return {name: member for name, member in MEMBERS.items() if name not in barred}
