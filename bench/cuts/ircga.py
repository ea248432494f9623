from cuts import Cut

CUTS = [
    Cut("jumping genes", "none", {"jump_rate": 0}),
    Cut("multi-directional crossover", "none", {"crossover_rate": 0}),
    Cut("combined mutation", "none", {"mutation_rate": 0}),
    Cut("the elite", "the best alone", {"elite": 0}),
]
