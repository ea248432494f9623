"""The immune clonal memetic algorithm of Liu and Zhang (2012). Steps a to g: its section 1.4."""

import itertools
import math
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from fastevo._core import binary_genes, binary_selection
from fastevo._typing import Floats
from fastevo.algorithms.binary.population import (
    BinarySettings,
    NichedPopulation,
    default_size,
    search_in_niches,
)
from fastevo.search.settings import choice, real, whole
from fastevo.search.task import Search, Task

FIRST_STEP = 0.1  # of learning, as a share of the box
LEAST_SIZE = 40  # of the default population
RESTART_GROWTH, MOST_GROWTH = 1.5, 8  # its factor at each restart, and in all
# The default mutation rate is the coding's, times pm / PM_AT_CODING_RATE. It decays with pm.
FIRST_PM, PM_AT_CODING_RATE = 0.5, 0.2


@dataclass(frozen=True, kw_only=True)
class ImmuneMemetic(BinarySettings):
    """Clonal selection of binary antibodies, steered by a danger signal, with local learning.

        fastevo.minimize(fun, bounds, fastevo.ImmuneMemetic(population=100, learners=0.1))
        fastevo.minimize(fun, bounds, fastevo.ImmuneMemetic.paper(), polish=False)

    Attributes:
        population: How many antibodies a generation has. `None` is 4 a variable, from 40 to 200,
            and grows by half at each restart, up to eightfold.
        bits: How many bits spell a variable. `None` is 32 for up to 5 variables, and 16 for more.
        gray: Whether to use Gray code rather than plain binary.
        zoom: Whether the grid that the bits count on follows the population.
        radius: The distance within which the worse of two antibodies is suppressed, in the
            variables' own units or in bits. `None` follows the population's spread; 0 is no niches.
        distance: `"euclidean"` between points, or `"hamming"` between chromosomes.
        affinity: `"rank"` is 1 / rank; `"value"` is linear in the objective, from 0 to 1.
        alpha, beta: The danger signal is `alpha + beta * affinity ** concentration`.
        clones: An antibody has this many clones for a danger signal of 1, and always at least one.
        mutation_rate: The probability pm that a bit of a clone flips, before it decays. `None`
            follows the coding.
        learners: The best share of the population, which searches locally; 0 is no learning.
        reward: The weight w of the reward that raises a learner's affinity, and so its clones.
        reselection: `"population"` keeps the best of all antibodies and improved clones;
            `"family"` keeps the best of each antibody and its own clones.
    """

    _WINDOWS = 3, 5
    _PAPER = MappingProxyType(
        {
            "population": 200,
            "generations": 1 + 300,  # the first population, and T bred from it
            "bits": 20,
            "gray": False,
            "zoom": False,
            "radius": 0.0,
            "affinity": "value",
            "clones": 10,
            "mutation_rate": 0.5,
            "reselection": "family",
        }
    )

    population: int | None = whole(None, 2)
    affinity: str = choice("rank", "value")
    alpha: float = real(0.06, 0, 1)
    beta: float = real(0.8, 0, 1)
    clones: int = whole(13, 1, 10_000)
    mutation_rate: float | None = real(None, 0, 1)
    learners: float = real(0.2, 0, 1)
    reward: float = real(1.3, 0, 1000)
    reselection: str = choice("population", "family")

    def _size(self, dim: int, restarts: int) -> int:
        growth = RESTART_GROWTH ** min(restarts, math.log(MOST_GROWTH, RESTART_GROWTH))
        return self.population or round(growth * default_size(dim, LEAST_SIZE))

    def _learners(self, size: int) -> int:
        return max(round(self.learners * size), int(self.learners > 0))

    def _children(self, size: int) -> int:
        def clones(affinity: float) -> int:
            return int(self.clones * (self.alpha + self.beta * affinity)) + 1

        learners = self._learners(size)  # each has as many trials as clones
        return (size - learners) * clones(1) + 2 * learners * clones(1 + self.reward / math.e)


def reward(affinity: Floats, weight: float) -> None:
    """The Baldwin effect of section 1.3, f' = f + w exp(-1 / f), on normalised affinities.

    They are not normalised again: that would take from the others what it gives to the learners.
    """
    affinity += weight * np.exp(-1 / affinity)


def decay(pm: float, t: int) -> float:
    """The mutation rate after generation `t`, by step f."""
    return pm * (1 - pm / t)


def search(task: Task, settings: ImmuneMemetic) -> Search:
    return search_in_niches(task, settings, evolve)


def evolve(task: Task, settings: ImmuneMemetic, pool: NichedPopulation) -> Search:
    random, coding, n, k = task.random, pool.coding, pool.size, settings.clones
    genes, length = pool.genes, coding.length
    elite = settings._learners(n)
    pm = FIRST_PM if settings.mutation_rate is None else settings.mutation_rate
    lineage = np.arange(n + len(pool.child_scores))  # each row's parent, or for an antibody its own
    parents, members = lineage[n:], np.empty_like(lineage)
    steps, danger = np.full(n, FIRST_STEP), np.empty(n)
    affinity = 1 / np.arange(1.0, n + 1)  # by rank, which is the same in every generation
    reward(affinity[:elite], settings.reward)

    for t in itertools.count(1):
        pool.adapt_to_spread()

        # Step c: the danger signal, from the affinity with the learners' reward.
        if settings.affinity == "value":
            binary_selection.normalise(pool.penalised, 0.0, 1.0, 0.0, affinity)
            reward(affinity[:elite], settings.reward)
        c = binary_genes.concentration(genes, length)
        binary_selection.danger(affinity, c, settings.alpha, settings.beta, danger)
        rate = coding.rate * pm / PM_AT_CODING_RATE if settings.mutation_rate is None else pm
        pool.report(concentration=c, mutation_rate=rate)
        if pool.stalled():
            return

        # Steps d and f: clones in proportion to the signal, and their hypermutation.
        m = binary_selection.clone(danger, k, parents)
        clones = binary_genes.hypermutate(
            random, genes, parents[:m], rate, length, pool.child_genes[:m]
        )
        coding.decode(clones, pool.child_points[:m])
        pm = decay(pm, t)

        # Step e: each of the elite tries as many local steps as it has clones.
        end = m + binary_selection.clone(danger[:elite], k, parents[m:])
        learners, trials = parents[m:end], pool.child_points[m:end]
        binary_genes.probe(random, pool.points, learners, steps, coding.shape, trials)
        pool.child_scores[:end] = scores = yield pool.child_points[:end]
        coding.encode(trials, pool.child_genes[m:end])
        binary_selection.adapt_steps(pool.scores, learners, scores[m:], steps)

        # Step g: reselection. A child inherits what its parent has learnt.
        if settings.reselection == "family":
            chosen = binary_selection.best_of_families(
                pool.penalised, parents[:end], scores, members[:n]
            )
        else:
            count = binary_selection.preselect(
                pool.penalised, parents[:end], scores, n, members[: n + end]
            )
            chosen = members[:count]
        steps = steps[lineage[pool.select(chosen)]]
