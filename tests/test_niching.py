import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fastevo import niching

both = pytest.mark.parametrize("rule", [niching.penalise, niching.clear])


def penalised(near, values):
    order = np.argsort(values, kind="stable")
    lost = np.tril(near[np.ix_(order, order)], -1).any(axis=1)
    return sorted(order[lost])


def cleared(near, values, capacity=1):
    """Pétrowski's procedure."""
    order, lost = np.argsort(values, kind="stable").tolist(), set()
    for place, i in enumerate(order):
        if i not in lost:
            lost.update(
                [j for j in order[place + 1 :] if j not in lost and near[i, j]][capacity - 1 :]
            )
    return sorted(lost)


REFERENCE = {niching.penalise: penalised, niching.clear: cleared}


def losers(result):
    return np.flatnonzero(np.isinf(result)).tolist()


@both
@pytest.mark.parametrize("dim", [1, 2, 9, 17, 70])
@pytest.mark.parametrize("distance", ["euclidean", "hamming"])
def test_each_rule_follows_its_definition(rule, dim, distance):
    rng = np.random.default_rng(dim)
    points, values = rng.random((150, dim)), rng.integers(40, size=150)
    if distance == "hamming":
        points = points < 0.5
    distances = cdist(points, points, "cityblock" if distance == "hamming" else "euclidean")
    radius = np.quantile(distances, 0.02) * 1.001 + 1e-9
    result = rule(points, values, radius, distance=distance)
    assert losers(result) == REFERENCE[rule](distances < radius, values) != []
    np.testing.assert_array_equal(result[np.isfinite(result)], values[np.isfinite(result)])


@pytest.mark.parametrize("capacity", [2, 5, 10**30])
def test_a_niche_holds_its_capacity(capacity):
    rng = np.random.default_rng(0)
    points, values = rng.random((200, 2)), rng.random(200)
    result = niching.clear(points, values, 0.2, capacity=capacity)
    assert losers(result) == cleared(cdist(points, points) < 0.2, values, capacity)


@both
def test_direction_penalty_ties_and_nan(rule):
    points, values = [[0], [0], [0], [5], [5], [9]], [np.nan, 1, 2, 7, 7, np.nan]
    inf, nan = np.inf, np.nan
    np.testing.assert_array_equal(rule(points, values, 1), [inf, 1, inf, 7, inf, nan])
    highest = rule(points, values, 1, maximize=True)
    np.testing.assert_array_equal(highest, [-inf, -inf, 2, 7, -inf, nan])
    np.testing.assert_array_equal(rule(points, values, 1, penalty=0), [0, 1, 0, 7, 0, nan])


@both
def test_a_distance_equal_to_the_radius_is_outside(rule):
    assert losers(rule([[0, 0], [3, 4]], [0, 1], 5)) == []
    assert losers(rule([[0, 0], [3, 4]], [0, 1], math.nextafter(5, 6))) == [1]
    assert losers(rule([[0, 0], [1, 1]], [0, 1], 2, distance="hamming")) == []
    assert losers(rule([[1, 1], [1, 1]], [0, 1], 0)) == []


@both
@pytest.mark.parametrize("dim", [2, 35])
@pytest.mark.parametrize(
    ("radius", "far"),
    [(1e-320, 1.0), (1e-200, 1e200), (1.0, 1e9), (1.0, 2e15), (1e200, 1e203), (1e306, 1.7e308)],
)
def test_any_magnitude_gives_the_exact_answer(rule, dim, radius, far):
    rng = np.random.default_rng(1)
    points = far * rng.integers(-1, 2, size=(4, dim))[rng.integers(4, size=24)]
    points[:, -1] = radius * 0.37 * rng.integers(9, size=24)
    if dim > 16:  # these cancel where the kernel folds the variables together
        points[:, 18] = -points[:, 2]
    values = rng.random(24)
    exact = np.vectorize(Fraction, otypes=[object])(points)
    whole = np.vectorize(int, otypes=[object])(exact * 2**1074)
    near = ((whole[:, None] - whole) ** 2).sum(axis=2) < (Fraction(radius) * 2**1074) ** 2
    assert losers(rule(points, values, radius)) == REFERENCE[rule](near, values) != []


@both
@pytest.mark.parametrize("distance", ["euclidean", "hamming"])
def test_any_layout_and_type_is_taken_and_left_alone(rule, distance):
    rng = np.random.default_rng(2)
    points, values = rng.integers(2, size=(40, 6)).astype(float), rng.permutation(40).astype(float)
    expected = rule(points, values, 1.2, distance=distance)
    forms = [np.asfortranarray, np.ma.array, np.ndarray.tolist, lambda a: a[::-1].copy()[::-1]]
    forms += [lambda a, t=t: a.astype(t) for t in (">f8", "f2", "g", "i1", "u8")]
    for array in points, values:
        array.flags.writeable = False
    for form in forms:
        result = rule(form(points), form(values), np.float32(1.2), distance=distance)
        np.testing.assert_array_equal(result, expected)
    assert rule(points[:0], [], 1, distance=distance).shape == (0,)
    assert rule(points[:1], [3], 1e308, distance=distance).tolist() == [3]


@both
@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"population": [0, 1]}, r"not the shape \(2,\)"),
        ({"population": [[0], [1], [2]]}, "each of the 2 values"),
        ({"population": [[], []]}, "at least one column"),
        ({"population": [[0], [1, 2]]}, "same length"),
        ({"population": [[0], [np.nan]]}, "row 1"),
        ({"population": [[1j], [0]]}, "real numbers"),
        ({"population": [["0"], ["1"]]}, "real numbers"),
        ({"population": None}, "real numbers"),
        ({"population": [[2**60], [2**60 + 1]]}, "would round"),
        ({"population": np.ma.masked_equal([[0], [1]], 1)}, "masked"),
        ({"population": [[0], [2]], "distance": "hamming"}, "zeros and ones"),
        ({"values": [[0], [1]]}, "one number an individual"),
        ({"radius": -1}, "radius"),
        ({"radius": np.nan}, "radius"),
        ({"distance": "haming"}, "Did you mean 'hamming'"),
        ({"maximize": "no"}, "maximize"),
        ({"penalty": "worst"}, "penalty"),
    ],
)
def test_bad_input_is_named(rule, wrong, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rule(**{"population": [[0], [1]], "values": [0, 1], "radius": 1, **wrong})
