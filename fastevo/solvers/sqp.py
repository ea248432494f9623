"""Local search under constraints, by sequential quadratic programming.

It is the method of Powell's "A fast algorithm for nonlinearly constrained optimization
calculations": a damped BFGS model of the Lagrangian, and a line search on the exact penalty
f + Σ μ·violation. SciPy's SLSQP is the same, but it must run on a thread of its own to be paused,
which takes most of a run's time, and it neither ends feasible nor keeps to known linear rows.
"""

import math
from typing import NamedTuple

import numpy as np

from fastevo._core import cma
from fastevo._core.quadratic_program import Program
from fastevo._typing import Floats
from fastevo.search.combinators import Found, limited
from fastevo.search.task import INFEASIBLE, Steps, Task
from fastevo.solvers import ecnoise, linear_constraints
from fastevo.solvers.scipy_bridge import minimizers

MOST_SQP_VARIABLES = 150
"""Beyond this, dense algebra is too slow, and an augmented Lagrangian takes over."""
ROUNDS = ((0.3, False), (0.01, True), (1e-3, True), (1e-5, True))
"""A descent can stop early, misled by its Hessian, so it starts afresh while that gains. These are
each start's first step, as a share of the box, and whether its differences are central."""
MARGIN = 4 * 2.0**-52
"""How far inside a constraint a step aims, as a share of the size of its terms."""
NEARLY = 1 - 1e-7
"""A step that goes this share of the way to a bound is meant to reach it."""
SUFFICIENT = 0.05
"""The share of its predicted gain that a step must achieve."""
MOST_TRIALS = 8
"""For one line search, and for the last steps onto feasible ground."""
LOOKAHEAD, BRIEF_LOOKAHEAD = 100, 5
"""A descent gives up if so many times its predicted gain would leave it behind, twice running."""
BRIEF_GAIN = 1e-7
"""A brief descent ends when its predicted gain has shrunk to this share of the first."""
DAMPING = 0.2
"""Powell's least curvature along a step, as a share of what the model had."""
RESTORATION_DAMPING = 1e-3
"""What the length of a step towards feasibility weighs, beside the violations that it leaves."""
LEAST_RESTORATION = 0.02
"""The share of the squared violation that such a step must remove."""


def refine(
    task: Task,
    x: Floats,
    allowance: float = math.inf,
    incumbent: float = math.inf,
    brief: bool = False,
) -> Steps[Found]:
    """Descends from `x`, feasible or not, and returns the best point that it met and its score.

    It spends at most `allowance`, and gives up once it cannot beat `incumbent`. Integer variables
    stay as they are. If `brief`, it gives up sooner, and leaves the last digits.
    """
    if np.count_nonzero(~task.integer) > MOST_SQP_VARIABLES:
        return (yield from minimizers.augmented_lagrangian(task, x, allowance))
    descent = Descent(task, x, incumbent, brief)
    yield from limited(descent.run(), allowance)
    return descent.best


class Point(NamedTuple):
    x: Floats
    score: float
    f: float
    c: Floats


