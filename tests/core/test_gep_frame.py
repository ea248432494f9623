import numpy as np
import pytest

from fastevo._core import box, gep_frame

pytestmark = [
    pytest.mark.parametrize("dim", [1, 2, 7, 8, 9, 19]),
    pytest.mark.parametrize("full", [False, True]),
]


def case(dim, full, count=13):
    rng = np.random.default_rng(dim)
    lengths = rng.uniform(1, 2, dim) * rng.choice([-1, 1], dim)
    turned = np.diag(lengths) + np.triu(rng.normal(0, 0.3, (dim, dim)), 1)
    return turned if full else lengths, rng.normal(size=dim), rng.normal(size=(count, dim))


def matrix(given):
    return given.copy() if given.ndim == 2 else np.diag(given)


@pytest.mark.parametrize("count", [0, 1, 4, 6])
def test_place_and_locate(dim, full, count):
    given, centre, cloud = case(dim, full, count)
    low, high, out = centre - 1, centre + 2, np.empty_like(cloud)
    expected = centre + cloud @ matrix(given)
    box.reflect(expected, low, high)
    gep_frame.place(cloud, given, centre, low, high, out)
    np.testing.assert_allclose(out, expected, atol=1e-13)
    expected = (cloud - centre) @ matrix(given)
    np.testing.assert_allclose(gep_frame.locate(cloud, given, centre, out), expected, atol=1e-13)


def test_recentre_and_invert(dim, full):
    given, centre, cloud = case(dim, full)
    gep_frame.recentre(centre, cloud)
    np.testing.assert_allclose(centre, cloud.mean(axis=0), atol=1e-14)
    inverse = np.full_like(given, np.nan)
    gep_frame.invert(given, inverse)
    np.testing.assert_allclose(matrix(inverse), np.linalg.inv(matrix(given)), atol=1e-13)


def test_reshape(dim, full):
    given, _, cloud = case(dim, full)
    moments = cloud.T @ cloud if full else np.diag((cloud**2).sum(axis=0))
    factor = np.linalg.cholesky(0.7 * np.eye(dim) + 0.3 * dim * moments / moments.trace()).T
    expected = factor @ matrix(given) / np.linalg.det(factor) ** (1 / dim)
    assert gep_frame.reshape(given, cloud, 0.3) == pytest.approx(np.sqrt(np.mean(cloud**2)))
    np.testing.assert_allclose(matrix(given), expected, atol=1e-13)


@pytest.mark.parametrize(("value", "spread"), [(0, 0), (1e200, np.inf), (np.nan, np.inf)])
def test_a_cloud_without_a_shape_changes_nothing(dim, full, value, spread):
    given, _, cloud = case(dim, full)
    before = given.copy()
    assert gep_frame.reshape(given, np.full_like(cloud, value), 0.3) == spread
    np.testing.assert_array_equal(given, before)


def test_zoom(dim, full):
    given, centre, _ = case(dim, full)
    width = np.linspace(2, 40, dim)
    expected = 1.5 * matrix(given)
    expected /= np.maximum(1, np.linalg.norm(expected, axis=0) / (0.1 * width))
    gep_frame.zoom(given, 1.5, 0.1, centre, width)
    np.testing.assert_allclose(matrix(given), expected, atol=1e-14)

    gep_frame.zoom(given, 1e-99, 0.1, centre, 1e40 * width)
    np.testing.assert_allclose(abs(matrix(given).diagonal()), 1e-16 * abs(centre))
