"""The niche genetic algorithm of Zheng and Gao (2014). Step numbers are those of its section 2."""

from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from fastevo._core import binary_genes, binary_selection
from fastevo.algorithms.binary.population import BinarySettings, NichedPopulation, search_in_niches
from fastevo.search.settings import choice, flag, real, whole
from fastevo.search.task import Search, Task

PENALTY = 1e-30  # P, the fitness of an individual that is within L of a better one
WORST_FITNESS, BEST_FITNESS = 1.0, 3.0  # about what eq. 1 gives on Shubert's function


@dataclass(frozen=True, kw_only=True)
class NicheGA(BinarySettings):
    """A binary genetic algorithm that keeps several optima in its population.

        fastevo.minimize(fun, bounds, fastevo.NicheGA(population=200, radius=0.5))
        fastevo.minimize(fun, bounds, fastevo.NicheGA.paper(), polish=False)

    Attributes:
        population: How many individuals a generation has. `None` is 100, or up to 200 for more
            than 25 variables.
        bits: How many bits spell a variable. `None` is 32 for up to 5 variables, and 16 for more.
        gray: Whether to use Gray code rather than plain binary.
        zoom: Whether the grid that the bits count on follows the population.
        radius: The distance L within which the worse of two individuals is penalised, in the
            variables' own units or in bits. `None` follows the population's spread; 0 is no niches.
        distance: `"euclidean"` between points, or `"hamming"` between chromosomes.
        crossover: `"uniform"` takes each variable from either parent; `"one-point"` cuts the bits.
        crossover_rate: The probability pc that a parent crosses.
        mutation_rate: The probability pm that a bit flips. `None` follows the coding.
        adaptive_rates: Whether both rates depend on the parent's fitness.
        children: How many children a generation has for each individual.
        tournament: How many individuals compete to be a parent. With 1, all have equally many.
        preselection: Whether a child must beat its parent to replace it.
        memory: The best share of the population, which is merged into the next generation.
    """

    _WINDOWS = 1, 3
    _PAPER = MappingProxyType(
        {
            "population": 200,
            "generations": 1 + 500,  # the first population, and 500 bred from it
            "bits": 20,
            "gray": False,
            "zoom": False,
            "radius": 0.5,
            "crossover": "one-point",
            "crossover_rate": 0.8,
            "mutation_rate": 0.05,
            "tournament": 1,
            "children": 1,
            "memory": 0.5,
        }
    )

    population: int | None = whole(None, 2)
    crossover: str = choice("uniform", "one-point")
    crossover_rate: float = real(0.8, 0, 1)
    mutation_rate: float | None = real(None, 0, 1)
    adaptive_rates: bool = flag(True)
    tournament: int = whole(3, 1, 1000)
    children: int = whole(2, 1, 1000)
    preselection: bool = flag(True)
    memory: float = real(1.0, 0, 1)

    def _children(self, size: int) -> int:
        return self.children * size


def search(task: Task, settings: NicheGA) -> Search:
    return search_in_niches(task, settings, evolve)


def evolve(task: Task, settings: NicheGA, pool: NichedPopulation) -> Search:
    random, coding, n = task.random, pool.coding, pool.size
    genes, children, m = pool.genes, pool.child_genes, len(pool.child_genes)
    one_point, memory = settings.crossover == "one-point", round(settings.memory * n)
    fitness, pc_k, pm_k = np.ones(n), np.empty(n), np.empty(n)
    parents = np.empty(m, dtype=np.intp)
    # The rows that compete: the memory, then the children. Pre-selection lists them anew.
    members, count = np.r_[:memory, n : n + m, memory:n], memory + m

    while True:
        pool.adapt_to_spread()

        # Step 2: fitness, as in eq. 1 but at any scale. Eqs. 2 and 3: each individual's rates.
        if settings.adaptive_rates:
            binary_selection.normalise(
                pool.penalised, WORST_FITNESS, BEST_FITNESS, PENALTY, fitness
            )
        pm = coding.rate if settings.mutation_rate is None else settings.mutation_rate
        pc, pm = binary_selection.adapt_rates(fitness, settings.crossover_rate, pm, pc_k, pm_k)
        pool.report(crossover_rate=pc, mutation_rate=pm)
        if pool.stalled():
            return

        # Steps 4 and 5: crossover and mutation.
        if settings.tournament == 1:
            parents = random.permutation(m) % n
        else:
            binary_selection.tournament(random, n, settings.tournament, parents)
        binary_genes.cross(random, genes, parents, pc_k, task.dim, coding.bits, one_point, children)
        binary_genes.mutate(random, genes, parents, pm_k, coding.length, children)
        pool.child_scores[:] = scores = yield coding.decode(children, pool.child_points)

        # Step 3: pre-selection. Step 6: elimination within L, among its outcome and the memory.
        if settings.preselection:
            count = binary_selection.preselect(pool.penalised, parents, scores, memory, members)
        pool.select(members[:count])
