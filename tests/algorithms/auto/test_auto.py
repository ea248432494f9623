import itertools

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import fastevo
from fastevo.algorithms.auto import lineup
from fastevo.algorithms.auto.leaderboard import Leaderboard
from fastevo.algorithms.auto.portfolio import Member
from fastevo.search.combinators import best_of
from fastevo.solvers import bfgs, cma_es


def solve(fun, bounds=None, **keywords):
    return fastevo.minimize(fun, bounds, **{"batch": True, "polish": False, "rng": 1, **keywords})


@pytest.fixture
def only(monkeypatch):
    """Leaves auto some of its searches, and without `descents` no descent at all."""

    def keep(*names, descents=True):
        monkeypatch.setattr(lineup, "MEMBERS", {name: lineup.MEMBERS[name] for name in names})
        if not descents:
            monkeypatch.setattr(bfgs, "MOST_BFGS_VARIABLES", 0)

    return keep


def ellipsoid(dim, condition, rotated=True):
    rng = np.random.default_rng(dim)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0] if rotated else np.eye(dim)
    matrix, centre = turn * np.geomspace(1, condition**0.5, dim), rng.integers(-3, 4, dim)
    return lambda x: (((x - centre) @ matrix) ** 2).sum(axis=1)


def test_a_smooth_problem_takes_one_descent():
    result = solve(ellipsoid(10, 1e6), [(-5, 5)] * 10, target=1e-16, max_evals=1000)
    assert result.success
    assert result.details["found_by"] == "opening"


def test_a_separable_problem_takes_one_scan():
    result = solve(fastevo.problems.get("rastrigin", dim=20, shift=1), target=1e-8, max_evals=6000)
    assert result.success
    assert result.details["found_by"] == "scans"


@pytest.mark.parametrize("rule", [{"max_evals": 100_000}, {"max_time": 600}], ids=str)
def test_a_rotated_ripple_is_solved_with_a_budget_or_without(rule):
    problem = fastevo.problems.get("rastrigin", dim=6, shift=1, rotate=2)
    assert solve(problem, target=1e-8, **rule).nfev < 100_000


def test_the_account_covers_every_evaluation_and_search():
    result = solve(fastevo.problems.get("ackley", dim=3, shift=1), max_evals=60_000)
    spent = result.details["evaluations"]
    assert sum(spent.values()) == result.nfev
    assert [name for name in lineup.MEMBERS if not spent[name]] == ["screened-cma"]
    assert "niche-ga" not in spent


def test_the_niche_ga_joins_in_on_integers():
    rng = np.random.default_rng(1)
    weights, values = rng.integers(5, 60, (2, 30))
    best = np.zeros(500)  # by capacity, from dynamic programming
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    options = {"integrality": True, "constraints": lambda x: x @ weights - 499}
    result = solve(lambda x: -x @ values, [(0, 1)] * 30, max_evals=4000, **options)
    assert result.fun == -best[-1]
    assert result.details["evaluations"]["niche-ga"] > 0


@pytest.mark.parametrize("name", ["large-cma", "small-cma"])
def test_cma_learns_a_rotated_valley(only, name):
    only(name, descents=False)
    assert solve(ellipsoid(8, 1e6), [(-5, 5)] * 8, target=1e-10, max_evals=20_000).success


def test_diagonal_cma_learns_the_scales(only, monkeypatch):
    only("large-cma", descents=False)
    monkeypatch.setattr(cma_es, "MOST_CORRELATED", 5)
    fun = ellipsoid(30, 1e6, rotated=False)
    assert solve(fun, [(-5, 5)] * 30, target=1e-10, max_evals=15_000).success


def test_cma_converges_into_a_corner(only):
    only("large-cma", descents=False)
    assert solve(lambda x: x.sum(axis=1), [(0, 1)] * 6, target=1e-12, max_evals=4000).success


@pytest.mark.parametrize("name", ["exponential-de", "binomial-de"])
def test_differential_evolution_converges(only, name):
    only(name, descents=False)
    assert solve(ellipsoid(5, 100), [(-5, 5)] * 5, target=1e-8).success


