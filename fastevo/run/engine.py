"""One run: it hands out the points that the searches ask for, and takes their values back."""

import contextvars
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastevo._core import batches, box
from fastevo._core.rng import Random
from fastevo._typing import Floats
from fastevo.evaluation.outcome import Loop, Outcome, Piece, join
from fastevo.run.arguments import Rules, Setup
from fastevo.run.history import Recorder
from fastevo.run.incumbent import Best, Incumbent, Scored
from fastevo.run.pending import Batch, Lot, Order, Pending
from fastevo.run.plan import Plan
from fastevo.run.result import Stop
from fastevo.run.stopping import StopRules
from fastevo.search.log import Measured
from fastevo.search.scheduler import Scheduler, Turn
from fastevo.search.state import RunState
from fastevo.search.task import Task

OVERDUE = 3
"""A search stops waiting for a point once each worker has ended so many others in the meantime."""


class Run:
    """A run is a function of its setup and of the calls below, which a checkpoint can repeat.

    With `issue`, one batch is out at a time, and its values may come in any pieces and any order
    without changing the run. With `issue_some`, several searches have points out at once.

    Attributes:
        listeners: Are told the name and arguments of each call that changes the run, but `issue`.
    """

    def __init__(self, setup: Setup, milestone: float | None = None) -> None:
        self.setup, domain = setup, setup.domain()
        self.state = state = RunState(domain)
        state.nfev = setup.spent
        task = Task(domain, state, Random(setup.seed))
        self.incumbent = Incumbent(setup, state, milestone)
        self.recorder = Recorder(task, self.incumbent)
        task.on_report = self.recorder.report
        self.scheduler, self.pending = Scheduler(task, setup.seed), Pending()
        self.limits = StopRules(setup, state, self.incumbent)
        self.stop = Stop.RUNNING
        self.listeners: list[Callable[..., None]] = []
        self._closed = False
        self._batches: dict[Turn, Batch] = {}
        # NumPy's error state is a context variable, so the searches get one of their own.
        self.context = contextvars.Context()
        self.context.run(np.seterr, all="ignore")
        self.plan = self.context.run(Plan, self.scheduler, setup)

    def change_rules(self, rules: Rules) -> None:
        """Goes on under other stop rules, even if the run had ended."""
        for listener in self.listeners:
            listener("change_rules", rules)
        self.limits.adopt(rules)
        self.scheduler.reconsider()
        self.stop = Stop.RUNNING
        self._check_stop()

    @property
    def room(self) -> float:
        """How many more points may go out."""
        return self.limits.evaluations - self.scheduler.sent

    def issue(self) -> Order | None:
        """The next batch, as far as the budget goes. Do not change its points."""
        self.state.workers = 1
        taken = self.context.run(self.scheduler.take, self.room) if self.room > 0 else None
        if taken:
            return self._send_out(*taken)
        self._check_stop()
        return None

    def unanswered(self, in_step: bool = False) -> list[Order]:
        """The points that are out, as far as the budget goes."""
        orders, left = [], self.limits.evaluations - self.state.nfev
        for first, points in self.pending.orders(in_step=in_step):
            if left > 0:
                orders.append(Order(first, points[: int(min(left, len(points)))]))
            left -= len(points)
        return orders

    def issue_some(self, count: int, workers: int) -> list[Order]:
        """New points, an order each, for a caller that keeps about `workers` of them under way."""
        state, scheduler, orders = self.state, self.scheduler, list[Order]()
        for listener in self.listeners:
            listener("issue_some", scheduler.sent, count, workers)
        state.workers = workers
        for lot in self.pending.overdue(state.nfev - OVERDUE * (workers + 1)):
            state.under_way -= 1
            self._answer(lot, Outcome(np.full(1, np.nan)), None)
        while len(orders) < count and (taken := self.context.run(scheduler.take, 1)):
            orders.append(self._send_out(*taken, state.nfev))
            state.under_way += 1
        return orders

    def _send_out(self, turn: Turn, start: int, stop: int, asked_at: int | None = None) -> Order:
        if start == 0:
            self._clip(turn.points)
            inner = turn.points.copy()
            self._batches[turn] = Batch(turn, inner, self.setup.space.expand(inner), len(inner))
        batch, count = self._batches[turn], stop - start
        batch.asynchronous |= asked_at is not None
        return self.pending.add(self.scheduler.sent - count, Lot(batch, start, count, asked_at))

    def _clip(self, points: Floats) -> None:
        if points.size:
            domain = self.scheduler.task.domain
            box.clip(points, domain.low, domain.high)

    def record(self, first: int, outcome: Outcome) -> None:
        """Takes the evaluations of consecutive points of one order, from index `first` on."""
        scored = self.incumbent.score(outcome)
        lot = self.pending.remove(first, len(outcome.values), self.state.nfev)
        batch, points = lot.batch, lot.batch.points[lot.rows]
        for listener in self.listeners:
            listener("record", first, points, outcome)
        self.state.nfev += lot.count
        self._consider(first, points, batch.inner[lot.rows], outcome, scored)
        if batch.asynchronous:
            self._log(batch.inner[lot.rows], scored)
            batch.turn.task.lowest = min(batch.turn.task.lowest, scored.scores.item(scored.best))
        if not lot.late:
            self.state.under_way -= lot.asked_at is not None
            self._answer(lot, outcome, scored)
        self._check_stop()

    def adopt(self, points: Floats, outcome: Outcome) -> None:
        """Takes evaluations that no search asked for. Before the first does, they join `x0`."""
        scored, state, first = self.incumbent.score(outcome), self.state, self.scheduler.sent
        for listener in self.listeners:
            listener("adopt", first, points, outcome)
        inner = self.setup.space.reduce(points)
        state.nfev += len(points)
        state.told += len(points)
        self.scheduler.sent += len(points)
        self.scheduler.reconsider()
        self._consider(first, points, inner, outcome, scored)
        self._log(inner, scored)
        self.context.run(self.plan.learn, inner, scored.scores)
        self._check_stop()

    def _consider(
        self, first: int, points: Floats, inner: Floats, outcome: Outcome, scored: Scored
    ) -> None:
        self.incumbent.consider(first, points, inner, outcome, scored)
        if self.plan.repeats is not None:
            self.plan.repeats.observe(points, scored.scores, scored.measured)

    def _log(self, inner: Floats, scored: Scored) -> None:
        if self.state.log.open:
            kept = self.setup.space.snapped(inner), scored.scores.copy(), scored.measured
            self.state.log.add(*kept)

    def _answer(self, lot: Lot, outcome: Outcome, scored: Scored | None) -> None:
        """Resumes the lot's search if this completes its batch."""
        batch = lot.batch
        batch.pieces[lot.row] = outcome
        batch.unanswered -= lot.count
        if batch.unanswered:
            return
        if scored is None or len(batch.pieces) > 1:
            scored = self.incumbent.score(join([batch.pieces[row] for row in sorted(batch.pieces)]))
        if not batch.asynchronous:  # only now, so that the order of the pieces does not show
            self._log(batch.inner, scored)
        turn, task = batch.turn, batch.turn.task
        del self._batches[turn]
        task.spent += len(scored.scores)
        task.lowest, task.last = min(task.lowest, scored.scores.item(scored.best)), scored.measured
        if not self._closed:
            self.context.run(self.scheduler.resume, turn, scored.scores)

    def _check_stop(self) -> None:
        if self.stop is not Stop.RUNNING:
            return
        if self.pending.in_step and self.state.nfev < self.limits.evaluations:
            return
        self.stop = self.limits.reason()
        if self.stop is Stop.RUNNING and self.state.generations_done:
            closing = (each.turns for each in self.scheduler.contenders if each.closing)
            if not (self.context.run(self.scheduler.choose) or any(closing)):
                self.stop = Stop.MAX_GENERATIONS

    def evaluate_plain(self, loop: Loop, seconds: float) -> Piece | None:
        """Evaluates and records one search's batches, for as long as nothing else happens.

        With a cheap objective that gives values alone, the way through `issue` and `record` would
        cost more than the search. This stops at a batch that needs that way, which is then out,
        and returns what it has of its evaluations.
        """
        scheduler, incumbent, space = self.scheduler, self.incumbent, self.setup.space
        turn = self.context.run(scheduler.choose)
        if turn is None or turn.sent or not space.free.size or self.plan.repeats:
            return None
        turn.task.last = Measured.of_values(turn.task.last.values)  # the log may hold the former
        notable = max(self.limits.target, -math.inf if incumbent.reached else incumbent.milestone)
        expand = None if space.same else space.expand
        rules = self.setup.sign, notable, self.limits.evaluations, seconds
        if left := batches.serve(scheduler, turn, self.context, loop, expand, self._note, *rules):
            order = self._send_out(turn, 0, len(turn.points))
            return Piece(order.first, Outcome(left[0], error=left[1]))
        self._check_stop()
        return None

    def _note(self, inner: Floats, points: Floats, values: Floats, scores: Floats, at: int) -> None:
        """Takes a batch of `evaluate_plain`, whose best row is `at`. `values` are as minimised."""
        state, score = self.state, scores.item(at)
        if score < state.best_score:
            rank = score, 0.0, score, state.nfev + at
            best = Best(rank, points[at].copy(), self.setup.sign * score, 0.0)
            self.incumbent.replace(best, inner, at)
        if state.log.open:
            state.log.add(
                self.setup.space.snapped(inner), scores.copy(), Measured.of_values(values)
            )

    @property
    def generation(self) -> int:
        """The generations so far. A method may report some past the limit before it next yields."""
        return min(self.state.generation, self.state.max_generations or self.state.generation)

    def describe(self) -> dict[str, Any]:
        return self.context.run(self.plan.describe)

    def close(self) -> None:
        """Ends the searches, and any thread that they have."""
        self._closed = True
        self.context.run(self.scheduler.close)
