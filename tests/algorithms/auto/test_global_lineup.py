import math
import pickle
import statistics

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import fastevo
from fastevo import Choice, Integer, Real
from fastevo.algorithms.auto import global_lineup

SPACE = {
    "rate": Real(1e-6, 1, log=True),
    "depth": Integer(1, 30),
    "kind": Choice(["a", "b", "c", "d"]),
}
CENTRE = np.array([1.2, -2.7, 0.6])


def tuning(p):
    """Flat over much of the space, and least at 0."""
    loss = (math.log10(p["rate"]) + 4) ** 2 + ((p["depth"] - 21) / 8) ** 2 + (p["kind"] != "c")
    return min(loss, 4.0)


def cone(points):
    return np.linalg.norm(points - CENTRE, axis=-1)


def solve(fun=tuning, bounds=SPACE, **options):
    return fastevo.minimize(fun, bounds, **{"max_evals": 40, "rng": 1} | options)


def by_model(result):
    return result.details["evaluations"].get("global-model", 0)


def median(**options):
    return statistics.median(solve(rng=seed, **options).fun for seed in range(3))


def go_on(optimizer, fun, count):
    for _ in range(count):
        optimizer.tell(fun(optimizer.ask(1)))
    return optimizer.result


def test_it_tunes_a_model_in_40_evaluations():
    assert median() < 0.01


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e200])
def test_it_keeps_clear_of_a_region_that_fails(bad):
    losses = []

    def fragile(p):
        losses.append(bad if p["rate"] > 1e-3 else tuning(p))
        return losses[-1]

    assert solve(fragile, polish=False).fun < 0.3
    assert sum(not loss <= 4 for loss in losses[10:]) < 10  # of 15, at random


def test_it_closes_in_on_a_constraint():
    limit = {"constraints": lambda p: math.log10(p["rate"]) + 5, "polish": False}
    result = solve(**limit)
    assert result.success
    assert by_model(result) > 20
    assert median(**limit) < 1.1  # the least feasible value is 1


def test_a_plateau_brings_it_in_without_integers():
    assert by_model(solve(lambda x: min(cone(x), 3), [(-5, 5)] * 3)) > 10


def test_it_stays_out_of_large_budgets_and_of_fits():
    assert not by_model(solve(max_evals=1000))
    assert not by_model(solve(lambda p: [tuning(p), 1], residuals=True))


def test_a_small_patience_counts_as_a_small_budget():
    assert by_model(solve(max_evals=None, patience=15))


def test_it_gives_way_to_a_search_that_gains_the_last_digits():
    result = solve(
        lambda x: cone(x) ** 2,
        [(-5, 5), (-5, 5), Real(0, 1, step=0.2)],
        max_evals=200,
        polish=False,
    )
    assert result.fun < 1e-11
    assert 0 < by_model(result) < 150


@pytest.mark.parametrize(("fun", "budget"), [(lambda x: round(cone(x)), 50), (cone, 30)])
def test_the_polish_takes_nothing_from_it_on_steps_or_a_tiny_budget(fun, budget):
    result = solve(fun, [(-5, 5), (-5, 5), Integer(-5, 5)], max_evals=budget)
    assert "polish" not in result.details["evaluations"]


def test_it_pays_once_for_integers_on_a_log_scale():
    seen = []
    space = [Integer(1, 99, log=True), Integer(1, 99, log=True), Integer(0, 5)]
    assert by_model(solve(lambda x: seen.append(tuple(x)) or abs(x - 2).sum(), space)) > 20
    assert (2, 2, 2) in seen
    assert len(set(seen)) == 40


def test_points_under_way_are_apart_and_good():
    optimizer = fastevo.Optimizer([(-5, 5)] * 3, rng=1)
    points = np.random.default_rng(1).uniform(-5, 5, (25, 3))
    optimizer.tell(cone(points), x=points)
    asked = optimizer.ask(6)
    assert np.median(pdist(asked)) > 0.2
    assert np.median(cone(asked)) < np.median(cone(points)) / 2


@pytest.mark.parametrize(("told", "budget"), [(40, 60), (300, None), (5000, None)])
def test_the_first_point_profits_from_evaluations_that_were_told(told, budget):
    points = np.random.default_rng(told).uniform(-5, 5, (told, 3))
    points = points[cone(points).argsort()]  # so that the log drops the best
    first = []
    for seed in range(5):
        optimizer = fastevo.Optimizer([(-5, 5)] * 3, max_evals=budget, rng=seed, polish=False)
        optimizer.tell(cone(points) ** 2, x=points)
        first.append(cone(optimizer.ask(1)[0]))
    assert np.median(first) < 0.9 * cone(points[0])


@pytest.mark.parametrize("budget", [200, None])
def test_a_basin_that_is_told_of_later_is_searched(budget):
    def two_basins(points):
        return np.minimum(1 + cone(-points), 30 * cone(points) ** 2)

    optimizer = fastevo.Optimizer([(-5, 5)] * 3, max_evals=budget, rng=1)
    assert go_on(optimizer, two_basins, 30).fun >= 1
    points = CENTRE + np.random.default_rng(1).normal(0, 0.2, (20, 3))
    optimizer.tell(two_basins(points), x=points)
    assert go_on(optimizer, two_basins, 60).fun < two_basins(points).min() / 10


def test_its_cost_is_bounded(monkeypatch):
    monkeypatch.setattr(global_lineup, "MOST_PROPOSALS", 7)
    assert by_model(solve()) == 7


def test_a_copy_goes_on_the_same():
    def fun(points):
        return [tuning(p) for p in points]

    optimizer = fastevo.Optimizer(SPACE, max_evals=50, rng=1)
    go_on(optimizer, fun, 20)
    assert pickle.loads(pickle.dumps(optimizer)).ask(3) == optimizer.ask(3)
