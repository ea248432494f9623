"""Adaptive EP, from "Efficient evolutionary programming based on a self-adaptive mutation rule".

By Liu and Li (2002). The symbols and section numbers are the paper's.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from fastevo._core import box, ep_operators, ircga_selection, sorting
from fastevo._typing import Floats
from fastevo.search.settings import PublishedSettings, choice, real, whole
from fastevo.search.stagnation import Attempt, attempts
from fastevo.search.task import INFEASIBLE, Search, Steps, Task

FOLLOW, SEARCH, ESCAPE = 1, 2, 3  # the three mutation rules

BASE_SIZE, SIZE_A_VARIABLE, MOST_SIZE = 30, 4, 100  # of the default population, before any restart
DOUBLINGS = 3  # how many restarts double it
BASE_PATIENCE, PATIENCE_A_VARIABLE = 60, 4  # generations between the tests for a stall
REDRAWS = 10  # how often a child that breaks a constraint is drawn again, at most

# The relative rules.
SUCCESS = 0.18  # the share of surviving children at which the step holds steady
STEP_GAIN = 0.3  # how fast the step's logarithm follows a departure from that share
LEAST_STEP, MOST_STEP = 0.1, 4.0
PERIOD = 4  # one child in so many has independent noise; the rest, the population's correlations
ESCAPE_SHARE = 0.1  # the share of children that try to escape while the others follow or search
FULL_AGE = 20  # the age at which the escape step stops growing


@dataclass(frozen=True, kw_only=True)
class AdaptiveEP(PublishedSettings):
    """Evolutionary programming whose mutation is steered by the population as a whole.

        fastevo.minimize(fun, bounds, fastevo.AdaptiveEP(population=200))
        fastevo.minimize(fun, bounds, fastevo.AdaptiveEP.paper(), polish=False)

    Attributes:
        population: How many parents μ a generation has. `None` starts with 30 + 4 for each
            variable, at most 100, and doubles that at each of the first three restarts.
        opponents: How many opponents q each individual meets in the tournament.
        steps: `"relative"` to the box and the population or, as published, `"absolute"`. This
            gives the next three their units.
        shift_threshold: a, the move of the centre above which the children follow it. Relative
            to the population's spread.
        spread_threshold: b, the spread below which the children escape. Relative to the box at
            first, and then to the spread at the last escape, so that a wide box costs no digits.
        escape_scale: c, the factor on the escape step. Relative to each variable's range.
        infeasible: `"reflect"` mirrors a child back into the box. `"redraw"`, as published, puts
            a random point in place of one that leaves the box or breaks a constraint.
    """

    _PAPER = MappingProxyType(
        {
            "population": 50,
            "generations": 1000,
            "opponents": 45,
            "steps": "absolute",
            "shift_threshold": 1.0,
            "spread_threshold": 1.0,
            "escape_scale": 1.0,
            "infeasible": "redraw",
        }
    )

    population: int | None = whole(None, 2)
    opponents: int = whole(30, 1, 1_000_000)
    steps: str = choice("relative", "absolute")
    shift_threshold: float = real(0.03, 0)
    spread_threshold: float = real(1e-13, 0)
    escape_scale: float = real(0.2, 0, above=True)
    infeasible: str = choice("reflect", "redraw")

    def _size(self, dim: int, restarts: int) -> int:
        first = min(BASE_SIZE + SIZE_A_VARIABLE * dim, MOST_SIZE)
        return self.population or first << min(restarts, DOUBLINGS)

    def _memory(self, dim: int) -> int:
        return 8 * 12 * self._size(dim, DOUBLINGS) * (dim + 4)


class Generation:
    """The 2μ individuals of one tournament: the children, and then the parents, best first."""

    def __init__(self, mu: int, dim: int) -> None:
        self.points, self.scores = np.empty((2 * mu, dim)), np.empty(2 * mu)
        self.children, self.parents = self.points[:mu], self.points[mu:]
        self.child_scores, self.parent_scores = self.scores[:mu], self.scores[mu:]


class Mutation(ABC):
    """The mutation rule of section 2.1, and what it has learnt about the population.

    Attributes:
        centre, shift, extent: d_j, d_j - d_(j-1), and X_max - X_min.
        rule, age: The last rule that was used, and for how many generations it has been `ESCAPE`.
        step: A factor on the noise of the first two rules.
    """

    def __init__(self, task: Task, settings: AdaptiveEP, points: Floats) -> None:
        self.task = task
        self.a, self.b = settings.shift_threshold, settings.spread_threshold
        self.c = settings.escape_scale
        self.centre = points[0].copy()  # a random point, so the first shift is "rather large"
        self.shift, self.extent = np.empty(task.dim), np.empty(task.dim)
        self.rule, self.age, self.step = 0, 0, 1.0
        # The bounds that mirror a child. One that is to be redrawn must be free to leave the box.
        margin = math.inf if settings.infeasible == "redraw" else 0.0
        self.low, self.high = task.low - margin, task.high + margin

    @abstractmethod
    def apply(self, pool: Generation, success: float) -> None:
        """Writes the pool's children. `success` is the share of the last ones that survived."""


