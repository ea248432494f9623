"""A Numba objective on several points at once gives what it gives on each alone."""

import math

import numba
import numpy as np
import pytest
from llvmlite import binding as llvm

import fastevo
from fastevo._core import calls
from fastevo.evaluation import compiled

pytestmark = pytest.mark.skipif(llvm.llvm_version_info < (17,), reason="needs opaque pointers")

SHIFT = np.linspace(-1, 2, 40)
MATRIX = np.random.default_rng(0).normal(size=(40, 40))


def rosenbrock(x):
    total = 0.0
    for i in range(len(x) - 1):
        total += 100 * (x[i] * x[i] - x[i + 1]) ** 2 + (x[i] - 1) ** 2
    return total


def by_iteration(x):
    total = 0.0
    for value in x:
        total += value**4 - value
    return total


def weighted(x):
    total = 0.0
    for i in range(len(x)):
        total += 10.0 ** (i / 7) * abs(x[i] - SHIFT[i]) + math.sqrt(i + x[i] * x[i])
    return total


def rotated(x):
    total = 0.0
    for i in range(len(x)):
        z = SHIFT[i]
        for j in range(len(x)):
            z += MATRIX[i, j] * x[j]
        total += z * z
    return total


def from_the_end(x):
    total = x[-1]
    for value in x[::-1][1:]:
        total = 0.5 * total + value
    return total


def stepped(x):
    worst = -1.0
    for i in range(len(x)):
        worst = max(worst, np.floor(3 * x[i]) + (x[i] > 0.5) + (1.0 if x[i] < -1 else x[i]))
    return worst


def quotient(x):
    return x[0] / (x[-1] - 0.25)


def constant(x):
    return 1.5 * len(x)


def early_return(x):
    if x[0] > 1:
        return 7.0
    total = 0.0
    for value in x:
        total += value * value
    return total


def until_small(x):
    value, steps = abs(x[0]), 0.0
    while 1e-2 < value < 1e6:
        value, steps = value / 3, steps + 1
    return steps + value


def changes_x(x):
    x[0] = 2 * x[0]
    return x[0] + x[-1]


def looks_up(x):
    return SHIFT[3 * (x[0] > 0) + (x[-1] > 1)]


def reads_bytes(x):
    return float(x.view(np.uint8)[3])


def with_arrays(x):
    return np.sum(np.cos(x) + x**2)


def whole(x):
    return (x[0] > 0) + (x[-1] > 0)


WIDE = [rosenbrock, by_iteration, weighted, rotated, from_the_end, stepped, quotient, constant]
PARTING = [early_return, until_small]
SCALAR = [changes_x, looks_up, reads_bytes, with_arrays, whole]


def in_lanes(loop):
    return getattr(loop, "func", None) is calls.call_lanes


def assert_the_same_bits(fun, loop):
    rng = np.random.default_rng(1)
    for count, dim in (1, 1), (3, 2), (16, 9), (37, 40):
        for centre, width in (0, 2), (1.5, 0.01), (-1.5, 0.01):
            points = rng.normal(centre, width, (count, dim))
            points[count // 2, 0] = rng.choice([np.nan, np.inf, -0.0, 1e-310, centre])
            values, given = np.empty(count), points.copy()
            assert loop(points, values, 60.0) == (count, None)
            expected = np.array([fun(x.copy()) for x in points], dtype=float)
            assert [*map(repr, values)] == [*map(repr, expected)]
            assert points.tobytes() == given.tobytes()


@pytest.mark.parametrize("function", WIDE + PARTING + SCALAR)
def test_each_value_is_the_same_to_the_bit(function):
    fun = numba.njit(function)
    loop = compiled.native_loop(fun, ())
    assert in_lanes(loop) == (function not in SCALAR)
    assert_the_same_bits(fun, loop)


@pytest.mark.parametrize("signature", ["float64(float64[:])", "float64(float64[::1])"])
def test_a_declared_signature(signature):
    fun = numba.njit(signature)(rosenbrock)
    loop = compiled.native_loop(fun, ())
    assert in_lanes(loop)
    assert_the_same_bits(fun, loop)


def test_points_that_agree_at_every_branch_need_no_other_loop():
    loop = compiled.native_loop(numba.njit(early_return), ())
    for value, expected in (2.0, 7.0), (0.5, 0.75):
        values = np.empty(20)
        points = np.full((20, 3), value)
        assert calls.call_lanes(loop.args[0], None, points, values, 60.0) == (20, None)
        assert (values == expected).all()


def test_fast_math_stays_scalar():
    assert not in_lanes(compiled.native_loop(numba.njit(rosenbrock, fastmath=True), ()))


def test_an_exception_comes_from_its_own_point():
    points, values = np.ones((30, 2)), np.empty(30)
    points[19, 1] = 0.25
    done, error = compiled.native_loop(numba.njit(quotient), ())(points, values, 60.0)
    assert (done, type(error)) == (19, ZeroDivisionError)
    assert (values[:19] == 1 / 0.75).all()


def test_the_deadline_ends_the_loop():
    loop = compiled.native_loop(numba.njit(rosenbrock), ())
    assert loop(np.ones((100, 3)), np.empty(100), 0.0) == (calls.LANE_COUNT, None)


def test_a_run_is_that_of_the_python_function():
    runs = [
        fastevo.minimize(fun, [(-2, 2)] * 5, "ircga", max_evals=3000, rng=1)
        for fun in (rotated, numba.njit(rotated))
    ]
    assert (runs[0].fun, runs[0].x.tolist()) == (runs[1].fun, runs[1].x.tolist())
