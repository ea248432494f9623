"""The default method: several searches take turns, and the budget goes to those that work.

It is the memetic scheme of the five published methods, carried through: global search proposes,
local search refines, and restarts repeat what has paid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

from fastevo.algorithms.auto import members
from fastevo.algorithms.auto.allocator import Allocator, Claim
from fastevo.algorithms.auto.basin_hopping import Hopper
from fastevo.algorithms.auto.context import Context, horizon
from fastevo.search.combinators import Found
from fastevo.search.settings import Settings
from fastevo.search.task import Search, Steps, Task
from fastevo.solvers.bfgs import MOST_BFGS_VARIABLES

Turn: TypeAlias = Callable[[int], Steps[Found]]


@dataclass(frozen=True, kw_only=True)
class Auto(Settings):
    """The default method, which has nothing to tune.

    >>> import fastevo
    >>> result = fastevo.minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], max_evals=200, rng=1)
    >>> result.method, result.x.round(6).tolist()
    ('auto', [1.0])

    `result.details["evaluations"]` tells how the budget was shared between its searches, and
    `result.details["found_by"]` which of them last improved on the best point.
    """

    def _memory(self, dim: int) -> int:
        return 8 * dim * (3000 + 10 * min(dim, MOST_BFGS_VARIABLES))


class Member(NamedTuple):
    """A search, with its claims on the budget without constraints and with them.

    One that starts from the best point is `local`, and earns credit only by beating it.
    """

    start: Callable[[Context], Turn]
    free: Claim
    constrained: Claim
    local: bool = False


def _each_turn(take: Callable[[Context, int], Steps[Found]]) -> Callable[[Context], Turn]:
    """For a search that remembers nothing from turn to turn."""
    return lambda context: partial(take, context)


MEMBERS = {
    "descents": Member(_each_turn(members.restarts), Claim(1.5, 10), Claim(0.7, 0)),
    "scans": Member(_each_turn(members.scans), Claim(0.2, 10), Claim(0.1, 20), local=True),
    "large-cma": Member(_each_turn(members.large_cma), Claim(4, 0), Claim(1, 400)),
    "small-cma": Member(
        _each_turn(members.small_cma), Claim(1.5, 100), Claim(0.5, 400), local=True
    ),
    "hops": Member(Hopper, Claim(4, 60), Claim(0.5, 50), local=True),
    "exponential-de": Member(_each_turn(members.exponential_de), Claim(1.5, 200), Claim(4, 2000)),
    "binomial-de": Member(_each_turn(members.binomial_de), Claim(0.7, 400), Claim(2, 2000)),
    "niche-ga": Member(
        partial(members.PublishedMethod, "niche-ga"), Claim(10, 100), Claim(10, 100)
    ),
}


def _claims(task: Task) -> dict[str, Claim]:
    """The claims of the searches that apply to the task."""
    discrete, huge = task.integer.all(), task.dim > MOST_BFGS_VARIABLES
    barred = {"descents": discrete or huge, "scans": huge, "niche-ga": not discrete}
    # SLSQP, on which the constrained claims count, cannot move an integer.
    smooth = task.constrained and not task.integer.any()
    return {
        name: member.constrained if smooth else member.free
        for name, member in MEMBERS.items()
        if not barred.get(name)
    }


def search(task: Task, settings: Auto) -> Search:
    count = max(6, min(2 * task.dim, 100, int(horizon(task)) // 20))
    points, scores = yield from task.populate(count)
    task.report(points, scores)

    claims = _claims(task)
    allocator = Allocator(task, claims, points, scores)
    context = Context(task, lambda: task.report(allocator.points, allocator.scores))
    searches = {name: MEMBERS[name].start(context) for name in claims}
    task.describe = allocator.account

    # Many problems need no more than one descent, or one scan. Each is cheap where it fails.
    if "descents" in claims and horizon(task) > 5 * task.dim:
        found = yield from context.refine(task.best_x, task.best_score, 0.3, 0.9 * horizon(task))
        allocator.enter("descents", *found)
    name = allocator.begin("scans" if "scans" in claims and not task.constrained else None)
    while True:
        found = yield from searches[name](allocator.turns[name])
        if allocator.improved:
            allocator.enter(name, *(yield from context.finish()))
        elif not MEMBERS[name].local:
            allocator.enter(name, *found)
        context.report()
        name = allocator.begin()
