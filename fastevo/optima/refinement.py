"""From starting points to minima: many local searches at once, each ended as early as it can be.

A quasi-Newton descent is the cheapest, so it goes first. Where it meets a constraint, SQP takes
over, and where it meets a kink, a flat or noise, an evolution strategy.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from fastevo._core.multistart import Searches, State
from fastevo._core.multistart_bfgs import ProjectedDescents
from fastevo._core.multistart_es import Strategies
from fastevo._typing import Floats, Indices, Octets
from fastevo.optima.archive import Archive
from fastevo.optima.taboo import Taboo
from fastevo.optima.tolerances import Tolerances
from fastevo.search import integers
from fastevo.search.task import INFEASIBLE, Search, Task
from fastevo.solvers import cma_es, sqp

SETTLED, ROUGH, STOPPED = int(State.SETTLED), int(State.ROUGH), int(State.STOPPED)
MOST_UNCERTAINTY = 1e-3
MEMORY = 2**22
"""How many numbers a sample or the searches of one wave may hold."""
FINE_RADIUS = 1e-3
"""The first step from a point that may be a minimum already, as a share of the box."""
RESTART_FACTOR, LEAST_RADIUS = 100, 1e-6
"""A search that goes on from another starts so many times wider than that ended, or this wide."""
RESCUE_RADIUS, RESCUED_PART = 0.3, 4
"""Where descents fail, evolution starts at this share of their radius, for one in so many."""
MOST_ROUGH = 0.03
"""On a smooth landscape, at most this share of the descents fail."""
GRADIENTS, GENERATIONS = 12.0, (30.0, 6)
"""The first guess at a descent's length; and at a strategy's, as a base and a part a variable."""
MOST_SCREENED, SCREENED_STARTS = 40, 7
"""Up to so many variables, so many candidates a start may be tested for lying in a known basin."""
ARCHIVE_PROBES = 6
"""The evaluations to keep for the archive's tests of each search's end."""
CLOSING_ROUNDS = 8
"""How many evaluations each further worker of an asynchronous run ends during those tests."""
GOAL_SLACK = 1e-4
"""By this share of the `depth` a search may seem to miss the goal, and yet go on."""
TABOO_INTERVAL = 8
"""Generations between two looks at the taboo regions."""
CUSP = 1e-14
"""A strategy that shrinks below this share of the box before its scores agree is at a cusp."""
CHECK_RADIUS = 1e-4
"""Of the random points that confirm an end of SQP, as a share of the box."""


@dataclass
class Wave:
    """Searches that run together: where each stands, its first and last radius, and its state."""

    points: Floats
    scores: Floats
    radii: Floats
    uncertainty: Floats
    states: Octets

    @classmethod
    def start(cls, points: Floats, scores: Floats, radii: Floats) -> "Wave":
        states = np.full(len(points), State.RUNNING, dtype=np.uint8)
        return cls(points.copy(), scores.copy(), radii, radii.copy(), states)

    def where(self, state: int) -> Indices:
        return np.flatnonzero(self.states == state)


@dataclass
class Experience:
    """What the local searches of a run have shown.

    Attributes:
        costs: The evaluations that one takes lately, by whether it is an evolution strategy.
        descents, rough: How many descents there have been, and how many of them failed.
        surcharge: Divides the number of searches that an allowance pays for.
    """

    costs: dict[bool, float]
    descents: int = 0
    rough: int = 0
    surcharge: int = 1
    x0_waits: bool = True


class Refiner:
    """Runs local searches, and puts what they find into its archive.

    Attributes:
        population: How many samples a generation of an evolution strategy has.
        follows_constraints: Whether SQP is in use.
    """

    def __init__(self, task: Task, tolerances: Tolerances) -> None:
        self.task, self.tolerances, self.archive = task, tolerances, Archive(task, tolerances)
        self.population = cma_es.default_size(task.dim) + 2
        self._polish = tolerances.polish and not task.integer.all()
        evolving = self.population * (GENERATIONS[0] + GENERATIONS[1] * task.dim)
        self.experience = Experience({False: GRADIENTS * (task.dim + 1), True: evolving})

    def for_turn(self, task: Task) -> "Refiner":
        """The same archive and experience, for a search with its own view of the run."""
        other = copy.copy(self)
        other.task = task
        return other

    @property
    def follows_constraints(self) -> bool:
        return self._polish and self.task.state.constrained

    @property
    def smooth(self) -> bool:
        """Whether nearly all descents have run their course."""
        return self.experience.rough <= MOST_ROUGH * self.experience.descents

    @property
    def remaining(self) -> float:
        """What the searches may spend. The archive's tests take rounds, whatever they ask for."""
        state = self.task.state
        return state.remaining - CLOSING_ROUNDS * (state.workers - 1)

    def cost(self, *, evolve: bool = False) -> float:
        """How many evaluations a search takes, going by the last ones."""
        return self.experience.costs[evolve]

    def affordable(self, allowance: float, *, evolve: bool = False) -> int:
        """How many searches `allowance` pays for. At least one."""
        dim = self.task.dim
        room = MEMORY // (dim * (dim + 2 * self.population + 8))
        return max(
            1, int(min(allowance / self.experience.surcharge / self.experience.costs[evolve], room))
        )

    def refine_unknown(self, points: Floats, scores: Floats, radii: Floats, count: int) -> Search:
        """Refines the first `count` points that lie in no known basin."""
        # In many variables, nearly every line from a random point to a minimum falls all the way.
        rows = np.arange(min(count, len(points)) if self.task.dim > MOST_SCREENED else 0)
        start, size = 0, count
        while start < min(len(points), SCREENED_STARTS * count) and len(rows) < min(
            count, len(points)
        ):
            part = slice(start, start + size)
            known = yield from self.archive.explains(points[part], scores[part])
            rows = np.concatenate([rows, start + np.flatnonzero(~known)])[:count]
            start, size = start + size, 2 * size
        yield from self.refine(points[rows], scores[rows], radii[rows])

    def refine(
        self,
        points: Floats,
        scores: Floats,
        radii: Floats,
        *,
        evolve: bool = False,
        spacings: Floats | None = None,
    ) -> Search:
        """Searches from each point, at first within its radius, which is a share of the box.

        With `evolve`, no descent goes first, and a point not yet evaluated may score infinity.
        The archive notes each minimum's `spacings`, or else its radius, for later searches near it.
        """
        if not len(points):
            return
        yield from self.tolerances.measure_noise()
        task, before = self.task, self.task.spent
        wave, everyone = Wave.start(points, scores, radii), np.arange(len(points))
        if evolve:
            yield from self._evolve(wave, everyone, radii)
        else:
            yield from self._descend_freely(wave, everyone)
            self.experience.descents += len(points)
            if len(rough := wave.where(ROUGH)):
                self.experience.rough += len(rough)
                yield from self._rescue(wave, rough)
        if task.integer.any():
            yield from self._walk(wave)
        rows = np.flatnonzero(wave.states != STOPPED)
        settled = wave.states[rows] == SETTLED
        uncertainty = np.where(settled, 0.0, np.fmin(wave.uncertainty[rows], MOST_UNCERTAINTY))
        spacings = (radii if spacings is None else spacings)[rows]
        yield from self.archive.add(
            wave.points[rows], wave.scores[rows], settled, uncertainty, spacings
        )
        if not len(wave.where(State.RUNNING)):
            cost = max((task.spent - before) / len(points), task.dim)
            self.experience.costs[evolve] += (cost - self.experience.costs[evolve]) / 2

    def catch_up(self) -> Search:
        """Refines `x0`, and the best point of the run if a probe met it below every minimum."""
        task, archive = self.task, self.archive
        if self.experience.x0_waits:
            self.experience.x0_waits, order = False, np.argsort(task.state.x0_scores, kind="stable")
            count, radii = self.affordable(self.remaining / 2), np.full(len(order), FINE_RADIUS)
            yield from self.refine(
                task.state.x0[order[:count]], task.state.x0_scores[order[:count]], radii[:count]
            )
        lowest = archive.scores[0] if len(archive) else INFEASIBLE
        if task.state.best_score < lowest - self.tolerances.margin:
            yield from self.refine(
                task.state.best_x[None], np.array([task.state.best_score]), np.array([FINE_RADIUS])
            )

    def descend(self, wave: Wave, rows: Indices) -> Search:
        """Takes those rows of the wave as far as gradients lead."""
        yield from self._descend_freely(wave, rows)
        yield from self._follow_constraints(wave, rows[wave.states[rows] == ROUGH])

    def _descend_freely(self, wave: Wave, rows: Indices) -> Search:
        task = self.task
        descents = ProjectedDescents(
            wave.points[rows], wave.scores[rows], wave.uncertainty[rows], task.low, task.high,
            task.integer, self.tolerances.depth,
        )  # fmt: skip
        yield from self._follow(descents, wave, rows)

    def _rescue(self, wave: Wave, rows: Indices) -> Search:
        """Goes on where descents failed: from the best ends, and from all near the goal."""
        known = yield from self.archive.explains(wave.points[rows], wave.scores[rows])
        wave.states[rows[known]] = STOPPED
        yield from self._follow_constraints(wave, rows[~known])
        if self.follows_constraints and self.task.state.equality.any():
            return
        rows = wave.where(ROUGH)
        rows = rows[np.argsort(wave.scores[rows], kind="stable")]
        rows = rows[: self.affordable(self.remaining / 2, evolve=True)]
        count = np.count_nonzero(wave.scores[rows] <= self.tolerances.near_goal)
        near, far = rows[:count], rows[count : 1 + len(wave.scores) // RESCUED_PART]
        close = np.clip(
            RESTART_FACTOR * wave.uncertainty[near], LEAST_RADIUS, RESCUE_RADIUS * wave.radii[near]
        )
        yield from self._evolve(wave, near, close)
        yield from self._evolve(wave, far, RESCUE_RADIUS * wave.radii[far])

    def strategies(self, points: Floats, scores: Floats, radii: Floats) -> Strategies:
        task, resolution = self.task, self.tolerances.resolution
        return Strategies(
            points, scores, radii, task.low, task.high, task.random, self.population, resolution
        )

    def _evolve(self, wave: Wave, rows: Indices, radii: Floats) -> Search:
        """Evolves those rows. A descent then adds the last digits, and lands on a bound exactly."""
        if not len(rows):
            return
        strategies = self.strategies(wave.points[rows], wave.scores[rows], radii)
        yield from self._follow(strategies, wave, rows, Taboo(self.task, self.archive))
        integers.snap(self.task, wave.points)
        self.tolerances.see_cusp(
            wave.scores[rows][wave.uncertainty[rows] < CUSP].min(initial=np.inf)
        )
        if len(settled := rows[wave.states[rows] == SETTLED]):
            wave.uncertainty[settled] = np.maximum(
                RESTART_FACTOR * wave.uncertainty[settled], LEAST_RADIUS
            ).clip(max=MOST_UNCERTAINTY)
            yield from self.descend(wave, settled)
            wave.states[settled] = SETTLED

    def _follow(
        self, searches: Searches, wave: Wave, rows: Indices, taboo: Taboo | None = None
    ) -> Search:
        """Runs the searches to their end, or until only the archive's tests can still be paid."""
        task, reserve, step, best = self.task, ARCHIVE_PROBES * len(rows), 0, math.nan
        while len(points := searches.ask()) and len(points) + reserve <= self.remaining:
            scores = yield points
            if task.state.best_score != best:
                best, searches.goal = (
                    task.state.best_score,
                    self.tolerances.goal + GOAL_SLACK * self.tolerances.depth,
                )
            searches.tell(scores)
            step += 1
            if taboo and step % TABOO_INTERVAL == 0:
                taboo.enforce(searches)
        wave.points[rows], wave.scores[rows] = searches.points, searches.scores
        wave.uncertainty[rows], wave.states[rows] = searches.radii, searches.states

    def _follow_constraints(self, wave: Wave, rows: Indices) -> Search:
        if self.follows_constraints:
            for row in rows:
                yield from self._sqp(wave, row)

    def _sqp(self, wave: Wave, row: int) -> Search:
        """It has settled unless a random point close by is better still."""
        task, tolerances = self.task, self.tolerances
        allowance = self.remaining - ARCHIVE_PROBES * len(wave.scores) - (count := 4 * task.dim + 8)
        if allowance < count or wave.scores[row] == math.inf:
            return
        before, most = task.spent, min(allowance, (task.dim + 1) * (50 + 5 * task.dim))
        x, score = yield from sqp.refine(task, wave.points[row], most, tolerances.goal)
        if score < wave.scores[row]:
            wave.points[row], wave.scores[row] = x, score
        if score < INFEASIBLE and task.spent - before + count < allowance:
            steps = task.random.normal(np.empty((count, task.dim))) * (CHECK_RADIUS * task.width)
            around = yield wave.points[row] + steps * ~task.integer
            if around.min() >= wave.scores[row] - tolerances.margin:
                wave.states[row] = SETTLED

    def _walk(self, wave: Wave) -> Search:
        """Improves the integers and the other variables by turns."""
        rows = np.flatnonzero(wave.states != STOPPED)
        while len(rows):
            points, scores = wave.points[rows], wave.scores[rows]
            moved = yield from integers.walk(self.task, points, scores)
            wave.points[rows], wave.scores[rows] = points, scores
            rows = rows[moved]
            wave.uncertainty[rows] = wave.radii[rows]
            yield from self.descend(wave, rows)
