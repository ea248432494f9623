"""How constraints and integer variables change auto's searches."""

from fastevo.algorithms import registry
from fastevo.algorithms.auto.context import Context, horizon
from fastevo.algorithms.auto.portfolio import OPENING, Member, Members
from fastevo.search.combinators import Found, best_of, watched
from fastevo.search.task import Steps, Task
from fastevo.solvers import mixed_integer

CONSTRAINED = {
    "descents": (0.45, 0),
    "scans": (0.05, 20),
    "large-cma": (1, 600),
    "small-cma": (0.5, 600),
    "hops": (0.3, 50),
    "exponential-de": (4, 2000),
    "binomial-de": (2, 2000),
}
"""Shares and costs where a descent can move every variable."""
MODELLED = 500
"""Evaluations a variable, beyond which the solver's share shrinks: its models take time."""


def _niche_ga(context: Context, turn: int) -> Steps[Found]:
    yield from registry.search(context.task, registry.resolve("niche-ga"))
    raise AssertionError("a published method never ends")


class Assignments:
    """Takes turns of the mixed-integer solver from the best point, which add to one memory."""

    def __init__(self) -> None:
        self._descent = mixed_integer.Descent()

    def __call__(self, context: Context, turn: int) -> Steps[Found]:
        task = context.task
        task.state.log.follow()
        self._descent.recall(task)
        steps = self._descent.run(task, task.state.best_x, RADII[turn % len(RADII)], context.left)
        return watched(steps, lambda points: context.report() if len(points) > 1 else None)


def _integer_restart(context: Context, turn: int) -> Steps[Found]:
    points = context.task.sample(1 if turn % 2 else min(context.task.dim, 20))
    x, _ = best_of(points, (yield points))
    return (yield from mixed_integer.Descent().run(context.task, x, RADII[0], context.left))


RADII = 0.25, 0.08
SA, SR = 4, 8


def adapt(task: Task, members: Members) -> Members:
    if task.integer.all():
        members = {name: m for name, m in members.items() if name not in (OPENING, "descents")}
        members["niche-ga"] = Member(lambda: _niche_ga, 10, 100)
    if mixed_integer.applies(task.domain):
        afford = min(1.0, MODELLED * task.dim / horizon(task))
        members.pop(OPENING, None)
        members["assignments"] = Member(
            Assignments, SA * afford, 10, local=True, opens=1, at_once=1
        )
        members["descents"] = Member(lambda: _integer_restart, SR * afford, 10)
    if task.state.constrained:
        if "scans" in members:
            members["scans"] = members["scans"]._replace(opens=0)
        if not task.integer.all():
            for name in (members.keys() & CONSTRAINED) - (
                {"descents"} if task.integer.any() else set()
            ):
                share, cost = CONSTRAINED[name]
                members[name] = members[name]._replace(share=share, cost=cost)
    return members
