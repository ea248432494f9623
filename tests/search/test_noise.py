import numpy as np
import pytest

from fastevo.search import noise


def test_scatter_is_the_standard_deviation_whatever_the_outliers():
    rng = np.random.default_rng(0)
    differences = np.diff(3 * rng.normal(size=2000))
    assert noise.scatter(differences) == pytest.approx(3, rel=0.08)
    differences[:20], differences[20:40] = 1e9, np.nan
    assert noise.scatter(differences) == pytest.approx(3, rel=0.12)


def test_rare_differences_still_scatter():
    assert noise.scatter(np.array([0.0] * 9 + [1.0])) > 0 == noise.scatter(np.zeros(5))


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_an_estimate_is_the_mean_and_its_standard_error(scale):
    values = np.array([1.0, 2.0, 6.0])
    estimate = noise.Estimate(np.zeros(1), scale * values)
    assert estimate.value / scale == pytest.approx(3)
    assert estimate.error / scale == pytest.approx(values.std(ddof=1) / np.sqrt(3))


def test_equal_values_have_exactly_their_mean():
    estimate = noise.Estimate(np.zeros(1), np.full(7, 0.1))
    assert (estimate.value, estimate.error) == (0.1, 0)


def test_one_wild_draw_neither_makes_nor_hides_a_difference():
    a, b = np.random.default_rng(0).normal(size=(2, 20))
    assert not noise.clearly_lower(np.append(a, -1e6), b, errors=3)
    assert noise.clearly_lower(np.append(a - 3, 1e6), b, errors=3)
