import numpy as np
import pytest

from fastevo._core import cma

dims = pytest.mark.parametrize("dim", [1, 2, 7, 8, 9, 19])
forms = pytest.mark.parametrize("full", [True, False])
sizes = pytest.mark.parametrize("n", [1, 4, 7])


def covariance(dim, full):
    root = np.random.default_rng(dim).normal(size=(dim + 2, dim))
    return root.T @ root if full else (root * root).sum(axis=0)


@dims
@forms
def test_factorize_reads_only_the_upper_triangle(dim, full):
    c = covariance(dim, full)
    factor = np.full_like(c, np.nan)
    assert cma.factorize(np.triu(c) if full else c, factor)
    np.testing.assert_allclose(factor, np.linalg.cholesky(c).T if full else c**0.5, atol=1e-12)


@pytest.mark.parametrize("c", [[[1, 1], [1, 1]], [[1, 2], [2, 1]], [[np.nan]], [1, 0], [np.inf]])
def test_factorize_refuses_what_is_not_positive_definite(c):
    c = np.array(c, dtype=float)
    assert not cma.factorize(c, np.empty_like(c))


@dims
@forms
@sizes
def test_sample(make_random, dim, full, n):
    factor = np.triu(covariance(dim, True)) if full else covariance(dim, False)
    z, y = np.full((2, n, dim), np.nan)
    cma.sample(make_random(), factor, z, y)
    np.testing.assert_array_equal(z, make_random().normal(np.empty((n, dim))))
    np.testing.assert_allclose(y, z @ factor if full else z * factor, atol=1e-12)


def folded(x, low, high, pad):
    left, right = low - pad, high + pad
    while not left <= x <= right:
        x = 2 * left - x if x < left else 2 * right - x
    if x < low + pad:
        return low + (x - left) ** 2 / (4 * pad)
    return high - (right - x) ** 2 / (4 * pad) if x > high - pad else x


@dims
def test_place(dim):
    rng = np.random.default_rng(dim)
    low, units, y = rng.normal(size=dim), rng.uniform(1, 2, dim), rng.normal(size=(60, dim))
    high, mean = low + rng.uniform(0.5, 3, dim), low + 0.2
    expected = np.vectorize(folded)(mean + 1.5 * units * y, low, high, 0.1 * (high - low))
    found = cma.place(mean, 1.5, units, y, low, high, 0.1, np.empty_like(y))
    np.testing.assert_allclose(found, expected, atol=1e-13)


def test_place_keeps_wild_steps_in_the_box():
    y, one = np.array([[np.nan], [np.inf], [-1e308]]), np.ones(1)
    assert (np.abs(cma.place(one, 9.0, one, y, -one, one, 0.1, np.empty_like(y))) <= 1).all()


@dims
def test_recombine(dim):
    rng = np.random.default_rng(dim)
    rows, order, weights = rng.normal(size=(9, dim)), rng.permutation(9), rng.random(4)
    path, mean = rng.normal(size=dim), np.empty(dim)
    expected = 0.7 * path + 0.2 * weights @ rows[order[:4]]
    square = cma.recombine(rows, order, weights, 0.7, 0.2, path, mean)
    np.testing.assert_allclose(mean, weights @ rows[order[:4]], atol=1e-14)
    np.testing.assert_allclose(path, expected, atol=1e-14)
    assert square == pytest.approx(expected @ expected)


@dims
@forms
def test_mirrored_pairs_act_as_their_steps_written_out(dim, full):
    rng = np.random.default_rng(dim)
    (z, y), (mean, path) = rng.normal(size=(2, 5, dim)), rng.normal(size=(2, dim))
    weights, order, one = np.linspace(0.3, -0.2, 10), rng.permutation(10), np.ones(dim)

    def generation(z, y):
        points = cma.place(mean, 1.5, one, y, -2 * one, one, 0.1, np.empty((10, dim)))
        c, moved, step = covariance(dim, full), path.copy(), np.empty(dim)
        cma.recombine(y, order, weights[:5], 0.7, 0.2, moved, step)
        cma.adapt(c, 0.9, 0.05, path, weights, order, z, y, np.empty_like(y))
        return np.vstack([points, moved, step, np.triu(c) if full else c])

    expected = generation(np.vstack([z, -z]), np.vstack([y, -y]))
    np.testing.assert_allclose(generation(z, y), expected, atol=1e-11)


@pytest.mark.parametrize("pairs", [0, 1, 2, 17])
def test_winners_first(pairs):
    order = np.random.default_rng(pairs).permutation(2 * pairs).tolist()
    expected = sorted(order, key=lambda i: order.index(i) > order.index((i + pairs) % (2 * pairs)))
    order = np.array(order, dtype=np.intp)
    assert cma.winners_first(order, np.empty_like(order)).tolist() == expected


@dims
def test_shift(dim):
    mean, units, step = np.random.default_rng(dim).uniform(1, 2, (3, dim))
    expected = mean + 0.3 * units * step
    cma.shift(mean, 0.3, units, step)
    np.testing.assert_allclose(mean, expected)


@dims
@forms
def test_confine(dim, full):
    mean, units, least = np.random.default_rng(dim).uniform(1, 2, (3, dim))
    c = covariance(dim, full)
    roots = 0.3 * np.sqrt(np.diag(c) if full else c)
    deviations = np.clip(roots * units, least, 1.2 * least)
    extent = cma.confine(mean, 0.3, units, c, least, 1.2 * least)
    np.testing.assert_allclose(roots * units, deviations)
    assert extent == pytest.approx((deviations / mean).max())


@dims
@forms
@sizes
def test_adapt(dim, full, n):
    rng = np.random.default_rng(dim)
    (z, y), path = rng.normal(size=(2, n, dim)), rng.normal(size=dim)
    weights, order, c = np.linspace(0.3, -0.2, n), rng.permutation(n), covariance(dim, full)
    expected = 0.9 * (c if full else np.diag(c)) + 0.05 * np.outer(path, path)
    for w, i in zip(weights, order, strict=True):
        expected += (w if w >= 0 else w * dim / (z[i] @ z[i])) * np.outer(y[i], y[i])
    cma.adapt(c, 0.9, 0.05, path, weights, order, z, y, np.empty_like(y))
    if full:
        np.testing.assert_allclose(np.triu(c), np.triu(expected), atol=1e-11)
    else:
        np.testing.assert_allclose(c, np.diag(expected), atol=1e-11)


def test_wrong_arrays_are_refused(make_random):
    rows, row = np.zeros((3, 2)), np.zeros(2)
    with pytest.raises(ValueError, match="elements"):
        cma.sample(make_random(), np.eye(3), rows, rows.copy())
    with pytest.raises(IndexError):
        cma.recombine(rows, np.array([0, 1, 3]), row, 1, 1, row, row)
    with pytest.raises(ValueError, match="3 steps do not make 4 samples"):
        cma.recombine(rows, np.arange(4), row, 1, 1, row, row)
    with pytest.raises(ValueError, match="twice"):
        cma.winners_first(np.array([0, 2, 0, 2]), np.arange(4))
    with pytest.raises(ValueError, match="each weight"):
        cma.recombine(rows, np.arange(3), np.ones(4), 1, 1, row, row)
