"""Linear constraints as known data, hidden equalities, and the forms that constraints come in."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, linear_sum_assignment, linprog

import fastevo
from fastevo import Integer

SUM_TO_ONE = LinearConstraint(np.ones(5), 1, 1)


def plan_sums(sources, sinks):
    rows = np.kron(np.eye(sources), np.ones(sinks))
    return rows, np.kron(np.ones(sources), np.eye(sinks))


def test_every_evaluated_weight_vector_sums_to_one(method, spy):
    shares = np.array([0.1, 0.3, 0.05, 0.35, 0.2])
    fun = spy(lambda w: -shares @ np.log(w + 1e-300))
    result = fastevo.minimize(
        fun, [(0, 1)] * 5, method, constraints=SUM_TO_ONE, max_evals=1200, rng=1
    )
    np.testing.assert_allclose(fun.points.sum(axis=1), 1, atol=1e-11)
    np.testing.assert_allclose(result.x, shares, atol=1e-4)


def test_differences_stay_inside_at_a_corner_beside_a_black_box(spy):
    fun, cap = spy(lambda w: w @ [1, 2, 3, 4, 5]), LinearConstraint([1, 1, 0, 0, 0], ub=0.7)
    rules = [SUM_TO_ONE, lambda w: w[0] ** 2 - 0.25, cap]
    result = fastevo.minimize(fun, [(0, 1)] * 5, constraints=rules, max_evals=400, rng=1)
    np.testing.assert_allclose(result.x, [0.5, 0.2, 0.3, 0, 0], atol=1e-8)
    np.testing.assert_allclose(fun.points.sum(axis=1), 1, atol=1e-11)
    assert fun.points[:, :2].sum(axis=1).max() <= 0.7 + 1e-12


def test_a_variable_that_its_switch_holds_at_zero(spy):
    fun = spy(lambda x: x @ [1, 2, 3, 10, 2, 1] + x[:3] @ x[:3] / 10)
    rules = [
        LinearConstraint(np.hstack([np.eye(3), -9 * np.eye(3)]), ub=0),
        LinearConstraint([1, 1, 1, 0, 0, 0], 5, 5),
    ]
    bounds = [(0, 9)] * 3 + [Integer(0, 1)] * 3
    result = fastevo.minimize(fun, bounds, constraints=rules, max_evals=600, rng=1)
    np.testing.assert_allclose(result.x, [0, 5, 0, 0, 1, 0], atol=1e-9)
    assert (fun.points[:, :3] <= 9 * fun.points[:, 3:] + 1e-9).all()


def test_a_run_ends_with_the_last_integer_point_inside(spy):
    costs = np.random.default_rng(0).uniform(size=(4, 4))
    fun, rows = spy(costs.ravel().dot), LinearConstraint(np.vstack(plan_sums(4, 4)), 1, 1)
    result = fastevo.minimize(fun, [Integer(0, 1)] * 16, constraints=rows, max_evals=3000, rng=1)
    assert (result.stop, result.success) == ("exhausted", True)
    assert result.fun == pytest.approx(costs[linear_sum_assignment(costs)].sum())
    assert (fun.points @ rows.A.T == 1).all(axis=1).sum() == 24
    assert result.nfev < 2 * 24


@pytest.mark.parametrize(
    ("constraints", "sentence"),
    [
        (LinearConstraint([2, 4], 7, 7), "No integer point within the bounds can meet"),
        (LinearConstraint([1, 1], 999), "No point within the bounds can meet"),
        (NonlinearConstraint(lambda x: x @ x, 3, 3), "no integer point meets"),
    ],
)
def test_constraints_that_no_integer_point_meets(constraints, sentence):
    bounds = [Integer(0, 99)] * 2
    result = fastevo.minimize(
        np.sum, bounds, "ircga", constraints=constraints, max_evals=300, rng=1
    )
    assert not result.success
    assert sentence in result.message


@pytest.mark.parametrize(("method", "budget"), [("auto", 500), ("ircga", 2000)])
@pytest.mark.parametrize(
    "pair",
    [
        [lambda x: x @ [0.3, 0.7] - 0.1, lambda x: 0.2 - 0.6 * x[0] - 1.4 * x[1]],
        [
            {"type": "ineq", "fun": lambda x, s=s: s * np.expm1(x @ [0.3, 0.7] - 0.1)}
            for s in (1, -1)
        ],
        [LinearConstraint([0.3, 0.7], ub=0.1), LinearConstraint([0.9, 2.1], lb=0.3)],
    ],
    ids=["functions", "dicts", "linear"],
)
def test_an_equality_written_as_two_inequalities(pair, method, budget):
    given = {"constraints": pair, "max_evals": budget, "rng": 1}
    result = fastevo.minimize(lambda x: x @ x, [(-2, 3)] * 2, method, **given)
    assert result.success
    np.testing.assert_allclose(result.x, np.array([0.3, 0.7]) * 0.1 / 0.58, atol=1e-5)


def test_a_narrow_band_is_no_equality():
    band = [lambda x: x[0] - 1 - 1e-8, lambda x: 1 - x[0], LinearConstraint(np.eye(2), 1e-9, 2)]
    result = fastevo.minimize(np.sum, [(-1e3, 1e3)] * 2, constraints=band, max_evals=400, rng=1)
    assert result.success
    assert (result.x >= [1, 1e-9]).all()


def test_supplies_that_just_cover_the_demands():
    rng = np.random.default_rng(0)
    plan, price, (out, into) = rng.uniform(1, 5, 6), rng.uniform(1, 9, 6), plan_sums(2, 3)
    rules = [LinearConstraint(out, ub=out @ plan), LinearConstraint(into, lb=into @ plan)]
    result = fastevo.minimize(price.dot, [(0, 20)] * 6, constraints=rules, max_evals=300, rng=1)
    sums = np.vstack([out, into])
    assert result.success
    assert result.fun == pytest.approx(linprog(price, A_eq=sums, b_eq=sums @ plan).fun)


@pytest.mark.parametrize(
    "container", [iter, lambda rules: dict(enumerate(rules)).values(), np.array]
)
def test_any_iterable_of_dicts_with_extra_keys(container):
    rules = [{"type": "ineq", "fun": lambda x, j=j: x[j] - 1, "name": "floor"} for j in (0, 1)]
    result = fastevo.minimize(
        np.sum, [(0, 3)] * 2, constraints=container(rules), max_evals=200, rng=1
    )
    np.testing.assert_allclose(result.x, 1)
