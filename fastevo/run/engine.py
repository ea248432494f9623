"""One run: it holds the points that wait for values, and moves the method on when all have one."""

import contextvars
import math
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np

from fastevo._core import box, scoring
from fastevo._core.rng import Random
from fastevo._typing import Floats
from fastevo.algorithms import registry
from fastevo.evaluation.outcome import Best, Loop, Outcome, Rank, join
from fastevo.run.arguments import Rules, Setup
from fastevo.run.history import Recorder
from fastevo.run.polish_schedule import Plan
from fastevo.run.result import Stop
from fastevo.search.task import Search, Task


class Run:
    """Evaluations may come in any pieces and any order; the run goes the same way.

    Attributes:
        points: The batch that waits, in the user's variables. Do not change it.
        first: The index, among all evaluations of the run, of that batch's first point.
        missing: The `(start, stop)` ranges of its rows that have no value yet, within the budget.
        reached: The first evaluation, counted from 1, that was feasible and as good as `milestone`.
        columns: How many constraint values a point has, and how many of them are equalities.
        listener: Is told of each change, so that it can repeat it on a copy.
    """

    def __init__(self, setup: Setup, milestone: float | None = None) -> None:
        self.setup, space = setup, setup.space
        self.task = task = Task(space.low.copy(), space.high.copy(), Random(setup.seed))
        task.integer, task.variables = space.integer[space.free], space.free
        task.x0, task.equality_tol = space.reduce(setup.x0), setup.equality_tol
        self.first = task.nfev = setup.spent
        self.best = Best(
            (math.inf, math.inf, math.inf, 2**63), np.full(space.dim, np.nan), np.nan, 0.0
        )
        self.recorder = Recorder(task, self.best)
        task.on_report = self.recorder.report
        self.stop = Stop.RUNNING
        self.points: Floats = np.empty((0, space.dim))
        self.missing: list[tuple[int, int]] = []
        self.pieces: dict[int, Outcome] = {}
        self.milestone, self.reached = milestone, 0
        self.listener: Callable[..., None] | None = None
        self.finder: Any = None
        self.columns: tuple[int, int] | None = None
        # NumPy's error state is a context variable, so the method gets one of its own.
        self.context = contextvars.Context()
        self.context.run(np.seterr, all="ignore")
        self._adopt(setup.rules)
        if task.dim == 0:
            self.points, self.missing = space.expand(np.empty((1, 0))), [(0, 1)]
            return
        search = self.context.run(self._search)
        self._plan = Plan(task, search, setup.polish and setup.optima is None)
        self._steps = self._plan.steps()
        self._schedule()
        self._advance(None)

    def _search(self) -> Search:
        setup = self.setup
        if setup.optima is None:
            return registry.search(self.task, setup.settings)
        from fastevo.optima import OptimaSearch

        local, tol = setup.optima
        self.finder = OptimaSearch(
            self.task, setup.settings, local=local, tol=tol, polish=setup.polish
        )
        return self.finder.search()

    def _adopt(self, rules: Rules) -> None:
        self.rules = rules
        self.task.max_evals, self.task.max_generations = rules.max_evals, rules.max_generations
        self._limit = rules.evaluation_limit(self.setup.space.dim)
        self._target = -math.inf if rules.target is None else self.setup.sign * rules.target

    def _schedule(self) -> None:
        unplanned = self.task.progress is None or self.rules.max_time is not None
        self.context.run(self._plan.schedule, unplanned)

    def change_rules(self, rules: Rules) -> None:
        """Goes on under other stop rules, even if the run had ended."""
        if self.listener:
            self.listener("change_rules", rules)
        self._adopt(rules)
        if self.task.dim:
            self._schedule()
            self.stop = Stop.RUNNING
            if len(self.points):
                self._find_missing()
            else:
                self._advance(None)

    def record(self, start: int, outcome: Outcome) -> None:
        """Takes the evaluations of the waiting points from row `start` on."""
        count = len(outcome.values)
        scores, violations, index = self._assess(outcome)
        if self.listener:
            self.listener("record", start, outcome)
        self.task.nfev += count
        if scores.item(index) <= self.task.best_score:
            self._consider(start, outcome, index, scores.item(index), violations)
        if self.milestone is not None:
            self._note_milestone(start, scores, self.setup.sign * self.milestone)
        if count < len(self.points):
            self._keep_piece(start, outcome)
            if self.task.nfev < self.first + len(self.points):
                if not self.missing:
                    self.stop = self._reason() or Stop.MAX_EVALS
                return
            outcome = join([self.pieces[row] for row in sorted(self.pieces)])
            scores, violations, _ = self._assess(outcome)
            self.pieces = {}
        if self.task.dim:
            self._publish(outcome, violations)
            self._advance(scores)
        else:
            self.stop = Stop.FIXED

    def sprint(self, loop: Loop, seconds: float) -> Outcome:
        """Evaluates and records whole batches without constraints, while nothing else happens.

        With a cheap objective, the way through `record` would cost more than the search. Returns
        the evaluations, perhaps none, that are left for it.
        """
        task, sign, limit = self.task, self.setup.sign, self._limit
        resume, send, expand = self.context.run, self._steps.send, self.setup.space.expand
        notable = self._target
        if self.milestone is not None and not self.reached:
            notable = max(notable, sign * self.milestone)
        end, points = monotonic() + seconds, self.points
        while True:
            count = len(points)
            values = np.empty(count)
            done, error = loop(points, values, seconds)
            if done < count or error is not None:
                return Outcome(values[:done], error=error)
            scores, index = scoring.assess(values, None, sign)
            score = scores.item(index)
            if not notable < score < 1e300:
                return Outcome(values)
            if score < task.best_score:
                self._crown(
                    (score, 0.0, score, self.first + index), points[index], sign * score, 0.0
                )
            self.first = task.nfev = self.first + count
            task.values = values if sign > 0 else -values
            asked = resume(send, scores)
            seconds = end - monotonic()
            if asked is None or seconds <= 0 or self.first + len(asked) > limit:
                self._present(asked)
                return Outcome(values[:0])
            box.clip(asked, task.low, task.high)
            self.points = points = expand(asked)
            self.missing = [(0, len(points))]

    def _assess(self, outcome: Outcome) -> tuple[Floats, Floats | None, int]:
        violations = None
        if outcome.constraints is not None:
            columns = outcome.constraints.shape[1], outcome.equalities
            if columns != (known := self.columns or columns):
                raise ValueError(
                    f"constraints must give as many values at every point, but gave {known[0]} "
                    f"and then {columns[0]}"
                )
            self.columns = columns
            tolerance = self.setup.equality_tol
            violations = scoring.violations(outcome.constraints, outcome.equalities, tolerance)
        scores, index = scoring.assess(outcome.values, violations, self.setup.sign)
        return scores, violations, index

    def _consider(
        self, start: int, outcome: Outcome, index: int, score: float, violations: Floats | None
    ) -> None:
        fun = outcome.values.item(index)
        if violations is not None:
            violation = violations.item(index)
        else:
            violation = math.inf if self.columns else 0.0
        value = self.setup.sign * fun if score < math.inf else math.inf
        rank = score, violation, value, self.first + start + index
        if rank >= self.best.rank:
            return
        maxcv = violation
        if 0 < violation < math.inf and outcome.constraints is not None:
            row = outcome.constraints[index]
            maxcv = float(max(row.max(), -row[len(row) - outcome.equalities :].min(initial=0)))
        self._crown(rank, self.points[start + index], fun, maxcv)

    def _crown(self, rank: Rank, x: Floats, fun: float, maxcv: float) -> None:
        self.best = self.recorder.best = Best(rank, x.copy(), fun, maxcv)
        self.task.best_x, self.task.best_score = self.setup.space.reduce(x), rank[0]

    def _note_milestone(self, start: int, scores: Floats, level: float) -> None:
        if self.task.best_score <= level and not 0 < self.reached <= self.first + start:
            for row in np.flatnonzero(scores <= level)[:1]:
                self.reached = self.first + start + int(row) + 1

    def _keep_piece(self, start: int, outcome: Outcome) -> None:
        self.pieces[start] = outcome
        stop = start + len(outcome.values)
        around = ((a, min(b, start), max(a, stop), b) for a, b in self.missing)
        self.missing = [(a, b) for c in around for a, b in (c[:2], c[2:]) if a < b]

    def _publish(self, outcome: Outcome, violations: Floats | None) -> None:
        task = self.task
        task.values = outcome.values if self.setup.sign > 0 else -outcome.values
        if self.columns is None:
            return
        width, equalities = self.columns
        if not task.constrained:
            task.constrained, task.equality = True, np.arange(width) >= width - equalities
        if outcome.constraints is None or violations is None:
            task.constraints = np.full((len(task.values), width), np.nan)
            task.violations = np.full(len(task.values), np.inf)
        else:
            task.constraints, task.violations = outcome.constraints, violations

    def _advance(self, scores: Any) -> None:
        self.first = self.task.nfev
        self._present(self.context.run(self._steps.send, scores))

    def _present(self, points: Floats | None) -> None:
        task = self.task
        if points is None:
            self.points, self.missing = self.points[:0], []
            self.stop = self._reason() or Stop.MAX_GENERATIONS
            return
        box.clip(points, task.low, task.high)
        self.points = self.setup.space.expand(points)
        if task.best_score > self._target and self.first + len(points) <= self._limit:
            self.missing = [(0, len(points))]
        else:
            self._find_missing()

    def _find_missing(self) -> None:
        end = int(min(len(self.points), self._limit - self.first))
        taken = sorted((row, row + len(piece.values)) for row, piece in self.pieces.items())
        starts, stops = [0, *(b for _, b in taken)], [*(a for a, _ in taken), end]
        gaps = ((a, min(b, end)) for a, b in zip(starts, stops, strict=True))
        self.missing = [(a, b) for a, b in gaps if a < b]
        self.stop = self._reason() or (Stop.RUNNING if self.missing else Stop.MAX_EVALS)

    def _reason(self) -> Stop | None:
        """A reason to stop that lies in the best value."""
        if self.task.best_score > self._target:
            return None
        return Stop.UNBOUNDED if self.rules.target is None else Stop.TARGET

    @property
    def generation(self) -> int:
        """The generations so far. A method may report some past the limit before it next yields."""
        return min(self.task.generation, self.task.max_generations or self.task.generation)

    @property
    def missed_target(self) -> bool:
        return self.rules.target is not None and self.task.best_score > self._target

    def close(self) -> None:
        """Ends the method, and any thread that its polish has."""
        if self.task.dim:
            self.context.run(self._steps.close)
