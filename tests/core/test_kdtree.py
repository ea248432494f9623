import numpy as np
import pytest

from fastevo._core.kdtree import Tree


def reference(points, width, queries, k, limits):
    """Every distance, and the k least of each query."""
    distances = np.linalg.norm((queries[:, None] - points) / width, axis=2)
    distances[np.arange(len(points)) >= limits[:, None]] = np.inf
    distances = np.pad(distances, [(0, 0), (0, k)], constant_values=np.inf)
    return distances, np.sort(distances, axis=1)[:, :k]


def check(points, width, queries, k, limits=None):
    rows, found = Tree(points, width).nearest(queries, k, limits)
    if limits is None:
        limits = np.full(len(queries), len(points))
    distances, least = reference(points, width, queries, k, limits)
    np.testing.assert_allclose(found, least, atol=1e-13)
    np.testing.assert_allclose(np.take_along_axis(distances, rows, axis=1), least, atol=1e-13)
    np.testing.assert_array_equal(rows < 0, np.isinf(least))
    assert all(len(set(row[row >= 0])) == (row >= 0).sum() for row in rows)


@pytest.mark.parametrize("dim", [1, 2, 3, 9, 20])
@pytest.mark.parametrize("count", [0, 1, 7, 16, 17, 33, 250, 1024])
def test_nearest_and_nearest_better(dim, count):
    rng = np.random.default_rng([dim, count])
    width = 10 ** rng.uniform(-6, 6, dim)
    points = rng.random((count, dim)) * width
    check(points, width, rng.uniform(-1, 2, (20, dim)) * width, 5)
    rows = rng.permutation(count)[:50]
    check(points, width, points[rows], 2, rows)


def test_many_points_in_few_variables_stay_exact():
    points = np.random.default_rng(0).random((20_000, 3))
    rows = np.arange(0, 20_000, 500)
    check(points, np.ones(3), points[rows], 3, rows)


@pytest.mark.parametrize("values", [1, 2, 5])
def test_equal_coordinates(values):
    points = np.random.default_rng(values).integers(values, size=(300, 2)).astype(float)
    check(points, np.ones(2), points, 3, np.arange(300))


def test_many_points_in_many_variables_find_near_ones():
    points = np.random.default_rng(0).random((8000, 20))
    rows = np.arange(7950, 8000)
    found = Tree(points, np.ones(20)).nearest(points[rows], 1, rows)[1]
    least = reference(points, 1, points[rows], 1, rows)[1]
    assert (found >= least - 1e-13).all()
    assert found.mean() < 1.15 * least.mean()


def test_points_that_are_not_finite_are_never_found():
    points = np.random.default_rng(0).random((200, 2))
    points[::3, 0], points[1::7, 1] = np.nan, np.inf
    rows, _ = Tree(points, np.ones(2)).nearest(points, 2)
    assert np.isfinite(points[rows[rows >= 0]]).all()
    assert (rows[::3] == -1).all()


def test_bad_arguments():
    tree = Tree(np.zeros((4, 2)), np.ones(2))
    with pytest.raises(ValueError, match="elements"):
        tree.nearest(np.zeros((4, 3)), 1)
    with pytest.raises(ValueError, match="elements"):
        tree.nearest(np.zeros((4, 2)), 1, np.arange(3))
    with pytest.raises(ValueError, match="k must"):
        tree.nearest(np.zeros((4, 2)), 0)
    with pytest.raises(ValueError, match="one variable"):
        Tree(np.zeros((4, 0)), np.ones(0))
