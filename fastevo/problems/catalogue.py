"""What is known about each problem. The formulas are kernels, in `_core/problem_values.pyx`."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

Point = Sequence[float]


class Entry(NamedTuple):
    """One problem. A single pair of bounds, or a single coordinate, stands for every variable.

    Attributes:
        dim: The default number of variables.
        minimizers: Points at which the optimum is reached.
        least_dim: The fewest variables that it can have, or `None` if `dim` is fixed.
        boxed: Whether the formula may go below `optimum` outside `bounds`.
    """

    dim: int
    bounds: Sequence[tuple[float, float]]
    optimum: float
    minimizers: Sequence[Point]
    least_dim: int | None = None
    boxed: bool = False


def _scalable(dim: int, reach: float, at: float = 0.0, optimum: float = 0.0) -> Entry:
    return Entry(dim, [(-reach, reach)], optimum, [[at]], least_dim=1)


def _constrained(bounds: Sequence[tuple[float, float]], optimum: float, at: Point) -> Entry:
    return Entry(len(at), bounds, optimum, [at], boxed=True)


def _shubert_minimizers() -> list[Point]:
    """One factor at its least and the other at its greatest, in any of three periods."""
    least, greatest = (
        [x + math.tau * k for k in (-1, 0, 1)] for x in (-1.425128428319761, -0.8003211004719731)
    )
    return [*product(least, greatest), *product(greatest, least)]


# fmt: off
ENTRIES = {
    "ackley": _scalable(10, 32),
    "alpine": _scalable(50, 10),
    "concave-knapsack": _constrained([(-20, 20)] + [(0, 1)] * 5, -17.0, [-17, 1, 1, 0, 1, 0]),
    "damped-cosine": Entry(1, [(0, 18)], 0.0, [[(k + 0.5) * math.pi / 0.8] for k in range(5)]),
    "four-peaks": Entry(
        2, [(-1, 1)], -2.1187634205666313,
        list(product([0.6409665187286459, -0.6409665187286459], repeat=2)), boxed=True,
    ),
    "g04": _constrained(
        [(78, 102), (33, 45)] + [(27, 45)] * 3, -30665.538671783317,
        [78, 33, 29.9952560256816, 45, 36.77581290578821],
    ),
    "g07": _constrained(
        [(-10, 10)], 24.30620906817991,
        [2.17199634142692, 2.3636830416034, 8.77392573913157, 5.09598443745173, 0.990654756560493,
         1.43057392853463, 1.32164415364306, 9.82872576524495, 8.2800915887356, 8.3759266477347],
    ),
    "g09": _constrained(
        [(-10, 10)], 680.630057374402,
        [2.3304993514740517, 1.951372368471146, -0.4775413995106158, 4.365726249236259,
         -0.624486959100389, 1.0381309941096217, 1.594226678067152],
    ),
    "g10": _constrained(
        [(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5, 7049.248020528668,
        [579.3066850179796, 1359.970678079356, 5109.970657431333, 182.01769963061534,
         295.6011737027468, 217.98230036938463, 286.4165259278685, 395.60117370274673],
    ),
    "goldstein-price": Entry(2, [(-2, 2)], 3.0, [[0, -1]]),
    "griewank": _scalable(10, 600),
    "rastrigin": _scalable(10, 5.12),
    "rosenbrock": Entry(2, [(-2.048, 2.048)], 0.0, [[1]], least_dim=2),
    "schaffer-f6": Entry(2, [(-100, 100)], 0.0, [[0]]),
    "schaffer-f7": Entry(2, [(-100, 100)], 0.0, [[0]]),
    "schwefel": Entry(10, [(-500, 500)], 0.0, [[420.96874635998205]], least_dim=1, boxed=True),
    "schwefel-2.22": _scalable(30, 10),
    "shubert": Entry(2, [(-10, 10)], -186.73090883102384, _shubert_minimizers()),
    "sine-ramp": Entry(1, [(-1, 2)], -2.8502737667680984, [[1.8505474660589218]], boxed=True),
    "sine-sum": Entry(
        2, [(0, 10)], -18.554721077382705, [[9.03899160488418, 8.66818896199168]], boxed=True
    ),
    "speed-reducer": _constrained(
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        2994.4710661468202,
        [3.5, 0.7, 17, 7.3, 7.715319911478244, 3.350214666096447, 5.286654464980222],
    ),
    "sphere": _scalable(30, 5.12),
    "styblinski-tang": _scalable(30, 100, at=-2.903534027771177, optimum=-78.33233140754282),
    "weighted-sphere": _scalable(30, 10),
    "xin-she-yang-2": _scalable(10, math.tau),
    "zakharov": Entry(10, [(-5, 10)], 0.0, [[0]], least_dim=1),
}
# fmt: on


def names() -> list[str]:
    """The names that `get` takes, in alphabetical order."""
    return list(ENTRIES)
