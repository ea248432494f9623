"""A GA of a few lines, which `fastevo.niching` makes hold all four minima of a function."""

import numpy as np

from fastevo import niching


def himmelblau(points):
    x, y = points.T
    return (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2


rng = np.random.default_rng(1)
population = rng.uniform(-5, 5, (60, 2))
for generation in range(150):
    mates = np.where(rng.random(population.shape) < 0.2, rng.permutation(population), population)
    children = mates + rng.normal(0, 0.95**generation, population.shape)
    pool = np.concatenate([population, children])
    values = niching.clear(pool, himmelblau(pool), radius=1.0, capacity=5)
    population = pool[np.argsort(values)[:60]]

for x, y in population[niching.clear(population, himmelblau(population), 1.0) < 0.01]:
    print(f"a minimum at ({x:.3f}, {y:.3f})")
