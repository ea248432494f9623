"""Constraints for a population: Takahama and Sakai's ε-level comparison and gradient repair."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Steps, Task
from fastevo.solvers.finite_differences import Stencil
from fastevo.solvers.sqp import MOST_SQP_VARIABLES

TOLERANT_SHARE = 0.5
"""The share of a run after which ε is 0."""
REPAIR_STEPS = 3


class Level:
    """Counts a violation up to ε as none, so that a population can cross infeasible ground.

    ε starts at the violation that a fifth of the first population stays within. Make the level
    right after that population's batch.

    Attributes:
        facts: For each member, its score, objective value and violation.
    """

    def __init__(self, task: Task, scores: Floats) -> None:
        self._task = task
        self.facts = self._read(scores)
        start = np.sort(task.last.violations)[len(scores) // 5]
        self._start = float(start) if np.isfinite(start) else 0.0
        self._repairs = (
            (task.state.equality.any() or np.any(task.state.allowed))
            and not task.integer.all()
            and task.dim <= MOST_SQP_VARIABLES
        )

    def _read(self, scores: Floats) -> Floats:
        return np.array([scores, self._task.last.values, self._task.last.violations]).T

    def compare(
        self, trials: Floats, scores: Floats, progress: float
    ) -> Steps[tuple[Floats, Floats]]:
        """The keys of the members and of their `trials`, the last batch. Winners enter `facts`.

        Under equalities, which sampling alone never meets, a trial is now and then repaired in
        place first.
        """
        task, facts = self._task, self._read(scores)
        if self._repairs:
            i = task.random.integer(max(len(trials), 100))
            if i < len(trials) and 0 < facts[i, 2] < np.inf:
                trials[i], score = yield from repair(task, trials[i], task.last.constraints[i])
                facts[i] = self._read(score)
        epsilon = self._start * max(0.0, 1 - progress / TOLERANT_SHARE) ** 5
        keys, trial_keys = _keys(self.facts, epsilon), _keys(facts, epsilon)
        np.copyto(self.facts, facts, where=(trial_keys <= keys)[:, None])
        return keys, trial_keys


def _keys(facts: Floats, epsilon: float) -> Floats:
    if not epsilon:
        return facts[:, 0].copy()
    return np.where((facts[:, 2] <= epsilon) & (facts[:, 0] < np.inf), facts[:, 1], facts[:, 0])


def repair(task: Task, x: Floats, constraints: Floats) -> Steps[tuple[Floats, Floats]]:
    """Newton steps from `x` towards the constraints that it breaks, each the shortest in the box.

    Returns the point, which was the whole of the last batch, and that batch's scores.
    """
    free, constraints = ~task.integer, constraints.copy()
    for _ in range(REPAIR_STEPS):
        stencil = Stencil(task, x, task.width[free])
        yield stencil.points
        broken = task.state.equality | (constraints > 0)
        jacobian = stencil.jacobian(task.last.constraints - constraints)[broken]
        sizes = np.abs(jacobian).max(axis=1) + 1e-300
        errors = np.clip(constraints[broken] / sizes, -1e3, 1e3)
        point = x[None].copy()
        point[0, free] -= task.width[free] * np.linalg.lstsq(jacobian / sizes[:, None], errors)[0]
        scores = yield point
        x, constraints = point[0], task.last.constraints[0].copy()
        if not 0 < task.last.violations[0] < np.inf:
            break
    return x, scores