def test_differential_evolution_meets_a_curved_equality(only):
    only("binomial-de", descents=False)
    sphere = NonlinearConstraint(lambda x: x @ x, 3, 3)
    result = solve(lambda x: x.sum(axis=1), [(-4, 5)] * 3, constraints=sphere, target=-2.999)
    assert result.success


def test_hops_walk_down_a_funnel(only):
    only("hops")
    problem = fastevo.problems.get("rastrigin", dim=5, shift=1, rotate=2)
    assert solve(problem, target=1e-8, max_evals=20_000).success


def test_the_measured_curvature_makes_a_valley_round(make_task):
    root = np.random.default_rng(0).normal(size=(4, 4))
    task = make_task(-np.ones(4), np.ones(4))
    steps = bfgs.measure(task, np.zeros(4), 0.0, bfgs.Curvature(np.eye(4), 3.0))
    with pytest.raises(StopIteration) as end:
        steps.send(((next(steps) @ root) ** 2).sum(axis=1) / 2)
    axes, unit = end.value.value
    np.testing.assert_allclose(axes @ root @ root.T @ axes.T, unit * np.eye(4), atol=1e-8)


@pytest.mark.parametrize("integrality", [[True] * 12, [True, False] * 6], ids=["all", "mixed"])
def test_integer_variables(integrality):
    result = solve(ellipsoid(12, 100), [(-30, 30)] * 12, integrality=integrality, target=1e-12)
    assert result.success


@pytest.mark.parametrize("name", ["concave-knapsack", "g07", "g10"])
def test_a_constrained_problem_takes_few_evaluations(name):
    problem = fastevo.problems.get(name)
    target = problem.optimum + 1e-6 * abs(problem.optimum)
    assert solve(problem, target=target, max_evals=5000).success


def test_the_budget_follows_success(monkeypatch):
    def sample(low):
        def take(context, turn):
            points = low + context.task.sample(10) / 2
            return best_of(points, (yield points))

        return Member(lambda: take, 1)

    monkeypatch.setattr(lineup, "MEMBERS", {"lucky": sample(0), "unlucky": sample(0.5)})
    monkeypatch.setattr(bfgs, "MOST_BFGS_VARIABLES", 0)
    ticks = itertools.count()
    result = solve(lambda x: x[:, 0] - next(ticks) * (x[:, 0] < 0.5), [(0, 1)] * 2, max_evals=1000)
    assert 100 < result.details["evaluations"]["unlucky"] < 250


def test_a_turn_that_creeps_is_paused_for_the_others(monkeypatch):
    def endless(centre):
        def take(context, turn):
            while True:
                yield np.full((10, 1), centre)

        return Member(lambda: take, 1)

    monkeypatch.setattr(lineup, "MEMBERS", {"creeping": endless(0.25), "other": endless(0.75)})
    ticks = itertools.count()
    creep = lambda x: np.where(x[:, 0] == 0.25, -1e-9 * next(ticks), 1 + x[:, 0])  # noqa: E731
    assert solve(creep, [(0, 1)], max_evals=2000).details["evaluations"]["other"] >= 400


def test_a_turn_that_converges_is_left_to_finish(monkeypatch):
    def contracting(context, turn):
        for size in 0.97 ** np.arange(100, 200):
            yield size * np.linspace(1, 2, 10)[:, None] / 1000
        ended.append(context.task.state.nfev)
        return np.ones(1), 1.0

    def other(context, turn):
        while True:
            yield np.ones((10, 1))

    ended, searches = [], {"contracting": contracting, "other": other}
    members = {name: Member(lambda take=take: take, 1) for name, take in searches.items()}
    monkeypatch.setattr(lineup, "MEMBERS", members)
    solve(lambda x: x[:, 0], [(0, 1)], max_evals=3000)
    assert ended[0] < 1010


def test_a_point_found_again_takes_no_second_place(make_task):
    task = make_task(np.zeros(1), np.ones(1))
    board = Leaderboard(task, "opening", np.array([[0.1], [0.9]]), np.array([1.0, 5.0]))
    board.enter(task, "a", np.array([0.101]), 2.0)
    assert board.scores.tolist() == [1, 5]
    board.enter(task, "a", np.array([0.101]), 0.5)
    assert board.scores.tolist() == [0.5, 5]
