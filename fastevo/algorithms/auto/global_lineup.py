"""When auto consults a global model, which costs milliseconds a point.

The model and auto's other searches take the floor from each other: each keeps it while it gains.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from fastevo.algorithms.auto import tuning
from fastevo.algorithms.auto.context import Context
from fastevo.algorithms.auto.portfolio import OPENING, Entrant, Member, Portfolio
from fastevo.search.combinators import Found
from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.task import INFEASIBLE, Search, Steps, Task

if TYPE_CHECKING:
    from fastevo.solvers.bayesian import Proposer

SMALL_BUDGET = 100, 40, 500
"""A base, what each variable adds, and a limit. Within it, evaluations are taken to be costly."""
MOST_VARIABLES = 100
MOST_PROPOSALS = 200
"""In one run, beside one for each evaluation that it was told unasked."""
MOST_UNDER_WAY = 32
PATIENCE = 10, 2
"""How many evaluations without a gain cost the model the floor: a base, and so many a variable."""
STEPPED_TIES, STEPPED_PATIENCE = 2, 2
"""So many tied values show steps, on which descents fail. The model's patience grows so much."""
RIVALS_PATIENCE = 0.6
"""The same for the other searches, beside that. It doubles whenever the model gains nothing."""
POLISH_BUDGET = 15
"""With fewer evaluations a variable, the polish has too few gradients to beat the model."""
REAL_GAIN = 1e-3
"""A gain counts from this share of the way between the best value and the median."""


class GlobalModel(Contender):
    """Bayesian optimisation, a point a turn."""

    name = "global-model"

    def __init__(self, scheduler: Scheduler, portfolio: Portfolio) -> None:
        super().__init__()
        self._scheduler, self._portfolio, self._task = scheduler, portfolio, portfolio.task
        self._proposer: Proposer | None = None
        self._patience = PATIENCE[0] + PATIENCE[1] * self._task.dim
        self._rivals_patience = RIVALS_PATIENCE * self._patience
        self._leads = self._gained = True
        self._record, self._since = math.inf, 0  # the last real gain, or change of the floor
        self._told = 0

    def may_start(self) -> bool:
        task, state = self._task, self._task.state
        base, each, most = SMALL_BUDGET
        waits = tuning.PATIENCES_A_RUN * (state.patience or math.inf)
        budget = min(state.max_evals or math.inf, waits)
        return (
            (state.told > 0 or budget <= min(base + each * task.dim, most))
            and self._portfolio.load() == math.inf  # the first sample is in
            and task.dim <= MOST_VARIABLES
            and not (task.domain.residuals or state.equality.any())
            and self.spent < MOST_PROPOSALS + state.told
            and len(self.turns) < MOST_UNDER_WAY
        )

    def load(self) -> float:
        return -math.inf if self._leads else math.inf

    def due(self) -> float:
        if self._task.state.told > self._told and self.may_start():
            return -math.inf
        waits = not self._leads and self.may_start()
        return self._since + self._rivals_patience if waits else math.inf

    def start(self, task: Task) -> Search:
        state = task.state
        news, self._told = state.told > self._told, state.told
        if self._proposer is None:
            self._record, self._since = state.best_score, state.nfev
            self._leads = _suits(task)
            if not self._leads:
                return
            from fastevo.solvers.bayesian import Proposer  # SciPy is slow to import

            self._proposer = Proposer(task)
        else:
            self._review(news)
        if self._leads:
            yield from self._propose(task, self._proposer)

    def _review(self, news: bool) -> None:
        """Decides who has the floor. A gain that comes with told evaluations is the model's."""
        state = self._task.state
        feasible = state.log.scores[state.log.scores < INFEASIBLE]
        least = REAL_GAIN * (np.median(feasible) - state.best_score) if len(feasible) else 0.0
        if self._record - state.best_score > least:
            self._record, self._since, self._gained = state.best_score, state.nfev, True
            self._leads |= news
        elif not self._leads:
            if self._scheduler.coming > self._since + self._rivals_patience:
                self._leads, self._since, self._gained = True, state.nfev, False
        else:
            patience = self._patience * (STEPPED_PATIENCE if self._stepped else 1)
            if state.nfev - self._since >= patience + state.workers - 1:
                self._give_way()

    @property
    def _stepped(self) -> bool:
        return _ties(self._task) >= STEPPED_TIES

    def _give_way(self) -> None:
        """A descent from its best point goes before the searches that it had interrupted."""
        self._leads, self._since = False, self._task.state.nfev
        if self._gained:
            newest_first = 1 / len(self._scheduler.contenders)
            descent = Member(lambda: _close_in, share=0, opens=newest_first)
            self._scheduler.add(Entrant(OPENING, descent, self._portfolio))
        else:
            self._rivals_patience *= 2

    def _propose(self, task: Task, proposer: "Proposer") -> Search:
        state, portfolio = task.state, self._portfolio
        while True:
            count, record = state.log.count, state.best_score
            pending = [np.empty((0, task.dim)), *(turn.points for turn in self.turns)]
            point = proposer.propose(task, np.concatenate(pending))
            scores = yield point
            if state.log.count > count:
                break
            # It was answered from memory: on a log scale, many points round to the same integers.
            state.log.add(point, scores, task.last)
        if scores[0] <= state.best_score < record:
            portfolio.leader = self.name
        if self._stepped or (state.max_evals or math.inf) < POLISH_BUDGET * task.dim:
            state.polished = min(state.polished, state.best_score)
        portfolio.board.enter(task, self.name, point[0], scores.item())
        portfolio.report()


def _close_in(context: Context, turn: int) -> Steps[Found]:
    return context.finish()


def _ties(task: Task) -> int:
    scores = task.state.log.scores
    scores = scores[scores < INFEASIBLE]
    return len(scores) - len(np.unique(scores))


def _suits(task: Task) -> bool:
    """A descent makes nothing of plateaus or of others' points, and is better on all else."""
    return bool(task.state.told or task.integer.any() or _ties(task))
