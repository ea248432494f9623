import numpy as np
import pytest

from fastevo._core import sorting


@pytest.mark.parametrize("n", [*range(20), 31, 33, 64, 65, 127, 128, 129, 257, 1000, 5003])
def test_order_is_a_stable_argsort(n):
    rng = np.random.default_rng(n)
    for scores in rng.normal(size=n), rng.choice([-np.inf, -1, 0, 2, np.inf, np.nan], size=n):
        expected = np.argsort(np.where(np.isnan(scores), np.inf, scores), kind="stable")
        np.testing.assert_array_equal(sorting.order(scores), expected)


@pytest.mark.parametrize("dtype", [np.float64, np.uint64, np.uint8, np.intp])
@pytest.mark.parametrize("row", [(), (1,), (3,), (8,), (13,), (50,), (2, 5)])
def test_take_copies_rows(dtype, row):
    rng = np.random.default_rng(0)
    source = rng.integers(200, size=(9, *row)).astype(dtype)
    index = rng.integers(9, size=12)
    out = sorting.take(source, index, np.empty((7, *row), dtype))
    np.testing.assert_array_equal(out, source[index[:7]])


@pytest.mark.parametrize("bad", [-1, 3])
def test_take_refuses_an_index_outside(bad):
    with pytest.raises(IndexError):
        sorting.take(np.zeros(3), np.array([0, bad]), np.empty(2))


@pytest.mark.parametrize("n", [1, 2, 7, 150])
def test_rank_gives_the_best_and_the_upper_median(n):
    scores, order = np.random.default_rng(n).normal(size=n), np.empty(n, dtype=np.intp)
    assert sorting.rank(scores, order) == (scores.min(), np.sort(scores)[n // 2])
    assert order.tolist() == scores.argsort().tolist()


def test_snapshot_copies_and_reuses_its_arrays():
    rng, old = np.random.default_rng(0), None
    for n, layout, reused in (4, "C", False), (4, "C", True), (4, "F", False), (5, "C", False):
        points, scores = rng.random((n, 3)).copy(layout), rng.random(n)
        new = sorting.snapshot(points, scores, old)
        np.testing.assert_equal(new, (points, scores))
        assert (new is old) == reused
        assert not np.shares_memory(new[0], points)
        old = new
