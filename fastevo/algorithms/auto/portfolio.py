"""auto's searches as contenders: each gets its share of the budget, times its credit."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms.auto import tuning
from fastevo.algorithms.auto.context import Context, Lessons, horizon
from fastevo.algorithms.auto.leaderboard import Leaderboard
from fastevo.search.combinators import Found
from fastevo.search.scheduler import Contender, Scheduler, Turn
from fastevo.search.task import Search, Steps, Task

OPENING = "opening"

Take: TypeAlias = Callable[[Context, int], Steps[Found]]
"""The search of one turn, from the number of earlier turns. It returns its best point."""


class Member(NamedTuple):
    """One of auto's searches.

    Attributes:
        prepare: Is called once a run, so that what it returns can remember earlier turns.
        share: Its weight in the sharing of the budget. With 0, it has its opening turn alone.
        cost: What a turn takes, in evaluations a variable. It waits until its share covers that.
        local: Whether it starts from the best point, and so earns credit only by beating it.
        opens: If not 0, its first turn comes before the sharing begins, the lowest number first.
        at_once: How many turns it may have under way in an asynchronous run.
        when: Whether it may begin a turn, as the run stands.
    """

    prepare: Callable[[], Take]
    share: float
    cost: float = 0
    local: bool = False
    opens: float = 0
    at_once: float = math.inf
    when: Callable[[Task], bool] = lambda task: True


Members: TypeAlias = dict[str, Member]


class Entrant(Contender):
    """A member in one run."""

    def __init__(self, name: str, member: Member, portfolio: "Portfolio") -> None:
        super().__init__()
        self.name, self._member, self._take = name, member, member.prepare()
        self._portfolio, self._task = portfolio, portfolio.task
        self._opening = bool(member.opens)
        self._reviewed: dict[Task, tuple[float, float]] = {}  # best score and spread, by turn

    def may_start(self) -> bool:
        most = 1 if self._opening else self._member.at_once
        return len(self.turns) < most and self._member.when(self._task)

    def load(self) -> float:
        member = self._member
        if self._opening:
            return -1 / member.opens
        share = member.share or bool(self.turns)
        if not share:
            return math.inf
        cost = 0 if self.turns else member.cost * self._task.dim
        return (self.spent + cost) / (share * self._portfolio.board.credit(self.name))

    def quantum(self) -> float:
        task = self._task
        return max(
            tuning.QUANTUM * horizon(task), min(horizon(task) / 2, tuning.LEAST_QUANTUM * task.dim)
        )

    def review(self, turn: Turn) -> bool:
        """A turn goes on while it converges, is catching up, or adds much to its lead."""
        task, board = turn.task, self._portfolio.board
        last_score, last_spread = self._reviewed.get(task, (math.inf, math.inf))
        gain, spread = last_score - task.lowest, _spread(task.last.values)
        self._reviewed[task], self._opening = (task.lowest, spread), False
        converges = 0 < spread < tuning.CONVERGING * last_spread
        if behind := task.lowest - task.state.best_score:
            return converges or tuning.CATCH_UP * gain > behind
        lead = board.scores[-1] - task.lowest
        board.enter(task, self.name, task.state.best_x, task.lowest)
        return converges or gain > tuning.REAL_GAIN * lead

    def start(self, task: Task) -> Search:
        portfolio, state, record = self._portfolio, task.state, task.state.best_score
        context = Context(task, portfolio.lessons, portfolio.report)
        found = yield from self._take(context, self.started - 1)
        if task.lowest <= state.best_score < record:
            portfolio.leader = self.name
            if self.name != OPENING:
                yield from context.finish()
            portfolio.board.enter(task, self.name, state.best_x, state.best_score)
        elif not self._member.local:
            portfolio.board.enter(task, self.name, *found)
        portfolio.report()

    def end(self, task: Task, result: Any) -> None:
        self._opening = False
        self._reviewed.pop(task, None)


def _spread(values: Floats) -> float:
    """How far a batch's median lies above its best."""
    return float(np.sort(values)[len(values) // 2] - values.min()) if len(values) else 0.0


class Portfolio(Contender):
    """Its own turn is the first sample. It then lets in the members that suit the problem.

    Attributes:
        leader: The member that last improved on the best point.
    """

    name = OPENING

    def __init__(
        self, scheduler: Scheduler, members: Callable[[Task], Mapping[str, Member]]
    ) -> None:
        super().__init__()
        self.first_task = self.task = scheduler.task
        self._scheduler, self._members = scheduler, members
        self.lessons, self.leader = Lessons(), OPENING
        self._entrants: list[Entrant] = []

    def load(self) -> float:
        return math.inf if self._entrants else -1.0

    def start(self, task: Task) -> Search:
        wanted = min(tuning.SAMPLE_EACH * task.dim, tuning.SAMPLE_SHARE * horizon(task))
        count = max(tuning.SAMPLE_LEAST, min(int(wanted), tuning.SAMPLE_MOST))
        points, scores = yield from task.populate(count)
        task.report(points, scores)
        self.board = Leaderboard(task, OPENING, points, scores)
        self._entrants = [Entrant(*each, self) for each in self._members(task).items()]
        self._scheduler.add(*self._entrants)
        task.describe = self.account

    def report(self) -> None:
        """Ends a generation of a search that has no population of its own."""
        self.task.report(self.board.points, self.board.scores)

    def account(self) -> dict[str, Any]:
        """What each search has spent, and which found the best point."""
        state, leader, spent = self.task.state, self.leader, {OPENING: 0}
        for each in self._scheduler.contenders:
            if each.name not in ("", OPENING) and (each.spent or each in self._entrants):
                spent[each.name] = spent.get(each.name, 0) + each.spent - each.repeats
        spent[OPENING] = max(0, state.nfev - sum(spent.values()))
        for each in self._entrants:
            if any(turn.task.lowest <= state.best_score for turn in each.turns):
                leader = each.name
        return {"evaluations": spent, "found_by": leader}
