from cuts import Cut
from fastevo._core.ircga_selection import mate
from fastevo._core.ircga_variation import mutate_uniform


def mate_at_random(random, points, fitness, pairs, rate):
    pairs.flat = pairs.flat[random.permutation(pairs.size)]
    return mate(random, points, fitness, pairs, rate)


def mutate_uniform_again(random, points, parents, best, low, high, out):
    mutate_uniform(random, points, parents, low, high, out)


CUTS = [
    Cut(
        "sorted-group selection",
        "random pairs",
        patches={"fastevo._core.ircga_selection.mate": mate_at_random},
    ),
    Cut("jumping genes", "none", {"jump_rate": 0}),
    Cut("multi-directional crossover", "none", {"crossover_rate": 0}),
    Cut("combined mutation", "none", {"mutation_rate": 0}),
    Cut(
        "its Gaussian half",
        "uniform mutation",
        patches={"fastevo._core.ircga_variation.mutate_gaussian": mutate_uniform_again},
    ),
    Cut("the elite", "the best alone", {"elite": 0}),
]
