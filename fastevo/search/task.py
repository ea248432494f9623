"""What a search is given, and how it talks to the run.

A search never calls the objective. It is a generator that yields points and is sent their scores::

    def search(task, settings):
        points, scores = yield from task.populate(settings.population)
        while True:
            task.report(points, scores)
            ...
            child_scores = yield children

It yields a contiguous `(n, task.dim)` float64 array with `n >= 1`, which the run clips to the
domain in place. The scores come back in a new array, which the search may keep and change. At any
`yield`, other searches may run before it goes on, and it may never be resumed, so it need not count
its evaluations. It must be deterministic, since a checkpoint resumes by replay: it draws from
`task.random`, and reads no clock. NumPy's floating-point warnings are off inside it.

A score is one number, never NaN, and lower is better:

- below `INFEASIBLE`, the point is feasible, and the score is the objective's value;
- from `INFEASIBLE` up, the point is infeasible, and a larger violation scores higher;
- infinity means that the value was NaN or infinite, that the evaluation failed, or that an
  asynchronous run stopped waiting for it.
"""

import math
from collections.abc import Callable, Generator
from typing import Any, TypeAlias, TypeVar

import numpy as np

from fastevo._core import box, scoring
from fastevo._core.rng import Random
from fastevo._typing import Floats
from fastevo.search.domain import Domain
from fastevo.search.log import Measured
from fastevo.search.scales import Scales
from fastevo.search.state import RunState

INFEASIBLE = scoring.LOWEST_INFEASIBLE
EDGE = 0.02
"""A point within this share of a region from its side presses on it."""

_T = TypeVar("_T")
Steps: TypeAlias = Generator[Floats, Floats, _T]
"""Part of a search, for `yield from`: `Steps[X]` returns an `X`."""
Search: TypeAlias = Generator[Floats, Floats, None]
Trace: TypeAlias = float | Callable[[], float]


class Task:
    """One search's own view of the run.

    Attributes:
        domain: The problem.
        state: The progress of the whole run.
        low, high, width, dim, integer: The box that this search samples and measures its steps
            against. It is the domain's or, where that is wide, a region about the best point. A
            local search may leave it.
        scales: The sizes of the variables, if any range is wide.
        random: Its own stream.
        spent, lowest: How many scores it has been sent, and the best of them.
        last: What its last batch gave, beside the scores.
        describe: A method may set this to a function that returns its `Result.details`.
    """

    def __init__(self, domain: Domain, state: RunState, random: Random) -> None:
        self.domain, self.state, self.random = domain, state, random
        self.low, self.high, self.width = domain.low, domain.high, domain.high - domain.low
        self.dim, self.integer = len(domain.low), domain.integer
        self.scales: Scales | None = None
        self.spent, self.lowest = 0, math.inf
        self.last = Measured.of_values(np.empty(0))
        self.describe: Callable[[], dict[str, Any]] = dict
        self.on_report: Callable[[Floats, Floats, bool, dict[str, Trace]], None] | None = None

    def fork(self, random: Random) -> "Task":
        """The view of another search of the same run."""
        other = Task(self.domain, self.state, random)
        other.on_report, other.scales = self.on_report, self.scales
        other.focus()
        return other

    def focus(self, decades: float = 0, centre: Floats | None = None) -> None:
        """Makes its box the smallest region about `centre` or the best point, or one wider."""
        if self.scales is not None:
            if centre is None:
                found = self.state.best_score < math.inf
                centre = self.state.best_x if found else self.scales.start
            self.low, self.high = self.scales.region(centre, decades)
            self.width = self.high - self.low

    def widen(self, restarts: int) -> None:
        """Makes its box the region for a search that has begun so many times before.

        The regions widen by 0, 1, 2, 0, 1, 3, 0, 1, 4 decades and so on, until one is the box.
        Without a guess, the box is all that the user has said, and it comes in place of each 1.
        """
        if self.scales is not None:
            rounds, phase = divmod(restarts, 3)
            most = max(self.scales.decades(self.scales.start), 2)
            if self.scales.guessed:
                self.focus((0, 1, 2 + rounds % (most - 1))[phase])
            else:
                self.focus((0, most, 1 + rounds % (most - 1))[phase])

    def is_confining(self) -> bool:
        """Whether the best point presses on a side of its region that is no bound, or is beyond."""
        if self.scales is None or self.state.best_score == math.inf:
            return False
        x = self.state.best_x
        below = (x < self.low + EDGE * self.width) & (self.low > self.domain.low)
        above = (x > self.high - EDGE * self.width) & (self.high < self.domain.high)
        return bool((below | above).any())

    def span(self, x: Floats) -> Floats:
        """The widths to measure local steps against at `x`."""
        return self.width if self.scales is None else self.scales.span(x)

    def sample(self, count: int) -> Floats:
        """Uniform random points of the box."""
        return box.sample(self.random, self.low, self.high, np.empty((count, self.dim)))

    def seeds(self, count: int) -> tuple[Floats, Floats]:
        """The best `count` starting points and their scores. Later calls get none."""
        state = self.state
        best = np.argsort(state.x0_scores, kind="stable")[: 0 if state.x0_taken else count]
        state.x0_taken = True
        if self.scales is not None:
            best = best[((self.low <= state.x0[best]) & (state.x0[best] <= self.high)).all(axis=1)]
        return state.x0[best], state.x0_scores[best]

    def populate(self, count: int) -> Steps[tuple[Floats, Floats]]:
        """A first population and its scores: the `seeds`, filled up with random points."""
        points, scores = self.seeds(count)
        if len(points) < count:
            fresh = self.sample(count - len(points))
            scores = np.concatenate([scores, (yield fresh)])
            points = np.concatenate([points, fresh])
        return points, scores

    def report(
        self, points: Floats, scores: Floats, *, lasting: bool = False, **traces: Trace
    ) -> None:
        """Ends a generation: call it once for the first population, and after each selection.

        The run copies the population, unless it is `lasting`: unchanged at every `yield` before the
        next report. `traces`, such as adaptive rates, go into the history. It records few
        generations of a long run, so pass a costly one as a function.
        """
        self.state.generation += 1
        if self.on_report is not None:
            self.on_report(points, scores, lasting, traces)
