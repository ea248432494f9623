"""The default method: several searches share the budget, and it goes to those that work."""

from dataclasses import dataclass

from fastevo.algorithms.auto import fit_lineup, global_lineup, lineup, mixed_lineup, parallel_lineup
from fastevo.algorithms.auto.portfolio import Members, Portfolio
from fastevo.search.scheduler import Scheduler
from fastevo.search.settings import Settings
from fastevo.search.task import Task
from fastevo.solvers.bfgs import MOST_BFGS_VARIABLES


@dataclass(frozen=True, kw_only=True)
class Auto(Settings):
    """The default method, which has nothing to tune.

    It shares the budget between descents, CMA-ES, differential evolution and other searches. Of the
    five published methods it uses only the niche GA, where every variable is an integer.

    >>> import fastevo
    >>> result = fastevo.minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], max_evals=200, rng=1)
    >>> result.method, result.x.round(6).tolist()
    ('auto', [1.0])

    `result.details["evaluations"]` tells how the budget was shared between its searches, and
    `result.details["found_by"]` which of them last improved on the best point.
    """

    def _memory(self, dim: int) -> int:
        return 8 * dim * (3000 + 10 * min(dim, MOST_BFGS_VARIABLES))


def _members(task: Task) -> Members:
    members = lineup.applicable(task)
    for each in mixed_lineup, fit_lineup, parallel_lineup:
        members = each.adapt(task, members)
    return members


def schedule(scheduler: Scheduler) -> None:
    if scheduler.task.domain.noisy:
        from fastevo.algorithms.auto import noisy  # SciPy is slow to import

        if noisy.schedule(scheduler):
            return
    portfolio = Portfolio(scheduler, _members)
    scheduler.add(portfolio, global_lineup.GlobalModel(scheduler, portfolio))
    scheduler.add(parallel_lineup.WideScan(portfolio))
