from cuts import Cut

CUTS = [
    Cut("the danger signal", "two clones each", {"clones": 2, "alpha": 1, "beta": 0}),
    Cut(
        "its concentration",
        "1",
        patches={"fastevo._core.binary_genes.concentration": lambda genes, length: 1.0},
    ),
    Cut(
        "decaying hypermutation",
        "the first rate",
        patches={"fastevo.algorithms.immune.decay": lambda pm, t: pm},
    ),
    Cut("local search", "none", {"learners": 0}),
    Cut("the Baldwin reward", "none", {"reward": 0}),
    Cut("reselection in niches", "the best of all", {"radius": 0}),
]
