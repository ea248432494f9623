"""What a method is given, and how it talks to the run.

A method never calls the objective. It is a generator that yields points and is sent their scores::

    def search(task, settings):
        points, scores = yield from task.populate(settings.population)
        while True:
            task.report(points, scores)
            ...
            child_scores = yield children

It yields a contiguous `(n, task.dim)` float64 array with `n >= 1`, which the run clips to the box
in place. The scores come back in a new array, which the method may keep and change. The run ends a
method by no longer resuming it, so a method need not count its evaluations. It must be
deterministic, since a checkpoint resumes by replay: it draws from `task.random`, and reads no
clock. NumPy's floating-point warnings are off inside it.

A score is one number, never NaN, and lower is better:

- below `INFEASIBLE`, the point is feasible, and the score is the objective's value;
- from `INFEASIBLE` up, the point is infeasible, and a larger violation scores higher;
- infinity means that the value was NaN or infinite, or that the evaluation failed.
"""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

import numpy as np

from fastevo._core import box, scoring
from fastevo._core.rng import Random
from fastevo._typing import Flags, Floats, Indices

INFEASIBLE = scoring.LOWEST_INFEASIBLE

_T = TypeVar("_T")
Steps: TypeAlias = Generator[Floats, Floats, _T]
"""Part of a search, for `yield from`: `Steps[X]` returns an `X`."""
Search: TypeAlias = Generator[Floats, Floats, None]
Trace: TypeAlias = float | Callable[[], float]


class Task:
    """The problem as a method sees it, and the state of the run. Methods set only `describe`.

    Attributes:
        low, high, width, dim: The box, without the fixed variables. The range of an integer
            variable is half a unit wider at each end; the run rounds a copy of each point.
        integer: Which variables are integers.
        variables: Each variable's position among the user's.
        x0, x0_scores: The user's starting points, already evaluated. Often there are none.
        max_evals, max_generations: The budget, or `None`. Either may grow during the run, when a
            finished checkpoint goes on.
        nfev, generation: What has been spent, over all restarts.
        best_x, best_score: The best point of the whole run. Each new best is a new array.
        values: The objective's values for the last batch, NaN and all.
        constrained: Whether there are constraints. An ask/tell run learns this from its first
            batch, so read it, and the three that follow, only after one.
        constraints: The `(n, m)` constraint values of the last batch. A column is met where it is
            at most 0 or, if `equality` marks it, within `equality_tol` of 0.
        violations: For each point of the last batch, the sum of what its constraints exceed
            those limits by: 0 if feasible, and infinite if a constraint was NaN.
        describe: A method may set this to a function that returns its `Result.details`.
    """

    def __init__(self, low: Floats, high: Floats, random: Random) -> None:
        self.low, self.high, self.width, self.dim = low, high, high - low, len(low)
        self.random = random
        self.integer: Flags = np.zeros(self.dim, dtype=bool)
        self.variables: Indices = np.arange(self.dim)
        self.x0: Floats = np.empty((0, self.dim))
        self.x0_scores: Floats = np.empty(0)
        self.max_evals: int | None = None
        self.max_generations: int | None = None
        self.nfev = 0
        self.generation = 0
        self.best_x: Floats = low.copy()
        self.best_score = np.inf
        self.values: Floats = np.empty(0)
        self.constrained = False
        self.constraints: Floats = np.empty((0, 0))
        self.violations: Floats = np.empty(0)
        self.equality: Flags = np.zeros(0, dtype=bool)
        self.equality_tol = 0.0
        self.describe: Callable[[], dict[str, Any]] = dict
        self.on_report: Callable[[Floats, Floats, dict[str, Trace]], None] | None = None
        self._unused_x0 = True

    @property
    def progress(self) -> float | None:
        """The share of the budget that is spent, or `None` if there is no budget to plan for."""
        if self.max_evals is None and self.max_generations is None:
            return None
        by_evals = self.nfev / self.max_evals if self.max_evals else 0.0
        by_generations = self.generation / self.max_generations if self.max_generations else 0.0
        return min(1.0, max(by_evals, by_generations))

    def sample(self, count: int) -> Floats:
        """Uniform random points of the box."""
        return box.sample(self.random, self.low, self.high, np.empty((count, self.dim)))

    def seeds(self, count: int) -> tuple[Floats, Floats]:
        """The best `count` points of `x0` and their scores. Later calls get none."""
        best = np.argsort(self.x0_scores, kind="stable")[: count if self._unused_x0 else 0]
        self._unused_x0 = False
        return self.x0[best], self.x0_scores[best]

    def populate(self, count: int) -> Steps[tuple[Floats, Floats]]:
        """A first population and its scores: the `seeds`, filled up with random points."""
        points, scores = self.seeds(count)
        if len(points) < count:
            fresh = self.sample(count - len(points))
            scores = np.concatenate([scores, (yield fresh)])
            points = np.concatenate([points, fresh])
        return points, scores

    def report(self, points: Floats, scores: Floats, **traces: Trace) -> None:
        """Ends a generation: call it once for the first population, and after each selection.

        The run copies the population. `traces`, such as adaptive rates, go into the history. It
        records few generations of a long run, so pass a costly one as a function.
        """
        self.generation += 1
        if self.on_report is not None:
            self.on_report(points, scores, traces)
