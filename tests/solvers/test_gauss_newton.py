import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, lsq_linear

import fastevo
from fastevo import Integer, Real
from fastevo.solvers.gauss_newton.subproblem import Subproblem

T = np.linspace(0, 5, 20)
TRUTH = np.array([2.0, 0.4, 1.0, 3.0])
GUESS = [1.0, 0.2, 2.0, 5.0]


def decays(b):
    return b[0] * np.exp(-b[1] * T) + b[2] * np.exp(-b[3] * T)


def misses(b):
    return decays(b) - decays(TRUTH)


def fit(fun, bounds=None, method="auto", **keywords):
    keywords = {"x0": GUESS, "max_evals": 200, "rng": 1} | keywords
    with np.errstate(all="ignore"):
        return fastevo.minimize(fun, bounds, method, residuals=True, **keywords)


@pytest.fixture
def model():
    random = np.random.default_rng(0)
    return random.normal(size=(9, 4)) * [1, 10, 0.1, 1], random.normal(size=9)


@pytest.mark.parametrize("radius", [0.01, 0.5, 100])
def test_a_step_solves_the_damped_normal_equations(model, radius):
    J, r = model
    subproblem, far = Subproblem(J, np.empty((0, 4))), np.full(4, 1e3)
    p = subproblem.step(r, -far, far, radius)
    damping = subproblem.damping * np.abs(J).max() ** 2
    np.testing.assert_allclose((J.T @ J + damping * np.eye(4)) @ p, -J.T @ r, atol=1e-12)
    assert radius <= np.linalg.norm(p) <= 1.1 * radius or (radius, damping) == (100, 0)


def test_a_step_is_the_least_squares_solution_within_bounds(model):
    J, r = model
    limit = np.full(4, 0.2)
    exact = lsq_linear(J, -r, (-limit, limit), method="bvls").x
    assert (np.abs(exact) == 0.2).any()
    p = Subproblem(J, np.empty((0, 4))).step(r, -limit, limit, 100)
    np.testing.assert_allclose(p, exact, atol=1e-10)


def test_every_method_fits_a_guess_in_a_few_jacobians(method):
    result = fit(misses, [(0, 10)] * 4, method, target=1e-20, max_evals=1000)
    assert result.nfev < 120
    np.testing.assert_allclose(result.x, TRUTH)
    np.testing.assert_array_equal(result.residuals, misses(result.x))


@pytest.mark.parametrize("factor", [1e-120, 1e120])
def test_the_size_of_the_residuals_does_not_matter(factor):
    np.testing.assert_allclose(fit(lambda b: factor * misses(b)).x, TRUTH)


def test_log_scales_and_an_integer():
    bounds = [Integer(1, 9), Real(1e-6, 1e3, log=True), (None, None), Real(log=True)]
    np.testing.assert_allclose(fit(misses, bounds, max_evals=4000, target=1e-20).x, TRUTH)


def test_fewer_residuals_than_variables():
    assert fit(lambda b: [b @ b - 4, b[0] - b[1] ** 2], max_evals=100).fun < 1e-25


def test_residuals_with_six_digits():
    def printed(b):
        return [float(f"{value:g}") for value in decays(b)] - decays(TRUTH)

    np.testing.assert_allclose(fit(printed).x, TRUTH, rtol=1e-3)


def test_logarithmic_steps_follow_an_exponential_valley():
    heat = np.linspace(180, 275, 12)
    data = 5e-9 * np.exp(0.06 * heat)
    result = fit(lambda b: b[0] * np.exp(b[1] * heat) - data, x0=[1e-3, 0.01], max_evals=150)
    np.testing.assert_allclose(result.x, [5e-9, 0.06])


@pytest.mark.parametrize(
    "limit",
    [
        {"constraints": LinearConstraint([0, 0, 0, 1], 3.5, np.inf)},
        {"constraints": lambda b: 3.5**2 - b[3] * abs(b[3])},
        {"constraints": NonlinearConstraint(lambda b: b[3] ** 3, 3.5**3, 3.5**3)},
        {"fun": lambda b: misses(b) if b[3] >= 3.5 else np.full(len(T), np.nan)},
    ],
    ids=["linear", "inequality", "equality", "NaN"],
)
def test_any_kind_of_limit_gives_what_a_bound_does(limit):
    bounded = fit(misses, [(None, None)] * 3 + [(3.5, None)])
    assert bounded.x[3] == 3.5
    result = fit(**{"fun": misses} | limit)
    assert result.success
    assert result.fun == pytest.approx(bounded.fun, rel=1e-4)


def test_restarts_leave_a_local_minimum():
    def wave(b):
        return b[0] * np.sin(b[1] * T) - 2 * np.sin(4.1 * T)

    result = fit(wave, [(0, 5), (0, 6)], x0=[1, 0.7], target=1e-18, max_evals=600)
    assert (result.success, result.details["found_by"]) == (True, "gauss-newton")
