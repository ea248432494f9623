"""Local search under constraints, by sequential quadratic programming.

It is the method of Powell's "A fast algorithm for nonlinearly constrained optimization
calculations": a damped BFGS model of the Lagrangian, and a line search on the exact penalty
f + Σ μ·violation. SciPy's SLSQP is the same, but it must run on a thread of its own to be paused,
which takes most of a run's time, and it neither ends feasible nor keeps to known linear rows.
"""

import copy
import dataclasses
import math
from typing import NamedTuple

import numpy as np

from fastevo._core.quadratic_program import Differences, Lagrangian, Program
from fastevo._typing import Floats
from fastevo.search.combinators import Found, limited
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers import ecnoise, linear_constraints, walls
from fastevo.solvers.scipy_bridge import minimizers

MOST_SQP_VARIABLES = 150
"""Beyond this, dense algebra is too slow, and an augmented Lagrangian takes over."""
RADIUS, LEAST_RADIUS = 0.3, 0.02
"""The first step, as a share of the box."""
RESTARTS = 0.01, 1e-3, 1e-5
"""A descent can stop early, misled by its Hessian, so it starts afresh while that gains. These are
the first steps of those rounds, whose differences are central."""
ITERATIONS = 50, 10
"""The most in one round: a base, and so many a variable."""
MOST_TRIALS = 8
"""For one line search, and for the last steps onto feasible ground."""
LOOKAHEAD, BRIEF_LOOKAHEAD = 100, 5
"""A descent gives up if so many times its predicted gain would leave it behind, twice running."""
BRIEF_GAIN = 1e-7
"""A brief descent ends when its predicted gain has shrunk to this share of the first."""
WALL_STEP = 0.05
"""A step that is cut to this share, with no less of a rise, may have met a jump."""
FALSE_WALLS = 2
"""How often a descent may look for one in vain."""
TEAM, TEAM_BUDGET = 24, 50
"""The most descents side by side, and the budget a variable that each of them takes."""
RESTORATION_DAMPING = 1e-3
"""What the length of a step towards feasibility weighs, beside the violations that it leaves."""
RESTORATION_STEPS = 1.0, 0.3, 0.1, 0.03
LEAST_RESTORATION = 0.02
"""The share of the squared violation that such a step must remove."""


def team(task: Task, turn: int, budget: float) -> int:
    """How many descents to run side by side. Larger batches cost the run less time."""
    affordable = budget / (TEAM_BUDGET * task.dim) if task.dim <= MOST_SQP_VARIABLES else 1
    return max(1, int(min(2 + 6 * turn, affordable, TEAM)))


def refine(
    task: Task,
    x: Floats,
    allowance: float = math.inf,
    incumbent: float = math.inf,
    brief: bool = False,
    radius: float = RADIUS,
) -> Steps[Found]:
    """Descends from `x`, feasible or not, and returns the best point that it met and its score.

    It spends at most `allowance`, and gives up once it cannot beat `incumbent`. Integer variables
    stay as they are. If `brief`, it gives up sooner, and leaves the last digits.
    """
    if np.count_nonzero(~task.integer) > MOST_SQP_VARIABLES:
        return (yield from minimizers.augmented_lagrangian(task, x, allowance))
    descent = Descent(task, x, incumbent, brief)
    yield from limited(descent.run(max(radius, LEAST_RADIUS)), allowance)
    return descent.best


class Point(NamedTuple):
    x: Floats
    score: float
    values: Floats


