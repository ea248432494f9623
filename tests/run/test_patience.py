"""`patience` ends a run that gains nothing beyond rounding, jitter or noise."""

import itertools
import zlib

import numpy as np
import pytest
from scipy.optimize import rosen

import fastevo

METHODS = ["auto", "mgep-fc", "ircga", "niche-ga", "adaptive-ep", "immune"]
BOX = [(-5, 4)] * 3


def bowl(x):
    return float(x @ x)


def scripted(value, **given):
    """A run whose nth evaluation is `value(n)`, wherever it is made."""
    count = itertools.count(1)
    return fastevo.minimize(lambda x: value(next(count)), BOX, rng=0, **given)


@pytest.mark.parametrize("method", METHODS)
def test_it_ends_exactly_so_long_after_the_last_gain(method):
    result = scripted(lambda n: -min(n // 50, 5), method=method, patience=120, polish=False)
    assert (result.stop, result.nfev, result.success) == ("patience", 250 + 120, True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("function", [bowl, rosen])
def test_it_needs_no_budget_to_reach_the_minimum(method, function):
    result = fastevo.minimize(function, BOX, method, patience=150, rng=1)
    assert result.stop == "patience"
    assert result.fun < 1e-10
    assert result.nfev < 2000


@pytest.mark.parametrize("method", ["auto", "niche-ga"])
def test_even_the_least_patience_waits_for_the_polish(method):
    result = fastevo.minimize(rosen, BOX, method, patience=3, rng=1)
    assert (result.stop, result.fun < 1e-10) == ("patience", True)


def test_rounding_is_no_gain_but_small_gains_add_up():
    assert scripted(lambda n: 1 - 1e-17 * n, method="ircga", patience=200, polish=False).nfev < 250
    creeping = scripted(
        lambda n: 1 - 1e-15 * n, method="ircga", patience=200, max_evals=900, polish=False
    )
    assert creeping.stop == "max_evals"


@pytest.mark.parametrize("method", ["auto", "ircga"])
def test_jitter_is_no_gain(method):
    def jittery(x):
        return (bowl(x) + 1) * (1 + 1e-4 * zlib.crc32(x.tobytes()) / 2**32)

    results = [fastevo.minimize(jittery, BOX, method, patience=2000, rng=seed) for seed in range(7)]
    assert max(bowl(result.x) for result in results) < 1e-3
    assert np.median([result.nfev for result in results]) < 3500


@pytest.mark.parametrize("method", METHODS)
def test_under_noise_it_lasts_while_the_true_value_falls(method):
    rng = np.random.default_rng(0)
    result = fastevo.minimize(
        lambda x: bowl(x) + 0.1 * rng.normal(), BOX, method, noisy=True, patience=250, rng=0
    )
    assert result.stop == "patience"
    assert 250 < result.nfev < 2000
    assert bowl(result.x) < 0.1
    assert result.fun_error < 0.08


def test_coming_nearer_to_feasibility_is_a_gain():
    count = itertools.count()
    result = fastevo.minimize(
        bowl,
        BOX,
        "ircga",
        constraints=lambda x: max(1, 400 - next(count)),
        patience=150,
        polish=False,
        rng=0,
    )
    assert (result.stop, result.success) == ("patience", False)
    assert 400 + 150 <= result.nfev < 700


def test_a_run_without_values_gives_up():
    assert scripted(lambda n: np.nan, patience=80).nfev == 80


def test_a_checkpoint_counts_from_its_last_gain(tmp_path):
    def step(x):
        return float(x[0] > 0)

    given = {"checkpoint": tmp_path / "run.db", "rng": 0}
    assert fastevo.minimize(step, BOX, max_evals=100, **given).nfev == 100
    assert 150 < fastevo.minimize(step, BOX, patience=150, **given).nfev < 165
