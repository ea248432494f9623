import numpy as np

from cuts import Cut


def truncation(random, fitness, opponents, out):
    out[:] = np.argsort(fitness, kind="stable")[: len(out)]
    return np.count_nonzero(out < len(out))


CUTS = [
    Cut("rule 1, follow", "rule 2", {"shift_threshold": 1e300}),
    Cut("rule 2, search", "rule 1", {"shift_threshold": 0}),
    Cut("rule 3, escape", "none", patches={"fastevo._core.ep_operators.escape": lambda *_: None}),
    Cut("age", "the full step at once", patches={"fastevo.algorithms.adaptive_ep.FULL_AGE": 1}),
    Cut(
        "the q-tournament",
        "the best μ",
        patches={"fastevo._core.ircga_selection.tournament": truncation},
    ),
]