class Descent:
    """
    Attributes:
        best: The best point so far, and its score.
    """

    def __init__(self, task: Task, x: Floats, incumbent: float, brief: bool) -> None:
        self._task, self._incumbent, self._brief = task, incumbent, brief
        self._lookahead = BRIEF_LOOKAHEAD if brief else LOOKAHEAD
        self._free, self.best = np.flatnonzero(~task.integer), (x, math.inf)
        self._view, box = copy.copy(task), task.domain  # its bounds are drawn in to any walls
        self._view.domain = dataclasses.replace(box, low=box.low.copy(), high=box.high.copy())
        self._walls_left = FALSE_WALLS
        self._stencil: Differences | None = None
        self._constraints = linear_constraints.Constraints(task)

    def run(self, first: float) -> Steps[None]:
        task, domain, limits = self._task, self._view.domain, self._constraints
        self._at = yield from self._evaluate(self.best[0].copy())
        if self._at.score == math.inf or not np.isfinite(self._at.values).all():
            return
        yield from ecnoise.update(task, self._at.x, self._at.score)
        before = self._incumbent if self._at.score > self._incumbent else math.inf
        for index, radius in enumerate((first,) if self._brief else (first, *RESTARTS)):
            self._central = index > 0
            self._unit, self._stencil = radius * task.span(self._at.x)[self._free], None
            self._model = Lagrangian(
                self._free, self._unit, domain.low, domain.high, limits.low, limits.high, 1 / radius
            )
            if not (yield from self._round()):
                return
            yield from self._land()
            score, rougher = self.best[1], (yield from ecnoise.update(task, *self.best))
            needed = max(self._level(score), (score - self._incumbent) / LOOKAHEAD)
            if not rougher and abs(before - score) <= needed:
                return
            before = score

    def _level(self, f: float) -> float:
        roughness = self._task.state.roughness
        return max(roughness.level(f), roughness.noise(f))

    def _evaluate(self, x: Floats) -> Steps[Point]:
        score, last = (yield x[None]).item(), self._task.last
        if score < self.best[1]:
            self.best = x, score
        return Point(x, score, self._constraints.values(x[None], last.values, last.constraints)[0])

    def _differentiate(self) -> Steps[None]:
        task, at, known = self._task, self._at, self._constraints.matrix
        if len(known) or not self._stencil or (points := self._stencil.points(at.x)) is None:
            made = linear_constraints.stencil(self._view, at.x, self._unit, self._central)
            points, weights = made.points, made.jacobian(np.eye(len(made.points)))
            box = self._view.domain
            self._stencil = Differences(at.x, points, weights, box.low, box.high)
        scores = yield points
        if scores.item(best := scores.argmin()) < self.best[1]:
            self.best = points[best].copy(), scores.item(best)
        values = self._constraints.values(points, task.last.values, task.last.constraints)
        self._slopes = self._stencil.slopes(values, at.values)
        if len(known):
            self._slopes[-len(known) :] = known[:, self._free] * self._unit
        self._model.move_to(at.x, at.values, self._slopes)

    def _round(self) -> Steps[bool]:
        """Descends with a new Hessian until it stalls. Returns False if it has given up."""
        model, behind, first_gain = self._model, 0, 0.0
        for _ in range(ITERATIONS[0] + ITERATIONS[1] * len(self._free)):
            yield from self._differentiate()
            if not model.plan():
                if (yield from self._restore()):
                    continue
                return self.best[1] < INFEASIBLE
            first_gain = first_gain or model.gain
            least = self._level(model.merit) + model.floor + BRIEF_GAIN * first_gain * self._brief
            if not model.gain > least:
                break
            behind += 1 if model.merit - self._incumbent > self._lookahead * model.gain else -behind
            if behind == 2:
                return False
            if not (yield from self._line_search()):
                break
        else:
            yield from self._differentiate()
        return True

    def _line_search(self) -> Steps[bool]:
        """Returns whether it has moved, or has found a wall to keep to."""
        model, alpha, rises = self._model, 1.0, [0.0, 0.0]
        for _ in range(MOST_TRIALS):
            new = yield from self._evaluate(model.after(alpha))
            if not (alpha := model.judge(alpha, new.values)):
                self._at = new
                return True
            known = np.isfinite(new.values).all()
            rises.append(new.values[0] - self._at.values[0] if known else math.inf)
            if alpha < WALL_STEP and rises[-1] >= rises[-2] / 2 > 0 and self._walls_left:
                self._walls_left -= 1
                if (yield from self._keep_off_wall(new.x)):
                    return True
            if alpha * model.gain <= self._level(model.merit):
                break
        return False

    def _keep_off_wall(self, beyond: Floats) -> Steps[bool]:
        task, at, slopes = self._task, self._at, np.zeros(self._task.dim)
        slopes[self._free] = self._slopes[0] / self._unit
        if (last := (yield from walls.locate(task, at.x, at.values[0], slopes, beyond))) is None:
            return False
        moved, box = last != at.x, self._view.domain
        box.low[moved & (beyond < at.x)] = last[moved & (beyond < at.x)]
        box.high[moved & (beyond > at.x)] = last[moved & (beyond > at.x)]
        self._walls_left, self._stencil = self._walls_left + moved.any(), None
        return bool(moved.any())

    def _restore(self) -> Steps[bool]:
        """Where no step meets the linearised constraints, takes the one that misses them least."""
        model, n, J = self._model, len(self._free), self._slopes[1:]
        norms, violations = (
            np.hypot.reduce(J, axis=1, initial=0.0),
            model.violations(self._at.values),
        )
        flat = norms == 0
        if self._brief and violations[flat].any():
            return False  # the integers alone break a constraint
        loose = np.flatnonzero((violations > 0) & ~flat)
        low, high = model.limits(self._at.values, None)
        low[n:][flat], high[n:][flat] = -np.inf, np.inf
        slacks, free = np.zeros((len(J), len(loose))), np.full(len(loose), np.inf)
        slacks[loose, np.arange(len(loose))] = norms[loose]
        factor = np.diag(np.append(np.ones(len(loose)), np.full(n, RESTORATION_DAMPING)))
        solution = Program(factor, np.hstack([slacks, J])).solve(
            np.zeros(len(factor)), np.append(-free, low), np.append(free, high)
        )
        if solution is None:
            return False
        left, step, norms[flat] = solution[0][: len(loose)], solution[0][len(loose) :], np.inf
        breach = np.square(violations / norms).sum()
        if not left @ left < (1 - LEAST_RESTORATION) * breach:
            return False
        for alpha in RESTORATION_STEPS:
            new = yield from self._evaluate(model.after(alpha, step))
            lowered = np.square(model.violations(new.values) / norms).sum()
            if lowered < (1 - alpha * LEAST_RESTORATION) * breach and new.score < math.inf:
                self._at = new
                return True
        return False

    def _land(self) -> Steps[None]:
        """A descent converges from outside. This aims ever further in, until it is feasible."""
        model, new, margins = self._model, self._at, self._model.margins
        step = level = np.zeros(len(self._free))
        for _ in range(MOST_TRIALS):
            if not INFEASIBLE <= new.score < math.inf:
                return
            program = Program(np.eye(len(step)), self._slopes[1:])
            margins = 2 * (margins + model.violations(new.values))
            solution = program.solve(level, *model.limits(new.values, margins, step))
            solution = solution or program.solve(level, *model.limits(new.values, None, step))
            if solution is None:
                return
            new = yield from self._evaluate(model.after(1.0, step := solution[0]))
