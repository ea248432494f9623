import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize

import fastevo

BOUNDS = [(-3, 3), (-3, 3)]


def bowl(x, centre=1.0):
    return float(((x - centre) ** 2).sum())


def solve(fun=bowl, x0=(2, -2), bounds=BOUNDS, options=None, **keywords):
    options = {"method": "ircga", "rng": 1, "max_evals": 3000} if options is None else options
    method = fastevo.integrations.scipy.method
    return optimize.minimize(fun, x0, bounds=bounds, method=method, options=options, **keywords)


def test_is_reached_from_the_package_without_importing_optuna():
    code = "import sys, fastevo; fastevo.integrations.scipy.method; print('optuna' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_gives_the_result_of_minimize_in_scipys_form():
    found = solve()
    ours = fastevo.minimize(bowl, BOUNDS, "ircga", x0=[2, -2], rng=1, max_evals=3000)
    assert isinstance(found, optimize.OptimizeResult)
    assert (found.fun, found.nfev, found.nit) == (ours.fun, ours.nfev, ours.nit)
    np.testing.assert_array_equal(found.x, ours.x)
    assert (found.success, found.status) == (True, 0)
    assert ours.message in str(found)


def test_needs_no_options():
    assert solve(options={}).fun < 1e-10


@pytest.mark.parametrize(
    "bounds",
    [optimize.Bounds(-3, 3), [(-3, 3)], np.array([[-3, 3]]), (-3, 3), np.array(BOUNDS)],
)
def test_forms_of_bounds(bounds):
    np.testing.assert_array_equal(solve(bounds=bounds).x, solve().x)


@pytest.mark.parametrize(("bounds", "least"), [(None, -7), ([(None, 3)], -7), ([(-2, None)], -2)])
def test_sides_may_be_open(bounds, least):
    found = solve(args=(-7,), bounds=bounds, options={"rng": 1, "max_evals": 1000})
    np.testing.assert_allclose(found.x, least, atol=1e-5)


@pytest.mark.parametrize(("integrality", "first"), [(None, [3, -0.6]), ([1, 1], [3, -1])])
def test_a_start_is_moved_onto_the_nearest_point(integrality, first):
    seen = []
    options = {"max_evals": 1, "integrality": integrality}
    solve(lambda x: seen.append(x.tolist()) or 0.0, x0=[8, -0.6], options=options)
    assert seen == [first]


def test_basinhopping_may_hop_out_of_the_bounds():
    local = {"method": fastevo.integrations.scipy.method, "bounds": BOUNDS, "args": (5,)}
    local["options"] = {"method": "ircga", "rng": 1, "max_evals": 300}
    found = optimize.basinhopping(
        bowl, [2, 2], niter=2, take_step=lambda x: x + 1, minimizer_kwargs=local
    )
    np.testing.assert_allclose(found.x, 3)


def test_threads_get_their_own_values_with_jac_true(tmp_path):
    def with_gradient(x):
        time.sleep(0.0005)
        return bowl(x), 2 * (x - 1)

    options = {"method": "ircga", "rng": 1, "max_evals": 500, "integrality": True}
    with ThreadPoolExecutor(8) as pool:
        options |= {"workers": pool, "checkpoint": tmp_path / "run", "polish": False}
        solve(with_gradient, bounds=(-30, 30), jac=True, options=options)
    stored = fastevo.read_checkpoint(tmp_path / "run")
    np.testing.assert_array_equal(stored.fun, [bowl(x) for x in stored.x])


def test_args_derivatives_and_tol():
    def with_gradient(x, centre):
        return bowl(x, centre), 2 * (x - centre)

    found = solve(with_gradient, args=(-0.5,), jac=True, tol=1e-3)
    np.testing.assert_allclose(found.x, -0.5, atol=1e-5)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (1,)},
        [{"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: np.ones(2)}],
        optimize.LinearConstraint([[1, 1], [1, 0]], ub=[1, 2]),
        (optimize.NonlinearConstraint(lambda x: x @ x, 0, 0.5),),
        {"sum": {"type": "ineq", "fun": lambda x: 1 - x.sum(), "name": "sum"}}.values(),
        [{"type": "ineq", "fun": lambda x, s=s: s * (x.sum() - 1)} for s in (1, -1)],
    ],
)
def test_forms_of_constraints(constraints):
    found = solve(constraints=constraints)
    assert found.success
    np.testing.assert_allclose(found.x, 0.5, atol=1e-3)


def test_nothing_feasible_is_a_failure():
    found = solve(constraints={"type": "ineq", "fun": lambda x: x[0] - 4})
    assert (found.success, found.status) == (False, 1)
    assert found.maxcv == pytest.approx(1, abs=1e-3)


def test_forms_of_callback():
    points, results, states = [], [], []
    found = solve(callback=points.append)
    solve(callback=lambda intermediate_result: results.append(intermediate_result))
    solve(callback=lambda xk, state: states.append((xk, state)))
    assert len(points) == found.nit
    np.testing.assert_array_equal(points, [result.x for result in results])
    np.testing.assert_array_equal(points, [x for x, _ in states])
    assert [state.fun for _, state in states] == [bowl(x) for x in points]


def test_a_callback_stops_the_run():
    def raises(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    for callback in raises, lambda x, state: state.nit == 2:
        found = solve(callback=callback)
        assert (found.nit, found.success, found.status) == (2, False, 99)


def test_a_callback_that_returns_a_count_does_not():
    assert solve(callback=lambda x: len(x)).status == 0


def test_scipys_names_for_options():
    options = {"method": "ircga", "seed": 1, "disp": 0}
    assert solve(options=options | {"maxiter": 3}).nit == 3
    np.testing.assert_array_equal(solve(options=options | {"maxfev": 3000}).x, solve().x)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"bounds": [(3, -3), (-3, 3)]}, ValueError, "reversed"),
        ({"options": {"max_eval": 5}}, TypeError, "Did you mean 'max_evals'"),
        ({"options": {"maxfev": 5, "max_evals": 6}}, TypeError, "max_evals twice"),
        ({"callback": 3}, TypeError, "callback must be"),
    ],
)
def test_bad_arguments(keywords, error, message):
    with pytest.raises(error, match=message):
        solve(**keywords)
