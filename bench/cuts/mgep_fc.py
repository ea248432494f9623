from cuts import Cut
from fastevo._core import gep_operators
from fastevo.algorithms.mgep_fc.population import Population

PACKAGE = "fastevo.algorithms.mgep_fc"


def aim_at_random(population, aim=Population.aim):
    """The parents keep their points, and get random chromosomes."""
    gep_operators.populate(population.task.random, population.cells, population.size)
    aim(population)


def only_mutate(random, cells, _p_c, p_m):
    """About as many children as the four streams have."""
    parents = 0, cells.size
    for _ in range(3):
        gep_operators.mutate(random, cells, parents, p_m)


def select_children(population, elite, tournament, _with_parents, select=Population.select):
    return select(population, elite, tournament, with_parents=False)


CUTS = [
    Cut(
        "selection on the trees",
        "random chromosomes each generation",
        patches={f"{PACKAGE}.population.Population.aim": aim_at_random},
    ),
    Cut("fuzzy control", "the paper's fixed rates", {"fuzzy": False}),
    Cut(
        "redrawing the pool",
        "one pool an attempt",
        patches={f"{PACKAGE}.population.Population.redraw_pool": lambda _: ()},
    ),
    Cut("the four streams", "mutation alone", patches={f"{PACKAGE}.evolution.breed": only_mutate}),
    Cut(
        "parents compete with children",
        "children alone",
        patches={f"{PACKAGE}.population.Population.select": select_children},
    ),
    Cut("the elite", "tournaments, but for the best", {"elite": 0}),
    Cut("tournaments", "the elite alone", {"elite": 1}),
]