class Descent:
    """Steps `d` and derivatives are in units of `_unit`, in the continuous variables alone."""

    def __init__(self, task: Task, x: Floats, incumbent: float, brief: bool) -> None:
        self._brief, self._lookahead = brief, BRIEF_LOOKAHEAD if brief else LOOKAHEAD
        self._task, self._incumbent, self.best = task, incumbent, (x, math.inf)
        self._free, domain = np.flatnonzero(~task.integer), task.domain
        self._least, self._most = domain.low[self._free], domain.high[self._free]
        self._constraints = linear_constraints.Constraints(task)
        self._low, self._high = self._constraints.low, self._constraints.high

    def run(self) -> Steps[None]:
        task = self._task
        self._at = yield from self._evaluate(self.best[0].copy())
        if self._at.score == math.inf or not np.isfinite(self._at.c).all():
            return
        yield from ecnoise.update(task, self._at.x, self._at.score)
        for index, (radius, central) in enumerate(ROUNDS[:1] if self._brief else ROUNDS):
            before = self.best[1] if index else math.inf
            self._unit, self._central = radius * task.span(self._at.x)[self._free], central
            if not (yield from self._round(longest=1 / radius)):
                return
            yield from self._land()
            score = self.best[1]
            if (yield from ecnoise.update(task, *self.best)):
                continue
            if before - score <= max(self._level(score), (score - self._incumbent) / LOOKAHEAD):
                return

    def _level(self, f: float) -> float:
        roughness = self._task.state.roughness
        return max(roughness.level(f), roughness.noise(f))

    def _evaluate(self, x: Floats) -> Steps[Point]:
        points = x[None]
        score, last = (yield points).item(), self._task.last
        if score < self.best[1]:
            self.best = x, score
        return Point(x, score, last.values.item(), self._constraints.values(x, last.constraints[0]))

    def _differentiate(self) -> Steps[None]:
        task, at = self._task, self._at
        stencil = linear_constraints.stencil(task, at.x, self._unit, self._central)
        scores = yield stencil.points
        if scores.item(best := scores.argmin()) < self.best[1]:
            self.best = stencil.points[best].copy(), scores.item(best)
        hidden, known = self._constraints.hidden, self._constraints.matrix
        changes = (
            task.last.values[:, None] - at.f,
            task.last.constraints[:, hidden] - at.c[: len(hidden)],
        )
        slopes = stencil.jacobian(np.concatenate(changes, axis=1))
        self._g, self._J = slopes[0], slopes[1:]
        if len(known):
            self._J = np.vstack([self._J, known[:, self._free] * self._unit])
        here = at.x[self._free]
        self._room = (self._least - here) / self._unit, (self._most - here) / self._unit
        self._margin = np.abs(self._J) @ (MARGIN * np.abs(here) / self._unit)

    def _limits(self, c: Floats, margin: Floats | float, longest: float) -> tuple[Floats, Floats]:
        """Of `d`, and then of `J @ d`."""
        margin = np.minimum(margin, (self._high - self._low) / 2)
        return (
            np.concatenate([np.maximum(self._room[0], -longest), self._low + margin - c]),
            np.concatenate([np.minimum(self._room[1], longest), self._high - margin - c]),
        )

    def _violations(self, c: Floats) -> Floats:
        return np.maximum(np.maximum(c - self._high, self._low - c), 0.0)

    def _step(self, d: Floats) -> Steps[Point]:
        """A step that ends on a bound but for rounding errors ends there exactly."""
        x = self._at.x.copy()
        beyond = (d < NEARLY * self._room[0]) | (d > NEARLY * self._room[1])
        x[self._free] += d * (1 + beyond) * self._unit  # the run clips it
        return self._evaluate(x)

    def _round(self, longest: float) -> Steps[bool]:
        """Descends with a new Hessian until it stalls. Returns False if it has given up."""
        n, behind, expected = len(self._free), 0, 0.0
        yield from self._differentiate()
        B, U = np.eye(n) * (np.abs(self._g).max() or 1.0), np.empty((n, n))
        mu = np.zeros(len(self._high))
        for _ in range(50 + 10 * n):
            at, g, J = self._at, self._g, self._J
            if not cma.factorize(B, U):
                break
            program = Program(U, J)
            solution = program.solve(g, *self._limits(at.c, self._margin, longest))
            solution = solution or program.solve(g, *self._limits(at.c, 0.0, longest))
            if solution is None:
                if not (yield from self._restore(longest)):
                    return self.best[1] < INFEASIBLE
                yield from self._differentiate()
                continue
            d, multipliers = solution
            sizes = 1.1 * np.abs(multipliers)
            mu = np.maximum(sizes, (mu + sizes) / 2)
            penalty = float(mu @ self._violations(at.c))
            gain = penalty - float(g @ d)
            expected = expected or gain
            if (
                not gain
                > self._level(at.f) + mu @ self._margin + BRIEF_GAIN * expected * self._brief
            ):
                break
            behind = behind + 1 if at.f + penalty - self._incumbent > self._lookahead * gain else 0
            if behind == 2:
                return False
            if not (yield from self._line_search(program, d, mu, at.f + penalty, gain, longest)):
                break
            s = (self._at.x - at.x)[self._free] / self._unit
            longest = max(longest, 4 * np.abs(s).max())
            yield from self._differentiate()
            _update(B, s, self._g - g + multipliers @ (self._J - J))
        return True

    def _line_search(
        self, program: Program, d: Floats, mu: Floats, merit: float, gain: float, longest: float
    ) -> Steps[bool]:
        """Moves along `d`. If the constraints' curvature spoils the full step, it bends the line.

        That is the second-order correction, without which steps stay short near a solution.
        """
        alpha, bend = 1.0, 0.0 * d
        for trial in range(MOST_TRIALS):
            new = yield from self._step(alpha * d + alpha * alpha * bend)
            penalty = float(mu @ self._violations(new.c))
            rise = new.f + penalty - merit
            if rise <= -SUFFICIENT * alpha * gain and new.score < math.inf:
                self._at = new
                return True
            if not trial and penalty > rise + SUFFICIENT * gain:
                limits = self._limits(new.c - self._J @ d, self._margin, longest)
                if (other := program.solve(self._g, *limits)) and np.abs(
                    other[0] - d
                ).max() < np.abs(d).max():
                    bend = other[0] - d
                    continue
            parabola = alpha * gain / (2 * (rise + alpha * gain))
            alpha *= min(max(parabola, 0.1), 0.5) if rise < math.inf else 0.25
            if alpha * gain <= self._level(merit):
                break
        return False

    def _restore(self, longest: float) -> Steps[bool]:
        """Where no step meets the linearised constraints, takes the one that misses them least."""
        at, n = self._at, len(self._free)
        norms = np.linalg.norm(self._J, axis=1)
        if self._brief and self._violations(at.c)[norms == 0].any():
            return False  # the integers alone break a constraint
        norms[norms == 0] = np.inf
        loose = np.flatnonzero((self._violations(at.c) > 0) & (norms < np.inf))
        low, high = self._limits(at.c, 0.0, longest)
        low[n:][norms == np.inf], high[n:][norms == np.inf] = -np.inf, np.inf
        slacks, free = np.diag(norms.clip(max=1e300))[:, loose], np.full(len(loose), np.inf)
        factor = np.diag(np.append(np.ones(len(loose)), np.full(n, RESTORATION_DAMPING)))
        solution = Program(factor, np.hstack([slacks, self._J])).solve(
            np.zeros(len(factor)), np.append(-free, low), np.append(free, high)
        )
        if solution is None:
            return False
        left, d = np.split(solution[0], [len(loose)])
        breach = np.square(self._violations(at.c) / norms).sum()
        for alpha in 0.3 ** np.arange(MOST_TRIALS // 2):
            if not left @ left < (1 - LEAST_RESTORATION) * breach:
                break
            new = yield from self._step(alpha * d)
            lowered = np.square(self._violations(new.c) / norms).sum()
            if lowered < (1 - alpha * LEAST_RESTORATION) * breach and new.score < math.inf:
                self._at = new
                return True
        return False

    def _land(self) -> Steps[None]:
        """A descent converges from outside. This aims ever further in, until it is feasible."""
        at, n = self._at, len(self._free)
        program, margin = Program(np.eye(n), self._J), self._margin
        if at.score < INFEASIBLE:
            return
        new, d = at, np.zeros(n)
        for _ in range(MOST_TRIALS):
            margin = 2 * (margin + self._violations(new.c))
            c = new.c - self._J @ d
            solution = program.solve(np.zeros(n), *self._limits(c, margin, np.inf))
            solution = solution or program.solve(np.zeros(n), *self._limits(c, 0.0, np.inf))
            if solution is None:
                return
            new = yield from self._step(d := solution[0])
            if not INFEASIBLE <= new.score < math.inf:
                return


def _update(B: Floats, s: Floats, y: Floats) -> None:
    """BFGS, in place, with `y` damped so that `B` stays positive definite."""
    Bs = B @ s
    sBs, sy = float(s @ Bs), float(s @ y)
    if not sBs > 0:
        return
    if sy < DAMPING * sBs:
        theta = (1 - DAMPING) * sBs / (sBs - sy)
        y, sy = theta * y + (1 - theta) * Bs, DAMPING * sBs
    B += y[:, None] * (y / sy) - Bs[:, None] * (Bs / sBs)
