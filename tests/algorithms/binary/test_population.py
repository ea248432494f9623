"""What the two binary methods have in common."""

import numpy as np
import pytest

from fastevo import ImmuneMemetic, NicheGA, minimize, problems

pytestmark = pytest.mark.parametrize("method", [NicheGA, ImmuneMemetic])

BOX = [(-5, 5)] * 2
MINIMA = np.array([(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)])


def himmelblau(points):
    x, y = points.T
    return (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2


def run(fun, bounds, settings, **options):
    return minimize(fun, bounds, settings, batch=True, polish=False, rng=1, **options)


@pytest.mark.parametrize("max_evals", [20_000, 33_000, 51_000])
def test_the_population_holds_every_minimum_through_restarts(method, max_evals):
    result = run(himmelblau, BOX, method(population=60), max_evals=max_evals)
    assert result.population.shape == (60, 2)
    assert np.linalg.norm(result.population[:, None] - MINIMA, axis=2).min(axis=0).max() < 0.02
    np.testing.assert_array_equal(result.population_fun, himmelblau(result.population))


def test_defaults_hold_all_of_shuberts_minima(method):
    shubert = problems.get("shubert")
    result = minimize(shubert, method=method(), max_evals=200_000, polish=False, rng=2)
    best = result.population[result.population_fun < shubert.optimum + 0.01]
    assert len(np.unique(best // 0.5, axis=0)) == 18


@pytest.mark.parametrize(("distance", "radius"), [("euclidean", 0.5), ("hamming", 8)])
def test_a_radius_keeps_the_population_apart(method, distance, radius):
    def crowd(radius):
        settings = method(population=30, zoom=False, bits=16, distance=distance, radius=radius)
        result = run(himmelblau, BOX, settings, max_generations=28)
        return np.count_nonzero(np.linalg.norm(result.population - result.x, axis=1) < 0.02)

    assert crowd(radius) < crowd(0) / 2


def test_hamming_niches_need_no_radius(method):
    assert run(himmelblau, BOX, method(distance="hamming"), max_evals=20_000).fun < 1e-4


def test_zoom_follows_a_narrow_slanted_valley(method):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0] * np.geomspace(1, 300, 6)

    def valley(x):
        return (((x - 1.3) @ turn) ** 2).sum(axis=1)

    def best(zoom):
        return run(valley, [(-5, 5)] * 6, method(zoom=zoom), max_evals=50_000).fun

    assert best(True) < 1e-8
    assert best(False) > 1e-2


def test_an_optimum_in_a_corner_is_reached_exactly(method):
    result = run(lambda x: x @ [1.0, -2.0, 3.0], [(1, 2)] * 3, method(), max_evals=5000)
    assert result.x.tolist() == [1, 2, 1]


def test_units_change_nothing(method):
    units = np.array([2.0**-20, 2.0**20])
    plain = run(himmelblau, BOX, method(), max_evals=8000)
    bounds = np.outer(units, [-5, 5])
    scaled = run(lambda x: 2.0**40 * himmelblau(x / units), bounds, method(), max_evals=8000)
    np.testing.assert_array_equal(scaled.population / units, plain.population)


@pytest.mark.parametrize("bits", [1, 52])
@pytest.mark.parametrize("dim", [1, 3])
def test_extreme_chromosomes(method, bits, dim):
    settings = method(population=2, bits=bits)
    result = run(lambda x: x.sum(axis=1), [(1, 2)] * dim, settings, max_evals=1500)
    assert result.fun == pytest.approx(dim)
