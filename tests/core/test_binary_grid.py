import numpy as np
import pytest

from fastevo._core import binary_grid

TOP = 255.0


def zoom(random, points, width, square):
    dim = len(width)
    origin, (axes, inverse, shape) = np.empty(dim), np.empty((3, *[dim] * (1 + square)))
    binary_grid.zoom(random, points, width, 3.0, TOP, origin, axes, inverse, shape)
    return origin, *(each if square else np.diag(each) for each in (axes, inverse, shape))


def test_widen_overhangs_the_box_by_a_random_share(make_random):
    low, width = np.linspace(-5, 5, 500), np.geomspace(1e-6, 1e6, 500)
    origin, axes, inverse = np.empty((3, 500))
    binary_grid.widen(make_random(), low, width, 0.1, TOP, origin, axes, inverse)
    for overhang in (low - origin) / width, (origin + TOP * axes - low - width) / width:
        np.testing.assert_allclose(np.quantile(overhang, [0, 0.5, 1]), [0, 0.05, 0.1], atol=0.007)
    np.testing.assert_allclose(axes * inverse, 1)


@pytest.mark.parametrize("dim", [1, 2, 7, 8, 9, 20])
@pytest.mark.parametrize("n", [60, 61])
@pytest.mark.parametrize("square", [False, True])
def test_zoom_surrounds_the_points(make_random, dim, n, square):
    rng = np.random.default_rng(dim)
    width = np.geomspace(1e-6, 1e6, dim)
    unit = 5 + rng.normal(size=(n, dim)) @ (np.eye(dim) + 0.5 * rng.random((dim, dim)))
    origin, axes, inverse, shape = zoom(make_random(), unit * width, width, square)
    np.testing.assert_allclose(axes @ inverse, np.eye(dim), atol=1e-9)

    levels = (unit * width - origin) @ inverse
    for room in levels.mean(axis=0), TOP - levels.mean(axis=0):
        deviations = room / levels.std(axis=0)
        assert ((deviations > 3) & (deviations < 6)).all()

    covariance = np.atleast_2d(np.cov(unit.T))
    if square:
        np.testing.assert_allclose(np.corrcoef(levels.T), np.eye(dim), atol=1e-8)
    else:
        covariance = np.diag(covariance.diagonal())
    expected = covariance / covariance.diagonal().mean()
    np.testing.assert_allclose((shape / width).T @ (shape / width), expected, atol=1e-9)


@pytest.mark.parametrize("square", [False, True])
@pytest.mark.parametrize("direction", [[0, 0, 0], [1, 0, 0], [1, 2, -1]])
def test_zoom_stays_open_around_a_point_or_a_line(make_random, square, direction):
    points = 1 + np.linspace(0, 1, 12)[:, None] * direction
    origin, axes, inverse, shape = zoom(make_random(), points, np.ones(3), square)
    levels = (points - origin) @ inverse
    assert np.isfinite(shape).all()
    assert np.linalg.det(axes) != 0
    np.testing.assert_allclose(origin + np.clip(levels, 0, TOP) @ axes, points, atol=1e-9)


@pytest.mark.parametrize("dim", [1, 8, 11])
def test_spread(dim):
    width, out = np.geomspace(1e-6, 1e6, dim), np.empty(dim)
    unit = 1e3 + np.random.default_rng(dim).random((21, dim))
    assert binary_grid.spread(unit * width, width, out) == pytest.approx(unit.std(axis=0).mean())
    np.testing.assert_allclose(out, unit.std(axis=0))
    assert 0 < binary_grid.spread(np.ones((3, dim)), width, out) < 1e-100


def test_zoom_needs_a_point(make_random):
    with pytest.raises(ValueError, match="needs a point"):
        zoom(make_random(), np.empty((0, 2)), np.ones(2), True)
