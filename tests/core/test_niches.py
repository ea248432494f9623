import tracemalloc

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from fastevo._core.niches import penalise_euclidean, penalise_hamming

SIZES = [1, 2, 7, 8, 9, 63, 64, 65, 200]


def penalised(distances, scores, radius):
    rank = np.argsort(np.argsort(scores, kind="stable"))
    crowded = ((distances < radius) & (rank[None, :] < rank[:, None])).any(axis=1)
    return np.where(crowded, np.inf, scores)


def tied_scores(rng, n):
    scores = rng.integers(n // 2 + 1, size=n) - 3.0
    scores[rng.random(n) < 0.1] = np.inf
    return scores


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 5, 10, 33])
@pytest.mark.parametrize("layout", ["even", "clusters", "line", "equal"])
def test_euclidean(dim, layout):
    rng = np.random.default_rng(dim)
    for n in SIZES:
        points = rng.uniform(-10, 10, (n, dim))
        if layout == "clusters":
            points = points[rng.integers(min(n, 4), size=n)] + rng.normal(0, 0.2, (n, dim))
        elif layout != "even":
            points[:, : dim - (layout == "line")] = 3.0
        scores, scale = tied_scores(rng, n), rng.uniform(0.1, 3, dim)
        for radius in np.sqrt(dim) * np.array([0, 1e-9, 0.1, 0.4, 2, 6, np.inf]):
            np.testing.assert_array_equal(
                penalise_euclidean(points, scores, radius),
                penalised(cdist(points, points), scores, radius),
            )
            np.testing.assert_array_equal(
                penalise_euclidean(points, scores, radius, np.empty(n), scale),
                penalised(cdist(points * scale, points * scale), scores, radius),
            )


def test_a_point_exactly_one_radius_away_is_spared():
    points, scores = np.arange(20.0)[:, None], np.arange(20.0)
    np.testing.assert_array_equal(penalise_euclidean(points, scores, 1.0), scores)
    assert np.isinf(penalise_euclidean(points, scores, 1.0 + 1e-12)[1:]).all()


def test_points_that_are_not_finite_have_no_neighbours():
    points = np.array([[0.0, 0], [np.nan, 0], [np.inf, 0], [0, -np.inf], [0.1, 0], [1e308, -1e308]])
    found = penalise_euclidean(points, np.arange(6.0), 0.5)
    np.testing.assert_array_equal(found, [0, 1, 2, 3, np.inf, 5])


@pytest.mark.parametrize("dim", [2, 10, 40])
@pytest.mark.parametrize("apart", [1e2, 1e4, 1e7, 1e12])
def test_tight_clusters_far_apart(dim, apart):
    rng = np.random.default_rng(dim)
    points = apart * rng.normal(size=(3, dim))[rng.integers(3, size=300)] + rng.random((300, dim))
    scores, distances = tied_scores(rng, 300), cdist(points, points)
    radius = 1.0001 * np.quantile(distances, 0.01)
    found = penalise_euclidean(points, scores, radius)
    np.testing.assert_array_equal(found, penalised(distances, scores, radius))


def test_many_points_need_little_memory():
    rng = np.random.default_rng(0)
    points, scores = rng.random((50_000, 2)), rng.random(50_000)
    tracemalloc.start()
    found = penalise_euclidean(points, scores, 0.003)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    first, second = cKDTree(points).query_pairs(0.003, output_type="ndarray").T
    scores[np.where(scores[second] < scores[first], first, second)] = np.inf
    np.testing.assert_array_equal(found, scores)
    assert peak < 12 * points.nbytes


@pytest.mark.parametrize("length", [1, 5, 40, 64, 65, 250, 253, 700])
@pytest.mark.parametrize("share_of_ones", [0, 0.02, 0.5])
def test_hamming(length, share_of_ones):
    rng = np.random.default_rng(length)
    for n in SIZES:
        bits = np.zeros((n, -(-length // 64) * 64), dtype=np.uint8)
        bits[:, :length] = rng.random((n, length)) < share_of_ones
        genes = np.packbits(bits, axis=1, bitorder="little").view(np.uint64)
        distances = np.bitwise_count(genes[:, None] ^ genes).sum(axis=2)
        scores = tied_scores(rng, n)
        for radius in [0, 0.5, 1, 2.5, *np.quantile(distances, [0.02, 0.1, 0.5]), np.inf]:
            np.testing.assert_array_equal(
                penalise_hamming(genes, scores, radius), penalised(distances, scores, radius)
            )


@pytest.mark.parametrize(
    ("penalise", "kind"), [(penalise_euclidean, np.float64), (penalise_hamming, np.uint64)]
)
def test_arrays_are_checked(penalise, kind):
    assert penalise(np.empty((0, 3), kind), np.empty(0), 1.0).shape == (0,)
    with pytest.raises(ValueError, match="4 elements"):
        penalise(np.zeros((4, 3), kind), np.zeros(5), 1.0)
    with pytest.raises(TypeError, match="contiguous"):
        penalise(np.zeros((4, 3), np.float32), np.zeros(4), 1.0)


@pytest.mark.parametrize("dim", [2, 10, 40])
def test_members_choose_the_rows(dim):
    rng = np.random.default_rng(dim)
    points, scores, members = rng.random((50, dim)), rng.random(50), rng.integers(50, size=70)
    radius = 0.3 * np.sqrt(dim)
    np.testing.assert_array_equal(
        penalise_euclidean(points, scores, radius, None, None, members),
        penalised(cdist(points[members], points[members]), scores[members], radius),
    )
    with pytest.raises(IndexError):
        penalise_euclidean(points, scores, radius, None, None, members + 50)


@pytest.mark.parametrize("dim", [1, 3, 16, 17])
@pytest.mark.parametrize("size", [1e-120, 1.0, 1e120])
def test_what_single_precision_cannot_tell_apart(dim, size):
    rng = np.random.default_rng(dim)
    centres = rng.normal(size=(3, dim))
    points = size * (centres[rng.integers(3, size=150)] + 1e-9 * rng.normal(size=(150, dim)))
    radius = size * 0.9e-9 * np.sqrt(dim)
    for scores in 1 + 1e-13 * rng.random(150), 1e300 * rng.normal(size=150):
        np.testing.assert_array_equal(
            penalise_euclidean(points, scores, radius),
            penalised(cdist(points, points), scores, radius),
        )
