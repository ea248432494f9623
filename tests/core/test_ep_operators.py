import numpy as np
import pytest

from fastevo._core import box, ep_operators

dims = pytest.mark.parametrize("dim", [1, 2, 3, 7, 8, 9, 33])
N = 13


def case(dim, n=N):
    rng = np.random.default_rng(dim)
    low = rng.normal(size=dim)
    high = low + rng.uniform(0.5, 3, dim)
    return rng.uniform(low, high, (n, dim)), low, high


@dims
@pytest.mark.parametrize("n", [1, N])
def test_measure(dim, n):
    points, old, high = case(dim, n)
    weights, centre, shift, extent = high - old, old.copy(), np.empty(dim), np.empty(dim)
    lengths = ep_operators.measure(points, weights, centre, shift, extent)
    np.testing.assert_allclose(centre, points.mean(axis=0), atol=1e-14)
    np.testing.assert_array_equal(shift, centre - old)
    np.testing.assert_array_equal(extent, np.ptp(points, axis=0))
    np.testing.assert_allclose(lengths, np.linalg.norm([shift, extent] * weights, axis=1))


def test_the_centre_of_huge_points_is_finite():
    centre = np.zeros(1)
    ep_operators.measure(np.full((N, 1), 1.7e308), np.ones(1), centre, np.empty(1), np.empty(1))
    assert centre[0] == 1.7e308


@dims
def test_dispersion(dim):
    points = case(dim)[0]
    expected = np.linalg.norm(points - points.mean(axis=0), axis=1).sum()
    assert ep_operators.dispersion(points) == pytest.approx(expected, rel=1e-13)


@dims
def test_follow(make_random, dim):
    (centre, shift), twin = case(dim, 2)[0], make_random()
    normals = twin.normal(np.empty(256))[::-1]  # single draws are served from a block's end
    expected = centre + (2 + 2 * normals[:N, None]) * shift
    out = ep_operators.follow(make_random(), centre, shift, np.empty((N, dim)))
    np.testing.assert_allclose(out, expected, atol=1e-13)


@dims
@pytest.mark.parametrize("period", [1, 4, 50])
def test_scatter(make_random, dim, period):
    points, low, high = case(dim)
    origins, centre, extent = points[::-1].copy(), points.mean(axis=0), np.ptp(points, axis=0)
    twin = make_random()
    independent = slice(twin.integer(period), None, period)
    fractions, rows = np.modf(N * twin.uniform(np.empty((N, 3))))
    noise = ((2 * fractions[..., None] - 1) * (points[rows.astype(int)] - centre)).sum(axis=1)
    noise[independent] = extent / 5 * twin.normal(noise[independent].copy())
    expected = origins + 1.7 * noise
    box.reflect(expected, low, high)

    out = np.empty((N, dim))
    ep_operators.scatter(
        make_random(), origins, points, centre, extent, 1.7, period, low, high, out
    )
    np.testing.assert_allclose(out, expected, atol=1e-13)


def test_correlated_noise_has_the_covariance_of_the_points(make_random):
    points = np.random.default_rng(0).normal(size=(20_000, 2)) @ [[1.0, 2.0], [0.0, 1.0]]
    origins, out, wall = np.zeros_like(points), np.empty_like(points), np.full(2, np.inf)
    centre = points.mean(axis=0)
    ep_operators.scatter(
        make_random(), origins, points, centre, np.ones(2), 1, 2**30, -wall, wall, out
    )
    np.testing.assert_allclose(np.cov(out.T), np.cov(points.T), rtol=0.05)


@dims
@pytest.mark.parametrize("rate", [0, 0.3, 1])
def test_escape(make_random, dim, rate):
    points, low, high = case(dim, 4000)
    widths, wall, out = high - low, np.full(dim, np.inf), np.full_like(points, np.nan)
    ep_operators.escape(make_random(), points, widths, 0.5, rate, -wall, wall, out)
    moves = ((out - points) / widths)[~np.isnan(out[:, 0])]
    assert len(moves) / len(points) == pytest.approx(rate, rel=0.1)
    assert (np.count_nonzero(moves, axis=1) == 1).all()
    if rate:
        assert moves.any(axis=0).all()
        assert moves.sum(axis=1).std() == pytest.approx(0.5, rel=0.1)

    inside = np.full_like(points, np.nan)
    ep_operators.escape(make_random(), points, widths, 0.5, rate, low, high, inside)
    moved = ~np.isnan(out[:, 0])
    box.reflect(out, low, high)
    np.testing.assert_array_equal(inside[moved], out[moved])
