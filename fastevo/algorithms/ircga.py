"""IRCGA, from "Improved real-coded genetic algorithm based on jumping gene operator".

By Song, Wang and Lan (2020). Line and equation numbers are the paper's.
"""

import itertools
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from fastevo._core import ep_operators, ircga_selection, ircga_variation, sorting
from fastevo._typing import Indices
from fastevo.search.settings import PublishedSettings, choice, real, whole
from fastevo.search.stagnation import Attempt, attempts
from fastevo.search.task import Search, Steps, Task

BASE_SIZE, SIZE_A_VARIABLE, MOST_SIZE = 20, 4, 100  # of the default population, before any restart
DOUBLINGS = 3  # how many restarts double it
BASE_PATIENCE, PATIENCE_A_VARIABLE = 30, 2  # generations between the tests for a stall
CANDIDATES = 6  # of a pair, in crossover: two in each of three directions


@dataclass(frozen=True, kw_only=True)
class IRCGA(PublishedSettings):
    """A real-coded genetic algorithm with jumping genes and multi-directional crossover.

        fastevo.minimize(fun, bounds, fastevo.IRCGA(population=200))
        fastevo.minimize(fun, bounds, fastevo.IRCGA.paper(jump_rate=0), polish=False)

    Attributes:
        population: How many chromosomes a generation has. `None` starts with 20 + 4 for each
            variable, at most 100, and doubles that at each of the first three restarts.
        elite: The share of the population that may outlive its generation.
        jump_rate: The probability that a generation has jumping genes; 0 switches them off.
        crossover_rate: The probability Pc that a pair crosses; 0 switches crossover off.
        mutation_rate: The probability Pm that a child mutates; 0 switches mutation off.
        directions: Where crossover finds its two new directions: in the shape of the
            `"population"` or, as published, towards a random point of the `"box"`.
        penalty: The factor M on constraint violations, or `None` to put feasibility first.
    """

    _PAPER = MappingProxyType(
        {
            "population": 100,
            "generations": 1 + 1000,  # the first population, and maxgen bred from it
            "elite": 0.4,
            "jump_rate": 1.0,
            "crossover_rate": 1.0,
            "mutation_rate": 0.5,
            "directions": "box",
            "penalty": 1e10,
        }
    )

    population: int | None = whole(None, 4)
    elite: float = real(0.1, 0, 1)
    jump_rate: float = real(0.02, 0, 1)
    crossover_rate: float = real(1.0, 0, 1)
    mutation_rate: float = real(0.1, 0, 1)
    directions: str = choice("population", "box")
    penalty: float | None = real(None, 0, above=True)

    def _size(self, dim: int, restarts: int) -> int:
        first = min(BASE_SIZE + SIZE_A_VARIABLE * dim, MOST_SIZE)
        return self.population or first << min(restarts, DOUBLINGS)

    def _memory(self, dim: int) -> int:
        return 8 * 20 * self._size(dim, DOUBLINGS) * (dim + 4)


class Generation:
    """Every chromosome of one generation, a row each. Operators pass row numbers, not copies.

    Attributes:
        fitness: What selection goes by: the scores, or F = f + M * violation under a penalty.
    """

    def __init__(self, task: Task, size: int, n: int, penalty: float | None) -> None:
        self._task, self._penalty = task, penalty
        self.points = np.empty((size, task.dim))
        self.scores = np.empty(size)
        self.fitness = self.scores if penalty is None else np.empty(size)
        self.population = self.points[:n], self.scores[:n]

    def evaluate(self, start: int, count: int) -> Steps[None]:
        if not count:
            return
        rows = slice(start, start + count)
        self.scores[rows] = yield self.points[rows]
        if self._penalty is not None:
            self.fitness[rows] = self.scores[rows]
            if self._task.state.constrained:
                penalised = self._task.last.values + self._penalty * self._task.last.violations
                np.copyto(self.fitness[rows], penalised, where=np.isfinite(penalised))

    def draw(self, start: int, count: int) -> Steps[None]:
        """Fresh chromosomes, eq. 1."""
        self.points[start : start + count] = self._task.sample(count)
        yield from self.evaluate(start, count)

    def populate(self, n: int) -> Steps[None]:
        seeds, scores = self._task.seeds(n)
        given = len(seeds)
        self.points[:given], self.scores[:given], self.fitness[:given] = seeds, scores, scores
        yield from self.draw(given, n - given)

    def inherit(self, old: "Generation", survivors: Indices) -> None:
        """Makes those rows of `old` the population, in the first rows."""
        points, scores = self.population
        sorting.take(old.points, survivors, points)
        sorting.take(old.scores, survivors, scores)
        if self._penalty is not None:
            sorting.take(old.fitness, survivors, self.fitness[: len(survivors)])

    def div(self) -> float:
        return ep_operators.dispersion(self.population[0])


