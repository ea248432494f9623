"""What the searches of `auto` have in common: the plan for the budget, and the local solver."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastevo._typing import Floats
from fastevo.search.combinators import Found, best_of, watched
from fastevo.search.task import Steps, Task
from fastevo.solvers import bfgs, sqp
from fastevo.solvers.bfgs import Curvature, Cutoff


def horizon(task: Task) -> float:
    """The budget to plan for. A huge or unknown one is taken in growing stages."""
    stage = max((10_000 if task.state.max_evals else 1000) * task.dim, 3 * task.state.nfev)
    return min(stage, task.state.max_evals or math.inf)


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
        task = self.task
        kept = min(horizon(task) / 20, 30 * task.dim)
        return max(10 * task.dim, (task.state.max_evals or math.inf) - task.state.nfev - kept)

    @property
    def descent_budget(self) -> float:
        """What one descent may spend, unless it is the first."""
        return min(horizon(self.task) / 10, (self.task.dim + 3) * (30 + 5 * self.task.dim))

    def team(self, turn: int) -> int:
        """How many descents to run side by side."""
        task = self.task
        if task.state.constrained:
            return 1
        affordable = horizon(task) / (40 * task.dim * max(10, task.dim))
        return max(1, int(min(4 + 8 * turn, affordable, 1e6 / task.dim**2)))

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
            points, scores = points.copy(), scores.copy()
            for i, x in enumerate(points):
                steps = sqp.refine(task, x, allowance / len(points), task.state.best_score)
                x, score = yield from watched(steps, self._count_gradient)
                if score < scores[i]:
                    points[i], scores[i] = x, score
            return points, scores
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
        cut = self.task.spent + allowance - 2 * self.task.dim - 1
        ends = yield from self.descend(x[None], np.array([score]), radius, allowance, Cutoff())
        x, score = best_of(*ends)
        if self.task.spent < cut:
            self.lessons.refined = min(self.lessons.refined, score)
        return x, score

    def finish(self) -> Steps[Found]:
        """The run's best point, refined unless it already is."""
        task = self.task
        if self.lessons.refined - task.state.best_score > 1e-14 * abs(task.state.best_score):
            yield from self.refine(
                task.state.best_x, task.state.best_score, 1e-3, self.descent_budget
            )
        return task.state.best_x, task.state.best_score
