"""The parts of the noisy strategy, each by its effect."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import ortho_group, rankdata

import fastevo
from fastevo.solvers.noisy_es.step import least_distance
from fastevo.solvers.noisy_es.surface import Quadratics, Surface, ranks


def test_ranks_are_shared_between_ties():
    values = np.array([3, 1, np.inf, 3, 0, np.inf])
    assert ranks(values) == pytest.approx((rankdata(values) - 0.5) / 6)


def test_a_quadratic_is_recovered_without_its_covariate():
    rng = np.random.default_rng(0)
    z, g, root, extra = (rng.normal(size=shape) for shape in [(60, 3), 3, (3, 3), 60])
    H, model = root + root.T, Quadratics(z, extra)
    model.fit(2 + z @ g + ((z @ H) * z).sum(axis=1) / 2 + 5 * extra, np.ones(60))
    assert model.hessian() == pytest.approx(H, abs=1e-3)
    assert model.gradient(z[0]) == pytest.approx(g + H @ z[0], abs=1e-3)
    assert model(np.zeros((1, 3))) == pytest.approx(2, abs=1e-3)


def surface_of(function, noise):
    rng = np.random.default_rng(1)
    z = rng.normal(size=(1500, 2))
    return Surface(z, np.zeros(1500), function(z).sum(axis=1) + noise(rng), np.ones(1500), 0.3)


def test_the_surface_finds_a_minimum_through_outliers():
    model = surface_of(
        lambda z: (z - [0.4, -0.2]) ** 2, lambda rng: 0.3 * rng.standard_cauchy(1500)
    )
    found = np.linalg.solve(model.hessian(), -model.gradient(np.zeros(2)))
    assert found == pytest.approx([0.4, -0.2], abs=0.08)


def test_the_surface_notices_a_lopsided_objective():
    def noise(rng):
        return 0.3 * rng.normal(size=1500)

    assert surface_of(np.square, noise).asymmetry() < 5
    assert surface_of(lambda z: np.exp(z) - z, noise).asymmetry() > 15


@pytest.mark.parametrize("seed", range(3))
def test_least_distance_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(6, 4))
    limits = rows @ rng.normal(size=4) + 0.1
    step, multipliers = least_distance(rows, limits)
    inside = {"type": "ineq", "fun": lambda s: limits - rows @ s}
    expected = minimize(lambda s: s @ s, np.zeros(4), constraints=inside, tol=1e-12).x
    assert step == pytest.approx(expected, abs=1e-5)
    assert step == pytest.approx(-multipliers @ rows)
    assert least_distance(np.array([[1.0], [-1.0]]), np.array([-1.0, -1.0])) is None


def test_the_model_learns_a_narrow_valley_within_a_small_budget():
    rng, axes = np.random.default_rng(0), ortho_group.rvs(4, random_state=0) * [1, 10, 100, 1000]

    def valley(x):
        return (((x - 1) @ axes) ** 2).sum()

    def seen(x):
        return valley(x) * np.exp(0.3 * rng.normal())

    assert valley(fastevo.minimize(seen, [(-5, 5)] * 4, noisy=True, max_evals=800, rng=0).x) < 0.01


def test_at_the_noise_floor_the_samples_stay_wide_and_the_population_grows():
    optimizer, batches = fastevo.Optimizer([(-5, 5)] * 2, noisy=True, max_evals=2500, rng=0), []
    rng = np.random.default_rng(0)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(((points - 1) ** 2).sum(axis=1) + 0.1 * rng.normal(size=len(points)))
        if len(np.unique(points[:, 0])) > 8:
            batches.append(points)
    assert max(map(len, batches[-4:])) > 35
    assert 0.05 < batches[-2].std(axis=0).mean() < 1
    assert ((optimizer.result.x - 1) ** 2).sum() < 0.003


def test_many_variables_have_no_model_but_still_descend():
    rng = np.random.default_rng(0)
    box = [(-5, 5)] * 160
    result = fastevo.minimize(
        lambda x: x @ x + rng.normal(), box, noisy=True, max_evals=2000, rng=0
    )
    assert result.x @ result.x < 250
