"""Published design problems that mix integers, continuous variables and constraints.

Each function returns the objective and then the constraints, of which the last `equalities` must
be 0 and the others at most 0. Each optimum is the best value in the literature.
"""

from collections.abc import Callable
from math import exp, log, pi, sqrt
from typing import Any, NamedTuple

import numpy as np

from fastevo import Integer


class Design(NamedTuple):
    values: Callable[[np.ndarray], list[float]]
    bounds: list[Any]
    optimum: float
    equalities: int


DESIGNS: dict[str, Design] = {}
BIT = Integer(0, 1)


def design(optimum: float, *bounds: Any, equalities: int = 0) -> Callable:
    def register(values: Callable) -> None:
        DESIGNS[values.__name__.replace("_", " ")] = Design(values, [*bounds], optimum, equalities)

    return register


@design(6059.714335, Integer(1, 99), Integer(1, 99), (10, 200), (10, 200))
def pressure_vessel(x):
    shell, head, r, length = x[0] / 16, x[1] / 16, x[2], x[3]
    cost = 0.6224 * shell * r * length + 1.7781 * head * r**2
    cost += shell**2 * (3.1661 * length + 19.84 * r)
    return [cost, 0.0193 * r - shell, 0.00954 * r - head, 1296e3 - pi * r**2 * (length + 4 * r / 3)]


WIRES = [9, 9.5, 10.4, 11.8, 12.8, 13.2, 14, 15, 16.2, 17.3, 18, 20, 23, 25, 28, 32, 35, 41, 47, 54]
WIRES += [63, 72, 80, 92, 105, 120, 135, 148, 162, 177, 192, 207, 225, 244, 263, 283, 307, 331]
WIRES += [362, 394, 437.5, 500]


@design(2.658559, Integer(1, 70), (0.6, 3), Integer(0, 41))
def coil_spring(x):
    coils, outer, wire = x[0], x[1], WIRES[int(x[2])] / 1000
    index, k = outer / wire, 11.5e6 * wire**4 / (8 * coils * outer**3)
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    return [
        pi**2 * outer * wire**2 * (coils + 2) / 4,
        8000 * wahl * outer / (pi * wire**3) - 189_000,
        1000 / k + 1.05 * (coils + 2) * wire - 14,
        0.2 - wire,
        3 - index,
        300 / k - 6,
        1.25 - 700 / k,
    ]


@design(
    2994.471066, (2.6, 3.6), (0.7, 0.8), Integer(17, 28), *[(7.3, 8.3)] * 2, (2.9, 3.9), (5, 5.5)
)
def speed_reducer(x):
    b, m, z, l1, l2, d1, d2 = x
    weight = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934)
    weight += 7.4777 * (d1**3 + d2**3) - 1.508 * b * (d1**2 + d2**2)
    ratios = [27 / (b * m**2 * z), 397.5 / (b * m**2 * z**2), m * z / 40, 5 * m / b, b / (12 * m)]
    ratios += [1.93 * l1**3 / (m * z * d1**4), 1.93 * l2**3 / (m * z * d2**4)]
    ratios += [sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3), (1.5 * d1 + 1.9) / l1]
    ratios += [sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3), (1.1 * d2 + 1.9) / l2]
    return [weight + 0.7854 * (l1 * d1**2 + l2 * d2**2), *(each - 1 for each in ratios)]


BARS = [6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4]


@design(359.208, Integer(0, 10), Integer(28, 40), (5, 10))
def concrete_beam(x):
    area, b, h = BARS[int(x[0])], x[1], x[2]
    return [29.4 * area + 0.6 * b * h, b / h - 4, 180 + 7.375 * area**2 / h - area * b]


@design(
    64578.194,
    *[Integer(1, 5), Integer(30, 65)],
    *[Integer(0, 3), Integer(45, 60, step=5)] * 2,
    *[(1, 5), (30, 65)] * 2,
)
def stepped_cantilever(x):
    b, h = x[::2].copy(), x[1::2]
    b[1:3] = np.array([2.4, 2.6, 2.8, 3.1])[b[1:3].astype(int)]
    stress = 6 * 50_000 * 100 * np.arange(5, 0, -1) / (b * h**2)
    deflection = 50_000 * 100**3 / (3 * 2e7) * (np.array([61, 37, 19, 7, 1]) @ (12 / (b * h**3)))
    return [100 * b @ h, *(stress - 14_000), *(h - 20 * b), deflection - 2.7]


@design(7.667180, (0, 10), (0, 10), BIT, BIT, BIT, equalities=2)
def process_synthesis(x):
    a, b, y1, y2, y3 = x
    cost = 2 * a + 3 * b + 1.5 * y1 + 2 * y2 - 0.5 * y3
    limits = [a + y1 - 1.6, 1.333 * b + y2 - 3, y3 - y1 - y2]
    return [cost, *limits, a**2 + y1 - 1.25, b**1.5 + 1.5 * y2 - 3]


