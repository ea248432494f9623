import gc
import threading
import warnings

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, lsq_linear

import fastevo
from fastevo.algorithms import registry
from fastevo.solvers import polish, sqp
from fastevo.solvers.scipy_bridge.callback_thread import Halt, inverted


@pytest.fixture
def polished(monkeypatch):
    """Runs the polish alone from a random point, and checks that it keeps to its allowance."""

    def run(fun, bounds, allowance=3000, rng=1, **keywords):
        def search(task, settings):
            yield task.sample(10)
            yield from polish.polish(task, allowance)
            assert task.state.nfev <= 10 + allowance
            while True:
                task.report(task.state.best_x[None], np.array([task.state.best_score]))
                yield task.state.best_x[None].copy()

        monkeypatch.setattr(registry, "search", search)
        return fastevo.minimize(
            fun, bounds, "ircga", batch=True, max_generations=1, polish=False, rng=rng, **keywords
        )

    return run


def valley(dim, condition):
    rng = np.random.default_rng(dim)
    matrix = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * np.geomspace(1, condition**0.5, dim)
    centre = rng.uniform(-2, 2, dim)
    return lambda x: (((x - centre) @ matrix) ** 2).sum(axis=1), matrix, centre


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1e280, 0), (1e-280, 0), (1, 1000)])
def test_an_ill_conditioned_valley_is_solved_at_any_scale(polished, factor, offset):
    fun, _, _ = valley(8, 1e8)
    result = polished(lambda x: factor * fun(x) + offset, [(-5, 5)] * 8)
    assert fun(result.x[None])[0] < (1e-11 if offset else 1e-15)


def test_differences_stay_clear_of_the_rounding_of_the_point(polished):
    fun, _, _ = valley(8, 1e8)
    assert np.median([polished(fun, [(-5, 5)] * 8, rng=seed).fun for seed in range(7)]) < 1e-21


def test_ranges_may_differ_by_twelve_orders(polished):
    fun, _, centre = valley(6, 1e4)
    units = np.geomspace(1e-6, 1e6, 6)
    result = polished(lambda x: fun(x / units), np.outer(units, [-5, 5]))
    np.testing.assert_allclose(result.x / units, centre, atol=1e-10)


def test_an_optimum_on_several_bounds(polished):
    fun, matrix, centre = valley(12, 1e4)
    exact = lsq_linear(matrix.T, centre @ matrix, (-1, 1), method="bvls").x
    assert 2 < np.count_nonzero(np.abs(exact) == 1) < 12
    np.testing.assert_allclose(polished(fun, [(-1, 1)] * 12).x, exact, atol=1e-5)


def test_an_optimum_beside_a_region_without_values(polished):
    def fun(x):
        return np.where(
            x[:, 0] > 1.001, np.nan, np.abs(x - 1).sum(axis=1) ** 2 + (x[:, 0] - 1) ** 2
        )

    assert polished(fun, [(-3, 3)] * 2).fun < 1e-12


def test_integers_move_too(polished):
    result = polished(
        lambda x: ((x - 0.3) ** 2).sum(axis=1), [(-90, 90), (-1, 1)], integrality=[True, False]
    )
    assert result.x == pytest.approx([0, 0.3], abs=1e-6)


@pytest.mark.parametrize("allowance", [1, 5, 9, 40])
@pytest.mark.parametrize("constraints", [(), lambda x: x[:, 0] - x[:, 1]])
def test_a_small_allowance_is_kept(polished, allowance, constraints):
    result = polished(valley(4, 1e6)[0], [(-5, 5)] * 4, allowance, constraints=constraints)
    assert result.nfev <= 10 + allowance


@pytest.mark.parametrize("dense", [True, False], ids=["sqp", "lagrangian"])
@pytest.mark.parametrize("factor", [1, 1e9])
def test_it_ends_feasible_on_active_constraints(polished, monkeypatch, dense, factor):
    monkeypatch.setattr(sqp, "MOST_SQP_VARIABLES", 3 if dense else 2)
    constraints = [
        lambda x: (x * x).sum(axis=1) - 3,
        NonlinearConstraint(lambda x: x[0] - x[1], 0, 0),
    ]
    result = polished(lambda x: factor * x.sum(axis=1), [(-4, 5)] * 3, constraints=constraints)
    assert result.maxcv == 0
    assert result.fun / factor == pytest.approx(-3, abs=1e-7)


def test_it_leaves_no_thread_and_no_warning(polished):
    threads = threading.active_count()
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        limit = NonlinearConstraint(lambda x: x[0] + x[1], 1, 1)
        polished(
            lambda x: np.where(x[:, 0] > 0.8, np.inf, -x[:, 0]), [(0, 1)] * 2, constraints=limit
        )
    assert threading.active_count() == threads


@pytest.mark.parametrize("budget", [1, 30, 500, 10**9])
def test_the_reserve_is_a_small_part_of_the_budget(make_task, budget):
    task = make_task(np.zeros(5), np.ones(5))
    task.state.max_evals = budget
    assert (budget >= 500) <= polish.reserve(task) <= min(budget / 4, 2000)


def endless(evaluate):
    points = np.zeros((1, 1))
    while True:
        points = points + evaluate(points)


def test_dropping_an_inverted_solver_ends_its_thread():
    threads, search = threading.active_count(), inverted(endless)
    next(search)
    assert search.send(np.array([2.0])).item() == 2
    assert threading.active_count() == threads + 1
    del search
    gc.collect()
    assert threading.active_count() == threads


def test_an_inverted_solver_passes_on_its_errors_but_not_halt():
    def halt(evaluate):
        raise Halt

    assert list(inverted(halt)) == []
    with pytest.raises(ZeroDivisionError):
        next(inverted(lambda evaluate: 1 / 0))
