import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, milp

import fastevo
from fastevo import Choice, Integer
from fastevo.search import integers
from fastevo.space.box import Space


@pytest.mark.parametrize(("method", "budget"), [("auto", 800), ("ircga", 8000)])
def test_an_integer_under_an_equality(spy, method, budget):
    """Hock and Schittkowski's problem 71."""
    cost = spy(lambda x: x[0] * x[3] * x[:3].sum() + x[2])
    rules = [lambda x: 25 - x.prod(), NonlinearConstraint(lambda x: x @ x, 40, 40)]
    given = {"integrality": [1, 0, 0, 0], "constraints": rules, "max_evals": budget, "rng": 2}
    result = fastevo.minimize(cost, [(1, 5)] * 4, method, **given)
    assert result.success
    assert result.fun == pytest.approx(17.014017, abs=1e-5)
    assert set(cost.points[:, 0]) <= {1, 2, 3, 4, 5}
    assert 1 <= cost.points.min() <= cost.points.max() <= 5


@pytest.mark.parametrize("known", [True, False], ids=["known", "black box"])
def test_a_shipping_plan_in_whole_units(known):
    rng = np.random.default_rng(1)
    plan, price = rng.integers(1, 9, 30), rng.uniform(1, 10, 30)
    sums = np.vstack([np.kron(np.eye(5), np.ones(6)), np.kron(np.ones(5), np.eye(6))])
    totals = sums @ plan
    rows = LinearConstraint(sums, totals, totals)
    best = milp(price, integrality=1, bounds=Bounds(0, 40), constraints=rows).fun
    given = {"constraints": rows if known else NonlinearConstraint(sums.dot, totals, totals)}
    given |= {"integrality": True, "max_evals": 3000, "target": best + 1e-6, "rng": 1}
    assert fastevo.minimize(price.dot, [(0, 40)] * 30, **given).success


def test_a_narrow_valley_that_no_single_step_follows():
    rng = np.random.default_rng(0)
    matrix = np.linalg.qr(rng.normal(size=(6, 6)))[0] * np.geomspace(1, 100, 6)
    planted = rng.integers(-20, 21, 6)
    result = fastevo.minimize(
        lambda x: np.square((x - planted) @ matrix).sum(),
        [Integer(-30, 30)] * 6,
        max_evals=600,
        target=0,
        rng=1,
    )
    assert result.success


def test_a_curved_constraint_on_integers_alone():
    price, grid = np.array([3.0, 5, 4, 7]), np.indices([16] * 4).reshape(4, -1).T
    best = (grid @ price)[np.square(grid).sum(axis=1) <= 190].max()
    given = {"constraints": lambda x: x @ x - 190, "max_evals": 600, "target": best, "rng": 1}
    assert fastevo.maximize(price.dot, [Integer(0, 15)] * 4, **given).success


@pytest.mark.parametrize("method", ["auto", "immune"])
def test_choices_have_no_order(method):
    """Each of 6 parts has 9 options, with a random cost and weight, under a limit on the weight."""
    costs, weights = np.random.default_rng(2).uniform(1, 9, (2, 6, 9))
    parts, limit = np.arange(6), weights.min(axis=1).sum() + 6
    totals = [sum(np.ix_(*table)) for table in (costs, weights)]
    result = fastevo.minimize(
        lambda x: costs[parts, x.astype(int)].sum(),
        [Choice(range(9))] * 6,
        method,
        constraints=lambda x: weights[parts, x.astype(int)].sum() - limit,
        max_evals=1500,
        target=totals[0][totals[1] <= limit].min() + 1e-9,
        rng=1,
    )
    assert result.success


def test_points_without_values_and_an_open_side():
    def cost(x):
        return np.nan if x[0] % 7 == 3 else (x[0] - 5000) ** 2 + (x[1] - x[0] / 1000) ** 2

    result = fastevo.minimize(cost, [Integer(0, None), (0, 9)], x0=[1, 1], max_evals=1500, rng=1)
    assert result.x == pytest.approx([5000, 5], abs=1e-4)


def test_neighbours_differ_in_one_variable_and_stay_inside():
    space = Space([Integer(0, 9), Integer(0, 1), Choice(list("abcd")), (0, 1)])
    domain, x = space.domain(guesses=np.empty((0, 4))), np.array([9, 0, 1, 0.5])
    points, moved = integers.neighbours(domain, x, np.array([2, 1, 1, 0.25]))
    assert np.flatnonzero(points != x).tolist() == (4 * np.arange(len(moved)) + moved).tolist()
    found = {j: [*points[moved == j, j]] for j in range(4)}
    assert found == {0: [5, 7], 1: [1], 2: [0, 2, 3], 3: [0.25, 0.75]}


def test_a_random_move_reaches_every_option_alike(make_task):
    task = make_task(np.array([-0.5]), np.array([7.5]))
    task.integer[:] = task.domain.unordered[:] = True
    ends = 1 + integers.random_moves(task, np.ones(1), 4000).ravel()
    counts = np.delete(np.bincount(ends.astype(int)), 1)
    assert len(counts) == 7
    assert all(abs(a - b) < 140 for a, b in itertools.combinations(counts, 2))