class AbsoluteMutation(Mutation):
    """As published: `origin + deviation * N(0, 1)`, with a draw for each variable."""

    def apply(self, pool: Generation, success: float) -> None:
        parents, children, units = pool.parents, pool.children, np.ones(self.task.dim)
        moved, spread = ep_operators.measure(parents, units, self.centre, self.shift, self.extent)
        if moved > self.a:
            self.rule, self.age = FOLLOW, 0
            origin, deviation = self.centre, self.shift
        elif spread > self.b:
            self.rule, self.age = SEARCH, 0
            origin, deviation = parents, self.extent
        else:
            self.rule, self.age = ESCAPE, self.age + 1
            origin, deviation = parents, self.age * self.c * pool.parent_scores[:, np.newaxis]
        np.add(origin, deviation * self.task.random.normal(children), out=children)
        box.reflect(children, self.low, self.high)


class RelativeMutation(Mutation):
    """The same three rules, with steps that take their size and shape from the population."""

    def __init__(self, task: Task, settings: AdaptiveEP, points: Floats) -> None:
        super().__init__(task, settings, points)
        self._units, self._least_spread = 1 / task.width, self.b
        self._origins = np.empty_like(points)

    def apply(self, pool: Generation, success: float) -> None:
        random, width, low, high = self.task.random, self.task.width, self.low, self.high
        parents, scores, children = pool.parents, pool.parent_scores, pool.children
        centre, extent = self.centre, self.extent
        if self.rule != ESCAPE:
            step = self.step * math.exp(STEP_GAIN * (success - SUCCESS))
            if LEAST_STEP < step < MOST_STEP:
                self.step = step
        moved, spread = ep_operators.measure(parents, self._units, centre, self.shift, extent)

        # A population is stuck if it has shrunk to a point, or if its better half ties.
        if shrunk := spread <= self._least_spread:
            self._least_spread = self.b * spread
        if shrunk or scores.item(0) == scores.item(len(scores) // 2):
            self.rule, self.age = ESCAPE, self.age + 1
            step = self.c * min(self.age / FULL_AGE, 1)
            ep_operators.escape(random, parents, width, step, 1, low, high, children)
            return
        if moved > self.a * spread:
            self.rule, self.age = FOLLOW, 0
            origins = ep_operators.follow(random, centre, self.shift, self._origins)
        else:
            self.rule, self.age = SEARCH, 0
            origins = parents
        ep_operators.scatter(
            random, origins, parents, centre, extent, self.step, PERIOD, low, high, children
        )
        ep_operators.escape(random, parents, width, self.c, ESCAPE_SHARE, low, high, children)


def redraw_infeasible(task: Task, points: Floats, scores: Floats) -> Steps[None]:
    """Section 2.2: random points take the place of those that break a constraint.

    Feasible points may be too rare to draw, so after `REDRAWS` tries the least violation stays.
    """
    for _ in range(REDRAWS if task.state.constrained else 0):
        rows = np.flatnonzero(scores >= INFEASIBLE)
        if not len(rows):
            return
        fresh = task.sample(len(rows))
        fresh_scores = yield fresh
        better = fresh_scores < scores[rows]
        points[rows[better]], scores[rows[better]] = fresh[better], fresh_scores[better]


def redraw_outside(task: Task, points: Floats) -> None:
    """Section 2.2: random points take the place of those that left the box."""
    rows = np.flatnonzero(~((task.low <= points) & (points <= task.high)).all(axis=1))
    points[rows] = task.sample(len(rows))


def search(task: Task, settings: AdaptiveEP) -> Search:
    for attempt in attempts(task, settings.restarts):
        yield from evolve(task, settings, attempt)


def evolve(task: Task, settings: AdaptiveEP, attempt: Attempt) -> Search:
    mu = settings._size(task.dim, attempt.index)
    patience = BASE_PATIENCE + PATIENCE_A_VARIABLE * task.dim
    redraw = settings.infeasible == "redraw"
    pool, spare = Generation(mu, task.dim), Generation(mu, task.dim)

    pool.children[:], pool.child_scores[:] = yield from task.populate(mu)
    if redraw:
        yield from redraw_infeasible(task, pool.children, pool.child_scores)
    survivors, success = sorting.order(pool.child_scores), SUCCESS
    kind = RelativeMutation if settings.steps == "relative" else AbsoluteMutation
    mutation = kind(task, settings, pool.children)

    while True:
        pool, spare = spare, pool
        parents = sorting.take(spare.points, survivors, pool.parents)
        scores = sorting.take(spare.scores, survivors, pool.parent_scores)
        task.report(
            parents, scores, lasting=True, rule=mutation.rule, age=mutation.age, step=mutation.step
        )
        if attempt.stalled(scores.item(0), patience):
            return

        mutation.apply(pool, success)
        if redraw:
            redraw_outside(task, pool.children)
        pool.child_scores[:] = yield pool.children
        if redraw:
            yield from redraw_infeasible(task, pool.children, pool.child_scores)
        success = (
            ircga_selection.tournament(task.random, pool.scores, settings.opponents, survivors) / mu
        )