@design(1.076543, (0.2, 1), (-2.22554, -1), BIT)
def flowsheet(x):
    a, b, y = x
    cost = 5 * (a - 0.5) ** 2 - 0.7 * y + 0.8
    return [cost, -exp(a - 0.2) - b, b + 1.1 * y + 1, a - 1.2 * y - 0.2]


@design(99.239635, *[(0, 20)] * 2, *[(0, 10)] * 2, BIT, BIT, equalities=2)
def two_reactors(x):
    x1, x2, v1, v2, y1, y2 = x
    made = 0.9 * (1 - exp(-0.5 * v1)) * x1 + 0.8 * (1 - exp(-0.4 * v2)) * x2
    cost = 7.5 * y1 + 5.5 * y2 + 7 * v1 + 6 * v2 + 5 * (x1 + x2)
    return [cost, v1 - 10 * y1, v2 - 10 * y2, x1 - 20 * y1, x2 - 20 * y2, y1 + y2 - 1, made - 10]


@design(4.579582, (0, 1.2), (0, 1.8), (0, 2.5), *[BIT] * 4)
def process_selection(x):
    c, y = x[:3], x[3:]
    cost = ((y[:3] - [1, 2, 1]) ** 2).sum() - log(y[3] + 1) + ((c - [1, 2, 3]) ** 2).sum()
    linear = [y[:3].sum() + c.sum() - 5, *(y[:3] + c - [1.2, 1.8, 2.5]), y[3] + c[0] - 1.2]
    squares = [y[1] + c[1] ** 2 - 1.64, y[2] + c[2] ** 2 - 4.25, y[1] + c[2] ** 2 - 4.64]
    return [cost, *linear, *squares, y[2] + c @ c - 5.5]


@design(6.009759, (0, 2), (0, 2), (0, 1), *[BIT] * 3)
def process_network(x):
    x1, x2, x3, y1, y2, y3 = x
    a, b = log(x2 + 1), log(max(x1 - x2 + 1, 1e-9))
    cost = 5 * y1 + 6 * y2 + 8 * y3 + 10 * x1 - 7 * x3 - 18 * a - 19.2 * b + 10
    yields = [0.8 * x3 - 0.8 * a - 0.96 * b, x3 + 2 * y3 - 2 - a - 1.2 * b]
    return [cost, *yields, x2 - x1, x2 - 2 * y1, x1 - x2 - 2 * y2, y1 + y2 - 1]


@design(
    38499.465,
    *[Integer(1, 3)] * 3,
    *[(250, 2500)] * 3,
    *[(20 / 3, 20), (16 / 3, 16), (40, 625), (10, 416.67)],
)
def batch_plant(x):
    units, volumes, cycles, batches = x[:3], x[3:6], x[6:8], x[8:]
    sizes = np.array([[2, 3, 4], [4, 6, 3]]) * batches[:, None] - volumes
    times = np.array([[8, 20, 8], [16, 4, 4]]) - cycles[:, None] * units
    horizon = (cycles / batches) @ [40_000, 20_000] - 6000
    return [250 * units @ volumes**0.6, horizon, *sizes.ravel(), *times.ravel()]


def _redundancy(n, r, alpha, volume, weight, limits):
    cost = alpha @ ((-1000 / np.log(r)) ** 1.5 * (n + np.exp(n / 4))) / 1e5
    return np.array([volume @ n**2, cost, weight @ (n * np.exp(n / 4))]) - limits


FIVE_STAGES = [2.33, 1.45, 0.541, 8.05, 1.95], [1, 2, 3, 4, 2], [7, 8, 8, 6, 9], [110, 175, 200]
STAGES = *[Integer(1, 5)] * 5, *[(0.5, 1 - 1e-6)] * 5


@design(1 - 0.9316823879, *STAGES)
def series_system(x):
    n, r = x[:5], x[5:]
    return [1 - np.prod(1 - (1 - r) ** n), *_redundancy(n, r, *FIVE_STAGES)]


@design(1 - 0.9998896376, *STAGES)
def bridge_system(x):
    a, b, c, d, e = (1 - x[5:]) ** x[:5]
    fails = (1 - e) * (a * c + b * d - a * b * c * d) + e * (a + b - a * b) * (c + d - c * d)
    return [fails, *_redundancy(x[:5], x[5:], *FIVE_STAGES)]


@design(1 - 0.99995467468, *[Integer(1, 10)] * 4, *[(0.5, 1 - 1e-6)] * 4)
def overspeed_protection(x):
    n, r = x[:4], x[4:]
    data = [1, 2.3, 0.3, 2.3], [1, 2, 3, 2], [6, 6, 8, 7], [250, 400, 500]
    return [1 - np.prod(1 - (1 - r) ** n), *_redundancy(n, r, *data)]
