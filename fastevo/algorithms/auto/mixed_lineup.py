"""How constraints and integer variables change auto's searches."""

from fastevo.algorithms import registry
from fastevo.algorithms.auto.context import Context
from fastevo.algorithms.auto.portfolio import OPENING, Member, Members
from fastevo.search.combinators import Found
from fastevo.search.task import Steps, Task

CONSTRAINED = {
    "descents": (0.7, 0),
    "scans": (0.1, 20),
    "large-cma": (1, 400),
    "small-cma": (0.5, 400),
    "hops": (0.5, 50),
    "exponential-de": (4, 2000),
    "binomial-de": (2, 2000),
}
"""Shares and costs where SLSQP can move every variable."""


def _niche_ga(context: Context, turn: int) -> Steps[Found]:
    yield from registry.search(context.task, registry.resolve("niche-ga"))
    raise AssertionError("a published method never ends")


def adapt(task: Task, members: Members) -> Members:
    if task.integer.all():
        members = {name: m for name, m in members.items() if name not in (OPENING, "descents")}
        members["niche-ga"] = Member(lambda: _niche_ga, 10, 100)
    if task.state.constrained:
        if "scans" in members:
            members["scans"] = members["scans"]._replace(opens=0)
        if not task.integer.any():
            for name in members.keys() & CONSTRAINED:
                share, cost = CONSTRAINED[name]
                members[name] = members[name]._replace(share=share, cost=cost)
    return members
