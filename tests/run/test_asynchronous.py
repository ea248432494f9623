"""Runs with many evaluations under way, on a simulated clock."""

import numpy as np
import pytest
from scipy.optimize import rosen

import fastevo

BOX = [(-4, 5)] * 4


def bowl(x):
    return float(np.sum((x - [1.2, -2.7, 0.6, 3.1]) ** 2))


def solve(fun=bowl, bounds=BOX, method="auto", **options):
    return fastevo.minimize(fun, bounds, method, **{"asynchronous": True, "rng": 1} | options)


def test_stragglers_leave_no_worker_idle(method, simulated_workers, spy):
    workers, fun = simulated_workers(16, stragglers=0.03), spy(bowl)
    result = solve(fun, method=method, max_evals=2000)
    assert workers.utilisation > 0.85
    assert result.nfev == len(fun.calls) == 2000
    assert result.fun == min(map(bowl, fun.points)) == bowl(result.x) < 1e-4
    assert ((fun.points >= -4) & (fun.points <= 5)).all()


def test_without_the_keyword_workers_wait_and_change_nothing(simulated_workers):
    serial = solve(max_evals=400, asynchronous=False)
    workers = simulated_workers(16, stragglers=0.03)
    result = solve(max_evals=400, asynchronous=False)
    assert workers.utilisation < 0.5
    assert result.x.tolist() == serial.x.tolist()


def test_a_count_limits_what_is_under_way(simulated_workers):
    workers = simulated_workers(16)
    solve(max_evals=400, asynchronous=4)
    assert workers.utilisation == pytest.approx(4 / 16, abs=0.01)


def test_spare_workers_shorten_a_descent(simulated_workers):
    times = []
    for asynchronous in False, True:
        times.append(0)
        for seed in range(3):
            workers = simulated_workers(32)
            result = solve(
                lambda x: rosen(x[:3]) + 1e4 * (x[3] - x[0]) ** 2,
                max_evals=20_000, target=1e-8, asynchronous=asynchronous, rng=seed,
            )  # fmt: skip
            assert result.stop == "target"
            times[-1] += workers.now
    assert times[1] < 0.7 * times[0]


def test_spare_workers_shorten_a_scan(simulated_workers):
    def rastrigin(x):
        z = x - [1.2, -2.7, 0.6, 3.1]
        return float(np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z)))

    workers = simulated_workers(16)
    result = solve(rastrigin, max_evals=1600, target=1e-8)
    assert (result.stop, result.details["found_by"]) == ("target", "scans")
    assert workers.now < 60


def test_constraints_and_integers(method, simulated_workers, spy):
    simulated_workers(8)
    result = solve(
        fun := spy(bowl), method=method, max_evals=1500,
        constraints=lambda x: x[0] - 1, integrality=[False, True, False, False],
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(0.13, abs=1e-3)
    assert (fun.points[:, 1] % 1 == 0).all()


def test_more_workers_than_evaluations(method, simulated_workers):
    simulated_workers(1000)
    assert solve(method=method, max_evals=300).nfev == 300


def test_a_finite_space_is_visited_once(simulated_workers, spy):
    simulated_workers(8)
    fun = spy(lambda x: float(x @ x))
    result = solve(fun, [fastevo.Integer(0, 4), fastevo.Integer(0, 5)], max_evals=100)
    assert (result.stop, len(fun.calls), len(np.unique(fun.points, axis=0))) == (
        "exhausted",
        30,
        30,
    )


@pytest.mark.parametrize(
    ("rule", "value"), [("max_generations", 5), ("patience", 200), ("target", 1e-3)]
)
def test_stop_rules(method, simulated_workers, rule, value):
    simulated_workers(8)
    result = solve(lambda x: round(bowl(x), 3), method=method, **{rule: value})
    assert result.stop == rule


@pytest.mark.parametrize("value", [0, -1, 2.5, "yes"])
def test_a_bad_count_is_refused(value, spy):
    with pytest.raises((TypeError, ValueError), match="asynchronous"):
        solve(fun := spy(bowl), asynchronous=value)
    assert not fun.calls
