"""What the searches of `auto` have in common: the plan for the budget, and the local solver."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms.auto import tuning
from fastevo.search.combinators import Found, best_of, side_by_side, watched
from fastevo.search.task import Steps, Task
from fastevo.solvers import bfgs, sqp
from fastevo.solvers.bfgs import Curvature, Cutoff
from fastevo.solvers.trust_region.descent import Descent


def horizon(task: Task) -> float:
    """The budget to plan for. A huge or unknown one is taken in growing stages."""
    state = task.state
    first = (tuning.FIRST_STAGE if state.max_evals else tuning.FIRST_OPEN_STAGE) * task.dim
    return min(max(first, tuning.STAGE_GROWTH * state.nfev), state.max_evals or math.inf)


def uses_models(task: Task) -> bool:
    """Whether descents follow splines."""
    return affords_models(task) and not task.integer.any()


def affords_models(task: Task) -> bool:
    """Whether the budget is so small that evaluations must be costly, and splines suit the task.

    That can change, as when a checkpoint goes on with a larger budget.
    """
    state, domain = task.state, task.domain
    waits = tuning.PATIENCES_A_RUN * (state.patience or math.inf)
    budget = max(min(state.max_evals or math.inf, waits), state.nfev)
    return (
        budget <= min(tuning.MODEL_BUDGET * task.dim, tuning.MODEL_EVALUATIONS)
        and task.dim <= tuning.MODEL_VARIABLES
        and state.workers <= tuning.MODEL_WORKERS
        and not (state.constrained or domain.residuals or domain.noisy or domain.unordered.any())
    )


@dataclass
class Lessons:
    """What passes from one turn to another.

    Attributes:
        curvature, shape: What the last descent, and the last CMA-ES, to reach a new best point
            learnt about the objective there.
        refined: The best score that a thorough descent has converged to.
    """

    curvature: Curvature | None = None
    shape: Floats | None = None
    refined: float = math.inf


class Context:
    """What one turn works with.

    Attributes:
        report: Ends a generation of a search that has no population of its own.
    """

    def __init__(self, task: Task, lessons: Lessons, report: Callable[[], None]) -> None:
        self.task, self.lessons, self.report = task, lessons, report

    @property
    def left(self) -> float:
        """What a turn may spend, and still leave enough to refine its best point."""
        task, state = self.task, self.task.state
        kept = min(tuning.RESERVE_SHARE * horizon(task), tuning.RESERVE_MOST * task.dim)
        return max(tuning.LEAST_TURN * task.dim, (state.max_evals or math.inf) - state.nfev - kept)

    @property
    def descent_budget(self) -> float:
        """What one descent may spend, unless it is the first."""
        n, (base, each) = self.task.dim, tuning.DESCENT_STEPS
        whole = (n + tuning.LINE_SEARCH) * (base + each * n)
        return min(tuning.DESCENT_SHARE * horizon(self.task), whole)

    def team(self, turn: int) -> int:
        """How many descents to run side by side."""
        task = self.task
        if task.state.constrained:
            return sqp.team(task, turn, horizon(task))
        n, (first, more) = task.dim, tuning.TEAM
        affordable = horizon(task) / (tuning.TEAM_COST * n * max(tuning.TEAM_LEAST_VARIABLES, n))
        return max(1, int(min(first + more * turn, affordable, tuning.MOST_NUMBERS / n**2)))

    def descend(
        self,
        points: Floats,
        scores: Floats,
        start: Curvature | float,
        allowance: float,
        cutoff: Cutoff,
    ) -> Steps[tuple[Floats, Floats]]:
        """Takes each point to its local minimum, from a curvature or a first step's length."""
        task = self.task
        if task.integer.all() or task.dim > bfgs.MOST_BFGS_VARIABLES:
            return points, scores
        if task.state.constrained:
            each, record = allowance / len(points), task.state.best_score
            radius = sqp.RADIUS if isinstance(start, Curvature) else start
            descents = [sqp.refine(task, x, each, record, radius=radius) for x in points]
            team = side_by_side(task, descents)
            ends, found = map(
                np.array, zip(*(yield from watched(team, self._count_gradient)), strict=True)
            )
            return np.where((found < scores)[:, None], ends, points), np.minimum(found, scores)
        if not isinstance(start, Curvature):
            start = bfgs.unknown_curvature(task, start, points[0])
        record = task.state.best_score
        points, scores, curvature = yield from bfgs.descend(
            task, points, scores, start, allowance, cutoff, self.report
        )
        if not start.unit and scores.min() <= record:
            self.lessons.curvature = curvature
        return points, scores

    def _count_gradient(self, points: Floats) -> None:
        if len(points) > 1 or self.task.dim == 1:
            self.report()

    def refine(self, x: Floats, score: float, radius: float, allowance: float) -> Steps[Found]:
        """One thorough descent."""
        if uses_models(self.task):
            return (yield from self._refine_by_models(x, score, radius))
        cut = self.task.spent + allowance - 2 * self.task.dim - 1
        ends = yield from self.descend(x[None], np.array([score]), radius, allowance, Cutoff())
        x, score = best_of(*ends)
        if self.task.spent < cut:
            self.lessons.refined = min(self.lessons.refined, score)
        return x, score

    def _refine_by_models(self, x: Floats, score: float, radius: float) -> Steps[Found]:
        """A trust region. If that takes long, the valley is curved, and BFGS follows it faster."""
        task, state = self.task, self.task.state
        if state.max_generations is None:
            state.polished = -math.inf  # this makes more of what the polish would reserve
        region, allowance = Descent(task, x, score, radius), tuning.TRUST_REGION_BUDGET * task.dim
        if not (yield from region.run(allowance, self.report)):
            start = region.x[None], np.array([region.score])
            axes = Curvature(tuning.RESTART_RADIUS * region.axes, 0.0)
            x, score = best_of(
                *(yield from self.descend(*start, axes, math.inf, tuning.HOP_CUTOFF))
            )
            region = Descent(task, x, score, tuning.REFINE_RADIUS)
            if state.roughness.last.noise:  # which may be what has stopped BFGS
                yield from region.run(math.inf, self.report)
        self.lessons.refined = min(self.lessons.refined, region.score)
        return region.x, region.score

    def finish(self) -> Steps[Found]:
        """The run's best point, refined unless it already is."""
        state = self.task.state
        x, score = state.best_x, state.best_score
        if self.lessons.refined - score > state.roughness.level(score):
            yield from self.refine(x, score, tuning.REFINE_RADIUS, self.descent_budget)
        return state.best_x, state.best_score
