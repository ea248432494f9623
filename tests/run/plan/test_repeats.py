from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastevo
from fastevo import Choice, Integer, Real
from fastevo.run.plan import repeats

GRID = {"bounds": [(1, 10), (0, 2)], "integrality": True, "rng": 1}


def distance(x):
    return abs(x[:2] - [7, 1]).sum()


def distinct(fun):
    return len(np.unique(fun.points, axis=0))


@pytest.mark.parametrize(
    "more", [{}, {"x0": [7, 1]}, {"constraints": lambda x: 8 - x[0]}], ids=list
)
def test_a_small_grid_is_evaluated_once_and_the_run_ends(method, spy, more):
    result = fastevo.minimize(fun := spy(distance), method=method, max_evals=100, **GRID | more)
    assert (len(fun.calls), distinct(fun), result.nfev) == (30, 30, 30)
    assert (result.stop, result.success) == ("exhausted", True)
    assert result.x.tolist() == [8 if "constraints" in more else 7, 1]


def test_every_kind_of_discrete_variable_counts(spy):
    bounds = [Integer(1, 40, log=True), Real(0, 1, step=0.25), Choice([None, "a"]), (3.5, 3.5)]
    result = fastevo.minimize(fun := spy(distance), bounds, rng=1)
    assert (result.stop, result.nfev, distinct(fun)) == ("exhausted", 400, 400)


def test_a_large_grid_has_no_repeat(method, spy):
    fun = spy(lambda x: ((x - 3) ** 2).sum())
    result = fastevo.minimize(fun, [Integer(-9, 9)] * 4, method, max_evals=1500, rng=1)
    assert (result.stop, result.fun, distinct(fun)) == ("max_evals", 0, 1500)


def test_the_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(repeats, "MOST_POINTS", 50)
    optimizer = fastevo.Optimizer([Integer(-9, 9)] * 4, "ircga", max_evals=1500, rng=1)
    while not optimizer.done:
        optimizer.tell(((optimizer.ask() - 3) ** 2).sum(axis=1))
    assert optimizer.result.nfev == 1500
    assert len(optimizer._run.plan.repeats._memory.rows) == 50


def test_workers_that_do_not_wait_repeat_nothing(method, spy):
    with ThreadPoolExecutor(4) as threads:
        options = {"method": method, "workers": threads, "asynchronous": True} | GRID
        result = fastevo.minimize(fun := spy(distance), **options)
    assert (result.stop, len(fun.calls), distinct(fun)) == ("exhausted", 30, 30)


def test_lost_points_are_offered_again_once_nothing_else_is_left():
    optimizer = fastevo.Optimizer(**GRID)
    lost = optimizer.ask(3)
    while not optimizer.done:
        points = optimizer.ask(4)
        optimizer.tell([distance(x) for x in points], x=points)
    assert (optimizer.result.stop, optimizer.result.nfev) == ("exhausted", 30)
    assert len(lost) == 3


def test_as_published_a_method_pays_for_its_repeats():
    result = fastevo.minimize(distance, method=fastevo.IRCGA.paper(), **GRID)
    assert result.stop == "exhausted"
    assert result.nfev >= 100


def test_find_optima_sorts_out_an_exhausted_space(spy):
    fun = spy(lambda x: abs(abs(x[0] - 5) - 3) + abs(x[1] - 1))
    optima = fastevo.find_optima(fun, **GRID)
    assert (optima.stop, len(fun.calls)) == ("exhausted", 30)
    assert sorted(optima.x.tolist()) == [[2, 1], [8, 1]]
