import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

import fastevo
from fastevo.algorithms import registry
from fastevo.search.roughness import Measurement, Roughness
from fastevo.search.stagnation import stagnant
from fastevo.solvers import ecnoise


def wobble(x):
    """Uniform in ±1, and the same whenever the point is."""
    return zlib.crc32(x.tobytes()) / 2**31 - 1


def printed(value):
    return float(f"{value:g}")


def bowl(x):
    return 100 + (x - 1) @ (x - 1) + np.sin(x[0])


@pytest.fixture
def measured(monkeypatch):
    """The run's roughness after one measurement at x0, and how many evaluations that took."""

    def run(fun, seed=1, x0=(2.0, -1.0, 3.0), **keywords):
        found = []

        def search(task, settings):
            yield from ecnoise.update(task, task.state.best_x, task.state.best_score)
            found.extend([task.state.roughness, task.spent])
            task.state.stop = "max_evals"
            yield task.sample(1)

        monkeypatch.setattr(registry, "search", search)
        fastevo.minimize(fun, [(-5, 5)] * 3, "ircga", x0=x0, polish=False, rng=seed, **keywords)
        return found

    return run


@pytest.mark.parametrize("factor", [1, 1e-200, 1e200])
def test_smooth_values_cost_two_evaluations(measured, factor):
    roughness, spent = measured(lambda x: factor * bowl(x))
    assert (roughness.last[1:], spent) == ((0.0, 0.0, False), 2)


@pytest.mark.parametrize(
    ("fun", "deviation", "jitter"),
    [
        (lambda x: printed(bowl(x)), 1e-3 / 12**0.5, False),
        (lambda x: float(np.float32(bowl(x))), 2.0**-17 / 12**0.5, False),
        (lambda x: bowl(x) + 1e-4 * wobble(x), 1e-4 / 3**0.5, True),
    ],
    ids=["printed", "single", "jitter"],
)
def test_it_finds_the_size_and_the_kind_of_the_errors(measured, fun, deviation, jitter):
    found = [measured(fun, seed)[0] for seed in range(9)]
    assert 0.5 < np.median([each.last.noise for each in found]) / deviation < 2
    assert np.median([each.last.jitter for each in found]) == jitter
    assert not any(each.random for each in found)


def test_it_notices_a_point_with_two_values(measured):
    random = np.random.default_rng(0)
    assert measured(lambda x: bowl(x) + random.normal())[0].random


def test_a_rounded_constraint_counts_though_the_objective_is_exact(measured):
    last = measured(bowl, constraints=lambda x: printed(x @ x) - 50)[0].last
    assert last.noise == 0
    assert 1e-9 < last.resolution < 1e-5


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: -1.0,
        lambda x: (x / x.sum()).sum() - 2,
        LinearConstraint([0.1, 0.7, 0.3], 0.4, 0.4),
    ],
    ids=["constant", "constant but for rounding", "linear"],
)
def test_a_constraint_that_does_not_change_is_not_rough(measured, constraints):
    assert measured(bowl, constraints=constraints)[0].last.resolution == 0


def test_noise_follows_the_score_as_two_measurements_show():
    roughness = Roughness()
    roughness.record(Measurement(1e4, 1e-2))
    assert [roughness.noise(1.0), roughness.noise(1e6)] == pytest.approx([1e-6, 1.0])
    assert roughness.covers(1e4 - 0.5)
    assert not roughness.covers(1.0)
    roughness.record(Measurement(1.0, 1e-2))
    assert roughness.noise(1e-3) == pytest.approx(1e-2)


@pytest.mark.parametrize("jitter", [False, True])
def test_a_gain_within_the_jitter_is_stagnation(make_task, jitter):
    task = make_task(np.zeros(1), np.ones(1))
    task.state.roughness.record(Measurement(1.0, 1e-4, 1e-5, jitter))
    assert stagnant(task, 1.0, 1e-4, 1.0) == jitter
    assert not stagnant(task, 1.0, 1e-3, 1.0)


@pytest.mark.parametrize(
    ("fun", "error"),
    [
        (lambda x: printed(rosen(x) + 1), 3e-5),
        (lambda x: (rosen(x) + 1) * (1 + 1e-6 * wobble(x)), 3e-5),
        (lambda x: rosen(x.astype("f4")), 1e-8),
        (lambda x: round(rosen(x), 7), 1e-5),
    ],
    ids=["printed", "jitter", "single", "decimals"],
)
def test_the_polish_works_on_rough_values(fun, error):
    ends = [
        fastevo.minimize(fun, [(-2, 2)] * 3, "ircga", max_generations=1, rng=seed).x
        for seed in range(5)
    ]
    assert np.median([rosen(x) for x in ends]) < error


def test_single_precision_weights_that_sum_to_one():
    centre = np.random.default_rng(3).uniform(0.1, 0.3, 8).astype("f4")
    result = fastevo.minimize(
        lambda x: np.sum((x.astype("f4") - centre) ** 2),
        [(0, 1)] * 8,
        constraints=LinearConstraint(np.ones(8), 1, 1),
        max_evals=300,
        rng=1,
    )
    assert result.fun == pytest.approx((centre.sum() - 1) ** 2 / 8, rel=1e-5)


def test_a_constraint_that_is_nan_past_a_wall():
    ends = [
        fastevo.minimize(
            lambda x: ((x - 0.3) ** 2).sum(axis=1),
            [(-2, 2)] * 3,
            constraints=lambda x: np.where(x[:, 0] < 0.5, np.nan, -1.0),
            batch=True,
            max_evals=2000,
            rng=seed,
        ).fun
        for seed in range(3)
    ]
    assert np.median(ends) == pytest.approx(0.04, rel=0.01)