def search(task: Task, settings: IRCGA) -> Search:
    for attempt in attempts(task, settings.restarts):
        yield from evolve(task, settings, attempt)


def evolve(task: Task, settings: IRCGA, attempt: Attempt) -> Search:
    random, low, high = task.random, task.low, task.high
    n = settings._size(task.dim, attempt.index)
    s = max(1, round(settings.elite * n))
    half = (n + 1) // 2
    patience = BASE_PATIENCE + PATIENCE_A_VARIABLE * task.dim

    # The rows at which each part of a pool begins, after the population and its jumping genes.
    candidates = 2 * n
    mutants = candidates + CANDIDATES * half
    end = mutants + 2 * half
    pool, spare = (Generation(task, end, n, settings.penalty) for _ in range(2))
    sorted_groups = np.column_stack([np.arange(half), np.arange(n - half, n)]).ravel()
    after_jump = np.empty(n, dtype=np.intp)
    # Those who compete for the next generation: the elite, the children and their mutants.
    contestants = np.concatenate([np.arange(s), sorted_groups, np.arange(mutants, end)])
    children = contestants[s : s + 2 * half]
    pairs = children.reshape(half, 2)  # the parents, until their children take their places

    yield from pool.populate(n)
    survivors = sorting.order(pool.fitness[:n])
    unchanged = False

    for generation in itertools.count(1):
        pool, spare = spare, pool
        pool.inherit(spare, survivors)
        points, scores = pool.population
        task.report(points, scores, lasting=True, div=pool.div)
        if attempt.stalled(pool.fitness.item(0), patience):
            return

        # Lines 6 and 7. Sorted-group selection pairs the better half with the worse half. SBJG
        # first swaps a block of that order for fresh chromosomes, which jump to random sites. It
        # also revives a population that the other operators have left untouched.
        if unchanged or random.random() < settings.jump_rate:
            yield from pool.draw(n, ircga_variation.jump(random, after_jump))
            sorting.take(after_jump, sorted_groups, children)
        else:
            children[:] = sorted_groups

        # Line 8, MX: two candidates in each of three directions, of which the best two stay.
        crossed = ircga_selection.mate(
            random, pool.points, pool.fitness, pairs, settings.crossover_rate
        )
        couples, out = pairs[:crossed], pool.points[candidates : candidates + CANDIDATES * crossed]
        if settings.directions == "box":
            targets = task.sample(crossed)
            ircga_variation.cross_in_box(random, pool.points, couples, targets, low, high, out)
        else:
            ircga_variation.cross_in_population(random, pool.points, couples, half, low, high, out)
        yield from pool.evaluate(candidates, CANDIDATES * crossed)
        ircga_selection.best_two_of_six(pool.fitness, candidates, couples)

        # Line 10, CM: uniform mutation in odd generations, Gaussian in even ones.
        mutated = ircga_selection.choose(random, children, settings.mutation_rate)
        chosen, out = children[:mutated], pool.points[mutants : mutants + mutated]
        if generation % 2:
            ircga_variation.mutate_uniform(random, pool.points, chosen, low, high, out)
        else:
            ircga_variation.mutate_gaussian(random, pool.points, chosen, points[0], low, high, out)
        yield from pool.evaluate(mutants, mutated)

        # Lines 9, 11 and 12: the best n go on. The old elite, and the children as they were before
        # mutation, take part only if they make the new elite.
        ircga_selection.replace(
            pool.fitness, contestants[: s + 2 * half + mutated], s + mutated, s, survivors
        )
        unchanged = not crossed and not mutated
