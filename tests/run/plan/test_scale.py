import numpy as np
import pytest

import fastevo
from fastevo import Integer, Real

T = np.linspace(0, 5, 30)


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def decay(p):
    curve = p[:, :1] * np.exp(-p[:, 1:2] * T) + p[:, 2:]
    return ((curve - 2 * np.exp(-1.3 * T) - 0.5) ** 2).sum(axis=1)


def rastrigin(x):
    return (x * x + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def solve(fun, bounds=None, method="auto", **keywords):
    with np.errstate(all="ignore"):
        keywords = {"target": 1e-8, "max_evals": 30_000, "rng": 1} | keywords
        return fastevo.minimize(fun, bounds, method, batch=True, **keywords)


@pytest.mark.parametrize("edge", [1e6, 1e30, np.inf])
def test_a_good_guess_is_refined_first_whatever_the_box(method, edge):
    result = solve(decay, [(-edge, edge)] * 3, method, x0=[1, 1, 0], max_evals=2000)
    assert result.success
    assert result.nfev < 200


def test_a_huge_box_without_a_guess(method):
    assert solve(rosenbrock, [(-1e8, 1e8)] * 3, method).success


def test_a_method_itself_reaches_a_far_optimum(method):
    goal = np.array([1e5, -3e5])
    result = solve(
        lambda x: np.abs(x - goal).max(axis=1), None, method, x0=[1, 1], target=100, polish=False
    )
    assert result.success


@pytest.mark.parametrize("method", ["auto", "ircga"])
@pytest.mark.parametrize("guess", [[1e-20, 1e-12, 1], [1e7, 1e7, 1e7]], ids=["tiny", "huge"])
def test_a_guess_of_the_wrong_magnitude(method, guess):
    assert solve(rosenbrock, None, method, x0=guess, max_evals=15_000).success


@pytest.mark.parametrize("method", ["auto", "mgep-fc"])
def test_restarts_widen_until_they_leave_a_basin(method):
    def two_basins(x):
        return np.minimum(1 + (x[:, 0] - 1) ** 2, ((x[:, 0] + 150) / 100) ** 2)

    assert solve(two_basins, None, method, x0=[1.0]).success


def test_a_scale_sets_the_first_steps(spy, method):
    fun = spy(lambda x: rastrigin(x - 1e9 - 1))
    solve(fun, [Real(scale=2)] * 2, method, x0=[1e9, 1e9], max_evals=200, polish=False)
    assert 1 < np.abs(fun.points[:6] - 1e9).max() < 10


def test_open_integers_and_log_scales():
    def fun(x):
        return (x[:, 0] - 1234) ** 2 + np.log(x[:, 1] / 1e-9) ** 2

    assert solve(fun, [Integer(0, None), Real(log=True)], x0=[1, 1], max_evals=2000).success


def test_a_box_of_large_numbers_is_still_searched_as_a_whole():
    assert solve(lambda x: rastrigin(x / 1e5 - [3.3, -1.4, 2.2]), [(-5e5, 5e5)] * 3).success


def test_rates_over_many_decades_in_a_linear_range():
    def fun(k):
        return (np.log(k / [4e-2, 3, 300, 2e-5]) ** 2).sum(axis=1)

    assert solve(fun, [(1e-6, 1e3)] * 4, max_evals=2000).success


def test_a_paper_keeps_its_box(spy):
    fun = spy(rosenbrock)
    solve(fun, [(-1e6, 1e6)] * 2, fastevo.IRCGA.paper(), x0=[1, 2], max_evals=50, polish=False)
    assert np.median(np.abs(fun.points)) > 1e5


def test_one_small_point_among_many_does_not_narrow_the_box():
    optimizer = fastevo.Optimizer([(-5, 5)] * 2, "ircga", rng=1)
    told = np.vstack([np.random.default_rng(0).uniform(-5, 5, (5, 2)), [1e-4, 1e-4]])
    optimizer.tell((told**2).sum(axis=1), x=told)
    assert np.median(np.abs(optimizer.ask())) > 1
