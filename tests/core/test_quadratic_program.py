import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from fastevo._core.quadratic_program import Program, rescale


def random_program(rng, n, m):
    root = rng.normal(size=(n + 2, n))
    hessian, matrix = root.T @ root, rng.normal(size=(m, n))
    middle = matrix @ rng.integers(-1, 2, n)
    low, high = middle - rng.exponential(size=m), middle + rng.exponential(size=m)
    limits = np.append(np.full(n, -2.0), low), np.append(np.full(n, 2.0), high)
    return hessian, 10 * rng.normal(size=n), matrix, *limits


def factor(hessian):
    return np.linalg.cholesky(hessian).T.copy()


@pytest.mark.parametrize(("n", "m"), [(1, 0), (2, 5), (9, 4), (20, 30)])
def test_a_solution_meets_the_optimality_conditions(n, m):
    for seed in range(20):
        hessian, gradient, matrix, low, high = random_program(np.random.default_rng(seed), n, m)
        x, multipliers = Program(factor(hessian), matrix).solve(gradient, low, high)
        values = np.append(x, matrix @ x)
        forces = np.append(-(hessian @ x + gradient + multipliers @ matrix), multipliers)
        assert ((low - 1e-10 <= values) & (values <= high + 1e-10)).all()
        np.testing.assert_allclose(values[forces > 1e-8], high[forces > 1e-8], atol=1e-10)
        np.testing.assert_allclose(values[forces < -1e-8], low[forces < -1e-8], atol=1e-10)


def test_dependent_equalities_and_almost_no_curvature():
    rng = np.random.default_rng(0)
    matrix = np.vstack([np.kron(np.eye(4), np.ones(5)), np.kron(np.ones(4), np.eye(5))])
    totals, prices = matrix @ rng.uniform(1, 5, 20), rng.uniform(1, 9, 20)
    low, high = np.append(np.zeros(20), totals), np.append(np.full(20, np.inf), totals)
    x, _ = Program(1e-4 * np.eye(20), matrix).solve(prices, low, high)
    np.testing.assert_allclose(x, linprog(prices, A_eq=matrix, b_eq=totals).x, atol=1e-9)
    low[-1] = high[-1] = totals[-1] + 1e-3
    assert Program(np.eye(20), matrix).solve(prices, low, high) is None


@pytest.mark.parametrize("seed", range(8))
def test_integer_points_come_best_first_and_all_once(seed):
    hessian, gradient, matrix, low, high = random_program(np.random.default_rng(seed), 4, 1)
    grid = np.array(list(itertools.product(np.arange(-2.0, 3), repeat=4)))
    grid = grid[((low[4:] <= grid @ matrix.T) & (grid @ matrix.T <= high[4:])).all(axis=1)]
    expected = ((grid @ hessian / 2 + gradient) * grid).sum(axis=1)
    program, whole = Program(factor(hessian), matrix), np.ones(4, bool)
    values, points = zip(
        *program.integer_points(gradient, low, high, whole, 10**6, 10**6), strict=True
    )
    np.testing.assert_array_equal(points, grid[expected.argsort()])
    np.testing.assert_allclose(values, np.sort(expected), atol=1e-9)


def test_a_search_says_whether_it_was_complete():
    def outcome(most_nodes):
        low, high = np.array([0.0, 0, 7]), np.array([9.0, 9, 7])
        program = Program(np.eye(2), np.array([[2.0, 2.0]]))
        with pytest.raises(StopIteration) as end:
            next(program.integer_points(np.zeros(2), low, high, np.ones(2, bool), 1, most_nodes))
        return end.value.value

    assert (outcome(1), outcome(1000)) == (False, True)


def test_rescaling_divides_weights_by_their_sum():
    points = np.random.default_rng(0).uniform(0.3, 1, (5, 7))
    expected = points / points.sum(axis=1, keepdims=True)
    assert rescale(points, np.ones((1, 7)), np.append(np.zeros(7), 1), np.ones(8), np.ones(7)).all()
    np.testing.assert_allclose(points, expected, rtol=1e-13)
    beyond = np.append(np.zeros(7), 8), np.append(np.ones(7), 8)
    assert not rescale(points, np.ones((1, 7)), *beyond, np.ones(7)).any()
