"""What models do for auto on costly objectives, and what it does on rough ones."""

import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

import fastevo
from fastevo.algorithms.auto import lineup, members, tuning
from fastevo.solvers import cma_es
from fastevo.solvers.trust_region import descent

SEEDS = 1, 2, 3


def valley(dim, condition):
    rng = np.random.default_rng(dim)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    matrix, centre = turn * np.geomspace(1, condition**0.5, dim), rng.uniform(-3, 3, dim)
    return lambda x: np.sum(((x - centre) @ matrix) ** 2)


def six_digits(value, x):
    return float(f"{value + 1:g}")


def jitter(value, x):
    return (value + 1) * (1 + 1e-4 * (zlib.crc32(x.tobytes()) / 2**31 - 1))


def median_error(fun, dim, max_evals, seen=lambda value, x: value, **options):
    box, options = [(-5, 5)] * dim, {"max_evals": max_evals, **options}
    runs = (fastevo.minimize(lambda x: seen(fun(x), x), box, rng=seed, **options) for seed in SEEDS)
    return np.median([fun(run.x) for run in runs])


def test_the_trust_region_needs_fewer_evaluations_than_differences(monkeypatch):
    assert median_error(valley(4, 1e4), 4, 60) < 1e-8
    monkeypatch.setattr(tuning, "MODEL_BUDGET", 0)
    assert median_error(valley(4, 1e4), 4, 60) > 1e-6


def test_the_region_comes_to_lie_along_a_valley(monkeypatch):
    def ridge(x, bowl=valley(4, 1e4)):  # noqa: B008
        return bowl(x) ** 0.6

    learnt = median_error(ridge, 4, 200)
    monkeypatch.setattr(descent, "METRIC_RATE", 0)
    assert learnt < median_error(ridge, 4, 200) / 30


@pytest.mark.parametrize(("seen", "error"), [(six_digits, 1e-5), (jitter, 2e-3)])
def test_rough_values_are_followed_down_to_their_errors(seen, error):
    assert median_error(rosen, 4, 1000, seen, target=1.0) < error


def test_effects_that_add_up_are_recognised_through_jitter():
    def ripples(x):
        return np.sum((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3)))

    assert median_error(ripples, 4, 500, lambda value, x: jitter(value + 300, x), target=301) < 0.5


def test_single_precision():
    assert median_error(lambda x: rosen(x.astype("f4")), 10, 5000, target=1e-5) < 1e-4
    centre = np.random.default_rng(3).uniform(0, 0.2, 20).astype("f4")
    result = fastevo.minimize(
        lambda x: np.sum((x.astype("f4") - centre) ** 2),
        [(0, 1)] * 20,
        constraints=LinearConstraint(np.ones(20), 1, 1),
        max_evals=2000,
        rng=1,
    )
    assert result.fun == pytest.approx(0.0384411, rel=1e-4)


def test_screening_saves_cma_evaluations(monkeypatch):
    def terraces(x, bowl=valley(4, 30)):  # noqa: B008
        return np.floor(1e3 * bowl(x))

    monkeypatch.setattr(lineup, "MEMBERS", {"screened-cma": lineup.MEMBERS["screened-cma"]})
    monkeypatch.setattr(tuning, "NARROW", 0)
    screened = median_error(terraces, 4, 150, polish=False)
    monkeypatch.setattr(members, "ScreenedStrategy", cma_es.Strategy)
    assert screened < median_error(terraces, 4, 150, polish=False) / 10


def test_a_wall_of_nan_in_a_constraint_is_followed():
    def wall(x):
        return np.nan if x[0] < 0.5 else -1.0

    error = median_error(lambda x: np.sum((x - 0.3) ** 2), 3, 2000, constraints=wall)
    assert error == pytest.approx(0.04, abs=1e-6)


@pytest.mark.parametrize("outside", [np.nan, 1e12, 1e300])
def test_failures_and_penalties_do_not_spoil_the_model(outside):
    bowl = valley(3, 100)
    assert median_error(lambda x: bowl(x) if bowl(x) < 900 else outside * (9 + x[0]), 3, 120) < 1e-8


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_size_of_the_values_does_not_matter(scale):
    assert median_error(valley(3, 100), 3, 60, lambda value, x: scale * value) < 1e-8


@pytest.mark.parametrize("dim", [1, 2, 6])
def test_a_minimum_on_the_bounds(dim):
    centre = np.resize([7.0, 1.0, -6.0], dim)
    least = np.sum((centre.clip(-5, 5) - centre) ** 2)
    assert median_error(lambda x: np.sum((x - centre) ** 2), dim, 15 * dim + 10) < least + 1e-8


def test_a_large_budget_fits_no_model(monkeypatch):
    monkeypatch.setattr("fastevo.solvers.trust_region.model.Spline", None)
    assert fastevo.minimize(rosen, [(-5, 5)] * 3, max_evals=3000, rng=1).fun < 1e-10


def test_a_checkpoint_that_goes_on_with_a_large_budget_gets_the_other_searches(tmp_path):
    problem, options = fastevo.problems.get("ackley", dim=3, shift=1), {"rng": 1}
    fastevo.minimize(problem, max_evals=100, checkpoint=tmp_path / "run", **options)
    result = fastevo.minimize(problem, max_evals=5000, checkpoint=tmp_path / "run", **options)
    spent = result.details["evaluations"]
    assert spent["large-cma"] > 0
    assert spent["screened-cma"] < 100
