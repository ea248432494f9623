"""Each reference lists the terms of a formula as printed, which also gives the size to expect."""

import pickle
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy import cos, exp, pi, sin, sqrt

from fastevo import problems
from fastevo._core.problem_values import Fitness


def index(x):
    return np.arange(1, len(x) + 1)[:, None]


def ackley(x):
    waves = cos(2 * pi * np.fmod(x, 1)).mean(0)
    return [-20 * exp(-0.2 * sqrt((x**2).mean(0))), -exp(waves), 20, np.e]


def zakharov(x):
    weighted = (0.5 * index(x) * x).sum(0)
    return [*x**2, weighted**2, weighted**4]


def schaffer_f6(x):
    squares = (x**2).sum(0)
    return [0.5, (sin(sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2]


def schaffer_f7(x):
    squares = (x**2).sum(0)
    return [squares**0.25 * (sin(50 * squares**0.1) ** 2 + 1)]


def goldstein_price(v):
    x, y = v
    first = [19, -14 * x, 3 * x**2, -14 * y, 6 * x * y, 3 * y**2]
    second = [18, -32 * x, 12 * x**2, 48 * y, -36 * x * y, 27 * y**2]
    first = [1, *((x + y + 1) ** 2 * term for term in first)]
    second = [30, *((2 * x - 3 * y) ** 2 * term for term in second)]
    return [a * b for a in first for b in second]


def shubert(x):
    first, second = ([i * cos((i + 1) * each + i) for i in range(1, 6)] for each in x)
    return [a * b for a in first for b in second]


def four_peaks(v):
    x, y = v
    hill = sin(6 * sqrt(x**2 + y**2)) / (6 * sqrt(x**2 + y**2 + 1e-15))
    return [-1, -x * sin(4 * pi * x), -y * sin(4 * pi * y), -hill]


# fmt: off
def speed_reducer(x1, x2, x3, x4, x5, x6, x7):
    yield [0.7854 * x1 * x2**2 * (3.3333 * x3**2 + 14.9334 * x3 - 43.0934),
           -1.508 * x1 * (x6**2 + x7**2), 7.4777 * x6**3, 7.4777 * x7**3, 0.7854 * x4 * x6**2,
           0.7854 * x5 * x7**2]
    yield [27 / (x1 * x2**2 * x3), -1]
    yield [397.5 / (x1 * x2**2 * x3**2), -1]
    yield [1.93 * x4**3 / (x2 * x3 * x6**4), -1]
    yield [1.93 * x5**3 / (x2 * x3 * x7**4), -1]
    yield [sqrt((745 * x4 / (x2 * x3)) ** 2 + 16.9e6) / (110 * x6**3), -1]
    yield [sqrt((745 * x5 / (x2 * x3)) ** 2 + 157.5e6) / (85 * x7**3), -1]
    yield [x2 * x3 / 40, -1]
    yield [5 * x2 / x1, -1]
    yield [x1 / (12 * x2), -1]
    yield [1.5 * x6 / x4, 1.9 / x4, -1]
    yield [1.1 * x7 / x5, 1.9 / x5, -1]


def concave_knapsack(x1, x2, x3, x4, x5, x6):
    yield [x1]
    yield [-x1, 42 * x2, 44 * x3, 45 * x4, 47 * x5, 47 * x6,
           -50 * (x2**2 + x3**2 + x4**2 + x5**2 + x6**2)]
    yield [20 * x2, 12 * x3, 11 * x4, 7 * x5, 4 * x6, -40]


def g04(x1, x2, x3, x4, x5):
    yield [5.3578547 * x3**2, 0.8356891 * x1 * x5, 37.293239 * x1, -40792.141]
    u = [85.334407, 0.0056858 * x2 * x5, 0.0006262 * x1 * x4, -0.0022053 * x3 * x5]
    v = [80.51249, 0.0071317 * x2 * x5, 0.0029955 * x1 * x2, 0.0021813 * x3**2]
    w = [9.300961, 0.0047026 * x3 * x5, 0.0012547 * x1 * x3, 0.0019085 * x3 * x4]
    for terms, low, high in ((u, 0, 92), (v, 90, 110), (w, 20, 25)):
        yield [*terms, -high]
        yield [low, *(-term for term in terms)]


def g07(x1, x2, x3, x4, x5, x6, x7, x8, x9, x10):
    yield [x1**2, x2**2, x1 * x2, -14 * x1, -16 * x2, (x3 - 10) ** 2, 4 * (x4 - 5) ** 2,
           (x5 - 3) ** 2, 2 * (x6 - 1) ** 2, 5 * x7**2, 7 * (x8 - 11) ** 2, 2 * (x9 - 10) ** 2,
           (x10 - 7) ** 2, 45]
    yield [-105, 4 * x1, 5 * x2, -3 * x7, 9 * x8]
    yield [10 * x1, -8 * x2, -17 * x7, 2 * x8]
    yield [-8 * x1, 2 * x2, 5 * x9, -2 * x10, -12]
    yield [3 * (x1 - 2) ** 2, 4 * (x2 - 3) ** 2, 2 * x3**2, -7 * x4, -120]
    yield [5 * x1**2, 8 * x2, (x3 - 6) ** 2, -2 * x4, -40]
    yield [x1**2, 2 * (x2 - 2) ** 2, -2 * x1 * x2, 14 * x5, -6 * x6]
    yield [0.5 * (x1 - 8) ** 2, 2 * (x2 - 4) ** 2, 3 * x5**2, -x6, -30]
    yield [-3 * x1, 6 * x2, 12 * (x9 - 8) ** 2, -7 * x10]


def g09(x1, x2, x3, x4, x5, x6, x7):
    yield [(x1 - 10) ** 2, 5 * (x2 - 12) ** 2, x3**4, 3 * (x4 - 11) ** 2, 10 * x5**6, 7 * x6**2,
           x7**4, -4 * x6 * x7, -10 * x6, -8 * x7]
    yield [-127, 2 * x1**2, 3 * x2**4, x3, 4 * x4**2, 5 * x5]
    yield [-282, 7 * x1, 3 * x2, 10 * x3**2, x4, -x5]
    yield [-196, 23 * x1, x2**2, 6 * x6**2, -8 * x7]
    yield [4 * x1**2, x2**2, -3 * x1 * x2, 2 * x3**2, 5 * x6, -11 * x7]


def g10(x1, x2, x3, x4, x5, x6, x7, x8):
    yield [x1, x2, x3]
    yield [-1, 0.0025 * x4, 0.0025 * x6]
    yield [-1, 0.0025 * x5, 0.0025 * x7, -0.0025 * x4]
    yield [-1, 0.01 * x8, -0.01 * x5]
    yield [-x1 * x6, 833.33252 * x4, 100 * x1, -83333.333]
    yield [-x2 * x7, 1250 * x5, x2 * x4, -1250 * x4]
    yield [-x3 * x8, 1250000, x3 * x5, -2500 * x5]
# fmt: on


SCALABLE = {
    "ackley": ackley,
    "alpine": lambda x: abs(x * sin(x) + 0.1 * x),
    "griewank": lambda x: [*x**2 / 4000, -cos(x / sqrt(index(x))).prod(0), 1],
    "rastrigin": lambda x: [*x**2, *-10 * cos(2 * pi * x), 10 * len(x)],
    "rosenbrock": lambda x: [0, *100 * (x[1:] - x[:-1] ** 2) ** 2, *(x[:-1] - 1) ** 2],
    "schwefel": lambda x: [418.9828872724337 * len(x), *-x * sin(sqrt(abs(x)))],
    "schwefel-2.22": lambda x: [*abs(x), abs(x).prod(0)],
    "sphere": lambda x: x**2,
    "styblinski-tang": lambda x: np.concatenate([x**4, -16 * x**2, 5 * x]) / len(x),
    "weighted-sphere": lambda x: index(x) * x**2,
    "xin-she-yang-2": lambda x: abs(x) * exp(-sin(x**2).sum(0)),
    "zakharov": zakharov,
}
FIXED = {
    "damped-cosine": lambda x: exp(-0.001 * x) * cos(0.8 * x) ** 2,
    "four-peaks": four_peaks,
    "goldstein-price": goldstein_price,
    "schaffer-f6": schaffer_f6,
    "schaffer-f7": schaffer_f7,
    "shubert": shubert,
    "sine-ramp": lambda x: [-x[0] * sin(10 * pi * x[0]), -1],
    "sine-sum": lambda x: [x[0] * sin(4 * x[0]), 1.1 * x[1] * sin(2 * x[1])],
}
CONSTRAINED = {
    "concave-knapsack": concave_knapsack,
    "g04": g04,
    "g07": g07,
    "g09": g09,
    "g10": g10,
    "speed-reducer": speed_reducer,
}


def evaluate(fitness, points):
    """The objective in the first column, and the constraints in the rest."""
    values = np.empty(len(points))
    fitness.fill(points, values)
    return np.column_stack([values, fitness.constraints(points)])


def sample(name, dim, count=203, stretch=1.0):
    low, high = np.resize(problems.get(name).bounds, (dim, 2)).T
    points = np.random.default_rng(dim).uniform(-0.5, 0.5, (count, dim))
    return (low + high) / 2 + stretch * points * (high - low)


def check(name, points):
    with np.errstate(over="ignore"):
        if name in CONSTRAINED:
            columns = list(CONSTRAINED[name](*points.T))
        else:
            columns = [(SCALABLE | FIXED)[name](points.T)]
    found = evaluate(Fitness(name, points.shape[1]), points)
    # Far out, Schaffer's F7 takes the sine of an angle near 1,000, whose last place is 1e-13.
    tolerance = 1e-12 if name == "schaffer-f7" and abs(points).max() > 1e4 else 1e-13
    for values, terms in zip(found.T, columns, strict=True):
        expected, size = sum(terms), sum(map(abs, terms))
        assert np.isclose(values, expected, rtol=0, atol=tolerance * np.nan_to_num(size)).all()


@pytest.mark.parametrize("stretch", [1e-3, 1, 30, 1e4])
@pytest.mark.parametrize("name", problems.names())
def test_agrees_with_numpy(name, stretch):
    check(name, sample(name, problems.get(name).dim, stretch=stretch))


@pytest.mark.parametrize("name", SCALABLE)
def test_awkward_sizes(name):
    for dim in (1, 2, 3, 7, 8, 9, 17, 300):
        for count in (1, 2, 9):
            check(name, sample(name, dim, count))


@pytest.mark.parametrize("name", problems.names())
def test_a_point_has_the_same_value_in_any_batch(name):
    problem = problems.get(name, shift=1, rotate=2)
    points = sample(name, problem.dim, 19)
    points[3], points[4], points[5] = problem._minimizers[0] + 0.01, np.nan, 1e30
    alone = [evaluate(problem._fitness, point[None])[0] for point in points]
    np.testing.assert_array_equal(evaluate(problem._fitness, points), alone)


@pytest.mark.parametrize("shift", [None, 1])
@pytest.mark.parametrize("name", problems.names())
def test_nan_and_infinity_give_no_finite_value(name, shift):
    problem = problems.get(name, shift=shift)
    points = sample(name, problem.dim, 3)
    points[:, 0] = np.nan, np.inf, -np.inf
    values = evaluate(problem._fitness, points)[:, 0]
    assert np.isnan(values[0])
    assert not np.isfinite(values).any()


LEADING_TERMS = {
    "ackley": lambda x: 4 * sqrt((x**2).mean(0)),
    "griewank": lambda x: (x**2 * (1 / 4000 + 0.5 / index(x))).sum(0),
    "rastrigin": lambda x: (1 + 20 * pi**2) * (x**2).sum(0),
    "schaffer-f6": lambda x: 1.001 * (x**2).sum(0),
}


@pytest.mark.parametrize("size", [1e-16, 1e-100])
@pytest.mark.parametrize("name", LEADING_TERMS)
def test_no_cancellation_near_the_origin(name, size):
    points = size * np.random.default_rng(1).normal(size=(9, problems.get(name).dim))
    np.testing.assert_allclose(problems.get(name)(points), LEADING_TERMS[name](points.T), 1e-13)


def test_no_cancellation_near_rosenbrocks_optimum():
    x, y = 1 + 3e-9, 1 + 6e-9
    exact = 100 * (Decimal(y) - Decimal(x) ** 2) ** 2 + (Decimal(x) - 1) ** 2
    assert problems.get("rosenbrock")([x, y]) == pytest.approx(float(exact), rel=1e-13, abs=0)


def exact_schwefel_term(x):
    term = total = Decimal(x).sqrt()
    for k in range(2, 200, 2):
        term *= -Decimal(x) / (k * (k + 1))
        total += term
    return Decimal(x) * total


@pytest.mark.parametrize("gap", [1e-8, -1e-4, 0.03, -0.999, 0.999, 1.001])
def test_no_cancellation_near_schwefels_optimum(gap):
    best = 420.96874635998205
    with localcontext(prec=60):
        exact = float(exact_schwefel_term(best) - exact_schwefel_term(best + gap))
    rounding = np.spacing(best) / abs(gap)  # the true optimum lies between two doubles
    found = problems.get("schwefel", dim=1)([best + gap])
    assert found == pytest.approx(exact, rel=1e-12 + rounding, abs=0)


@pytest.mark.parametrize("dim", [1, 3, 4, 5, 8, 9, 130])
def test_moves_turns_and_mirrors(dim):
    rng = np.random.default_rng(dim)
    points, centre, pivot = 5 * rng.normal(size=(11, dim)), *rng.normal(size=(2, dim))
    matrix = rng.normal(size=(dim, dim))
    plain = Fitness("weighted-sphere", dim)
    z = pivot + (points - centre) @ matrix.T
    turned = Fitness("weighted-sphere", dim, centre, pivot, matrix)
    np.testing.assert_allclose(evaluate(turned, points), evaluate(plain, z), rtol=1e-13)

    mirrored = z.copy()
    while ((mirrored < -1) | (mirrored > 3)).any():
        mirrored = 2 * mirrored.clip(-1, 3) - mirrored
    expected = evaluate(plain, mirrored) + abs(z - z.clip(-1, 3)).sum(axis=1, keepdims=True)
    boxed = Fitness("weighted-sphere", dim, centre, pivot, matrix, np.full((dim, 2), [-1.0, 3]))
    np.testing.assert_allclose(evaluate(pickle.loads(pickle.dumps(boxed)), points), expected, 1e-12)


def test_refuses_what_would_overrun():
    with pytest.raises(ValueError, match="cannot have 3"):
        Fitness("g07", 3)
    with pytest.raises(ValueError, match="elements"):
        Fitness("sphere", 3, np.zeros(3), np.zeros(3), np.eye(2))
    with pytest.raises(ValueError, match="elements"):
        Fitness("sphere", 3).fill(np.zeros((4, 2)), np.zeros(4))
