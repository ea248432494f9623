"""auto's searches when many evaluations are under way, so that rounds count, not evaluations."""

import math

import numpy as np

from fastevo.algorithms.auto import tuning
from fastevo.algorithms.auto.context import Context, horizon
from fastevo.algorithms.auto.portfolio import OPENING, Member, Members, Portfolio
from fastevo.search.combinators import Found, best_of
from fastevo.search.scheduler import Contender
from fastevo.search.task import Search, Steps, Task
from fastevo.solvers import cma_es
from fastevo.solvers.coordinate_search import Scan
from fastevo.solvers.parallel_newton import MOST_NEWTON_VARIABLES, ParallelNewton
from fastevo.solvers.trust_region.screened_cma import EVALUATED, ScreenedStrategy

LEAST_WORKERS = 4, 0.5
"""How many make these searches worth their waste: in all, and for each variable."""
NEWTON_SHARE, DESCENTS_SHARE, CMA_SHARE = 10, 4, 8
PLENTY_OF_ROUNDS, URGENCY = 400, (0.2, 4)
"""Those shares are for a run of so many rounds. They grow as it shortens, within this range."""
MOST_TRIES = 20
CMA_SIZE, CMA_SIGMA = 0.8, 0.15
"""Its population, by the number of workers, and its first step, as a share of the box."""
TEAMS = 2
"""The lines of a scan are split between so many turns, so that one runs while the other waits."""
SCAN_LOAD, WIDTHS, SCAN_DEPTH = 2, (2, 16), 256
"""Points under way for each worker; the range of points a line in a batch; and those in all."""


def _suits(task: Task) -> bool:
    state, (least, each) = task.state, LEAST_WORKERS
    return (
        state.workers >= max(least, each * task.dim)
        and task.dim <= MOST_NEWTON_VARIABLES
        and not (state.constrained or task.integer.any() or task.domain.residuals)
    )


def adapt(task: Task, members: Members) -> Members:
    if not _suits(task):
        return members
    rounds = horizon(task) / task.state.workers
    urgency = float(np.clip(PLENTY_OF_ROUNDS / rounds, *URGENCY))
    return {name: member for name, member in members.items() if name not in (OPENING, "scans")} | {
        "newton": Member(lambda: _newton, urgency * NEWTON_SHARE, local=True, opens=1, at_once=1),
        "wide-descents": Member(lambda: _wide_descent, urgency * DESCENTS_SHARE),
        "wide-cma": Member(lambda: _wide_cma, urgency * CMA_SHARE, at_once=1),
    }


def _newton(context: Context, turn: int) -> Steps[Found]:
    """From the best point, unless that is a minimum already."""
    state, lessons = context.task.state, context.lessons
    x, score = state.best_x, state.best_score
    if lessons.refined - score > state.roughness.level(score):
        descent = ParallelNewton(context.task, x, score, state.workers)
        x, score = yield from descent.descend(context.report)
        lessons.refined = min(lessons.refined, score)
    return x, score


def _wide_descent(context: Context, turn: int) -> Steps[Found]:
    """From the best of a few random points, with the smallest batches."""
    points = context.task.sample(min(context.task.dim, MOST_TRIES))
    x, score = best_of(points, (yield points))
    return (yield from ParallelNewton(context.task, x, score, 1).descend(context.report))


def _wide_cma(context: Context, turn: int) -> Steps[Found]:
    """CMA-ES with a population that fills the workers, so that it needs few generations."""
    task = context.task
    size = max(cma_es.default_size(task.dim), int(CMA_SIZE * task.state.workers))
    start = task.sample(1)[0] if turn else task.state.best_x
    if task.dim <= tuning.MODEL_VARIABLES:
        strategy: cma_es.Strategy = ScreenedStrategy(
            task, start, CMA_SIGMA, round(size / EVALUATED)
        )
    else:
        strategy = cma_es.Strategy(task, start, CMA_SIGMA, size)
    while (yield from strategy.step()):
        pass
    return strategy.x, strategy.score


class WideScan(Contender):
    """Tests whether the variables' effects add up. If so, a search along each comes first."""

    name = "scans"

    def __init__(self, portfolio: Portfolio) -> None:
        super().__init__()
        self._portfolio, self._task = portfolio, portfolio.task
        self._scan: Scan | None = None
        self._teams = [0]

    def may_start(self) -> bool:
        return bool(self._teams) and self._portfolio.load() == math.inf and _suits(self._task)

    def load(self) -> float:
        if not (self.turns or self.may_start()):
            return math.inf
        return -2.0 if self._scan else -0.5

    def start(self, task: Task) -> Search:
        state, team = task.state, self._teams.pop()
        if (scan := self._scan) is None:
            scan = Scan(task, state.best_x, state.best_score, SCAN_DEPTH)
            yield from scan.deepen(3)
            if scan.additive:
                self._scan, self._teams = scan, list(range(min(TEAMS, task.dim)))
            return
        lines = np.arange(task.dim) % TEAMS == team
        width = int(np.clip(round(SCAN_LOAD * state.workers / task.dim), *WIDTHS))
        while (yield from scan.widen(lines, width)):
            self._portfolio.board.enter(task, self.name, scan.x, scan.score)
            if scan.score <= state.best_score:
                self._portfolio.leader = self.name
            self._portfolio.report()
