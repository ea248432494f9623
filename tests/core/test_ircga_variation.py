import numpy as np
import pytest

from fastevo._core import ircga_variation

dims = pytest.mark.parametrize("dim", [1, 2, 3, 7, 8, 9, 33])
N = 11


def case(dim):
    rng = np.random.default_rng(dim)
    low = rng.normal(size=dim)
    high = low + rng.uniform(0.5, 3, dim)
    return rng.uniform(low, high, (2 * N, dim)), rng.permutation(2 * N).reshape(N, 2), low, high


def mirrored(x, low, high):
    return np.clip(np.select([x < low, x > high], [2 * low - x, 2 * high - x], x), low, high)


@pytest.mark.parametrize("n", [1, 2, 5, 40])
def test_jump(make_random, n):
    random, twin = make_random(), make_random()
    for _ in range(50):
        start, last = sorted([twin.integer(n), twin.integer(n)])
        length = last - start + 1
        sites = [twin.integer(n - length + 1) for _ in range(1 + twin.integer(length))]
        arrivals = sites + [sites[twin.integer(len(sites))] for _ in range(length - len(sites))]
        kept = np.delete(np.arange(n), slice(start, last + 1))
        order = np.empty(n, dtype=np.intp)
        assert ircga_variation.jump(random, order) == length
        expected = np.insert(kept, sorted(arrivals), np.arange(n, n + length))
        np.testing.assert_array_equal(order, expected)


@dims
def test_cross_in_box(make_random, dim):
    points, pairs, low, high = case(dim)
    targets = np.random.default_rng(0).uniform(low, high, (N, dim))
    x1, x2 = points[pairs.T]
    d, e = x1 - x2, targets - x2
    if dim == 1:
        x3 = x2 - d
    else:
        e -= d * ((d * e).sum(axis=1) / (d * d).sum(axis=1))[:, None]
        x3 = x2 + e * (np.linalg.norm(d, axis=1) / np.linalg.norm(e, axis=1))[:, None]
    x4 = (x1 + x2) / 2 + ((x1 + x2) / 2 - (x1 + x3) / 2)
    ends = np.stack([x1, x3, x4])
    r1, r2 = 0.5 * make_random().uniform(np.empty((2, 3, N, dim)))
    expected = np.stack([ends - r1 * (ends - x2), ends + r2 * (ends - x2)]).reshape(6 * N, dim)

    out = np.empty((6 * N, dim))
    ircga_variation.cross_in_box(make_random(), points, pairs, targets, low, high, out)
    np.testing.assert_allclose(out, mirrored(expected, low, high), atol=1e-11)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_parents_that_agree_in_the_last_variable_still_get_a_right_angle(make_random, scale):
    points, target = scale * np.array([[1.0, 2, 3], [0, 0, 3]]), scale * np.array([[4.0, -1, 2]])
    high, out = np.full(3, 50 * scale), np.empty((6, 3))
    ircga_variation.cross_in_box(
        make_random(), points, np.array([[0, 1]]), target, -high, high, out
    )
    assert target[0] / scale @ [1, 2, 0] == pytest.approx(0, abs=1e-14)
    assert np.linalg.norm(target / scale) == pytest.approx(5**0.5)


@dims
def test_cross_in_population(make_random, dim):
    points, pairs, low, high = case(dim)
    twin, donors = make_random(), 5
    words = twin.words(np.empty((N, dim), np.uint64))
    far = 3 * np.array([words >> shift & 2**21 - 1 for shift in (43, 22, 1)]) / 2**21
    expected = np.empty((6, N, dim))
    for i, (x1, x2) in enumerate(points[pairs]):
        others = list(range(donors))
        head, tail = others.pop(twin.integer(donors)), others[twin.integer(donors - 1)]
        near = [[1 - 0.5 * twin.random()] for _ in range(3)]
        turned = 1.5 * (points[head] - points[tail])
        origins, ways = np.array([x2, x1, x1]), np.array([x1 - x2, turned, (x1 - x2 - turned) / 2])
        expected[:, i] = [*(origins + near * ways), *(origins + far[:, i] * ways)]

    out = np.empty((6 * N, dim))
    ircga_variation.cross_in_population(make_random(), points, pairs, donors, low, high, out)
    np.testing.assert_allclose(out, mirrored(expected.reshape(-1, dim), low, high), atol=1e-13)


@dims
def test_mutate_uniform(make_random, dim):
    points, pairs, low, high = case(dim)
    twin, parents = make_random(), pairs[:, 0].copy()
    expected = points[parents]
    for child in expected:
        j = twin.integer(dim)
        child[j] = low[j] + twin.random() * (high[j] - low[j])
    out = np.empty((N, dim))
    ircga_variation.mutate_uniform(make_random(), points, parents, low, high, out)
    np.testing.assert_allclose(out, expected, atol=1e-14)


@dims
def test_mutate_gaussian(make_random, dim):
    points, pairs, low, high = case(dim)
    parents = pairs[:, 0].copy()
    x, best, out = points[parents], points[parents[0]], np.empty((N, dim))
    expected = x + (best - x) / 3 * make_random().normal(np.empty((N, dim)))
    ircga_variation.mutate_gaussian(make_random(), points, parents, best, low, high, out)
    np.testing.assert_allclose(out[1:], mirrored(expected, low, high)[1:], atol=1e-14)
    assert np.count_nonzero(out[0] != best) == 1


def test_rows_and_sizes_are_checked(make_random):
    points, pairs, low, high = case(3)
    random, out = make_random(), np.empty((6 * N, 3))
    with pytest.raises(IndexError):
        ircga_variation.cross_in_population(random, points, pairs + 1, 5, low, high, out)
    with pytest.raises(ValueError, match="donors"):
        ircga_variation.cross_in_population(random, points, pairs, 2 * N + 1, low, high, out)
    with pytest.raises(ValueError, match="elements"):
        ircga_variation.cross_in_box(random, points, pairs, points[:N].copy(), low, high, out[1:])
    with pytest.raises(IndexError):
        ircga_variation.mutate_uniform(random, points, np.array([-1]), low, high, out[:1])
