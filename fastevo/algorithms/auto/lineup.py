"""Which searches auto runs on a problem, and with what shares."""

from fastevo.algorithms.auto import members
from fastevo.algorithms.auto.basin_hopping import Hopper
from fastevo.algorithms.auto.context import horizon
from fastevo.algorithms.auto.portfolio import OPENING, Member, Members
from fastevo.search.task import Task
from fastevo.solvers import bfgs

MEMBERS = {
    # Many problems need no more than one descent, or one scan. Each is cheap where it fails.
    OPENING: Member(lambda: members.opening_descent, 0, opens=1),
    "descents": Member(lambda: members.restarts, 1.5, 10),
    "scans": Member(lambda: members.scans, 0.2, 10, local=True, opens=2, at_once=1),
    "large-cma": Member(lambda: members.large_cma, 4),
    "small-cma": Member(lambda: members.small_cma, 1.5, 100, local=True),
    "hops": Member(Hopper, 4, 60, local=True),
    "exponential-de": Member(lambda: members.exponential_de, 1.5, 200),
    "binomial-de": Member(lambda: members.binomial_de, 0.7, 400),
}
"""For continuous variables without constraints."""


def applicable(task: Task) -> Members:
    barred = set()
    if task.dim > bfgs.MOST_BFGS_VARIABLES:
        barred |= {OPENING, "descents", "scans"}
    if horizon(task) <= 5 * task.dim or "descents" not in MEMBERS:
        barred.add(OPENING)
    return {name: member for name, member in MEMBERS.items() if name not in barred}
