import numpy as np
import pytest

from fastevo._core import brent_step


def propose(t, f, *, whole=False, parabolas=False):
    out, places, heights = np.empty(1), np.array([t], dtype=float), np.array([f], dtype=float)
    brent_step.propose(places, heights, np.array([len(t)]), np.array([whole]), 1e-3, parabolas, out)
    return out[0]


@pytest.mark.parametrize("n", [2, 3, 9, 40])
def test_the_easiest_interval_is_halved(n):
    rng = np.random.default_rng(n)
    t, f = np.sort(rng.random(n)), rng.normal(size=n)
    roots = np.sqrt(f - f.min() + 1e-3 * (f.mean() - f.min()))
    i = np.argmin(((roots[1:] + roots[:-1]) / np.diff(t)) ** 2)
    assert propose(t, f) == pytest.approx((t[i] + t[i + 1]) / 2)


def test_the_deepest_promising_dip_gets_its_vertex():
    t, f = np.array([0, 1, 2, 2.1, 5, 6]), np.array([1, 0, 1, 9, 0.1, 0.2])
    a, b, _ = np.polyfit(t[3:], f[3:], 2)
    assert propose(t, f, parabolas=True) == pytest.approx(-b / (2 * a))


def test_an_integer_line_runs_out():
    assert propose([0, 1, 3], [0, 0, 9], whole=True) == 2
    assert np.isnan(propose([0, 1, 2], [1, 0, 9], whole=True, parabolas=True))


def test_failed_points_count_as_the_worst():
    assert propose([0, 1, 9], [0, 1, np.inf], parabolas=True) == 5
    assert np.isnan(propose([0, 1], [np.inf, np.inf]))


def test_spread_and_record_skip_missing_values():
    values, out = np.array([7, np.nan, -1]), np.zeros((3, 3))
    assert brent_step.spread(np.array([1.0, 2, 3]), values, out) == 2
    assert out[:2].tolist() == [[7, 2, 3], [1, 2, -1]]

    places, heights = np.array([[1.0, 0], [2, 0], [3, 0]]), np.full((3, 2), 5.0)
    counts = np.ones(3, dtype=np.intp)
    brent_step.record(places, heights, counts, values, np.array([8.0, 9.0]))
    assert counts.tolist() == [2, 1, 2]
    assert places.tolist() == [[1, 7], [2, 0], [-1, 3]]
    assert heights.tolist() == [[5, 8], [5, 5], [9, 5]]
    with pytest.raises(IndexError):
        brent_step.record(places, heights, counts, values, np.array([8.0, 9.0]))
