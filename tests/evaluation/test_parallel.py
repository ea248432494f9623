import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import fastevo

BOX = [(-5, 5)] * 2


def run(fun=lambda x: ((x - 1) ** 2).sum(axis=-1), method="ircga", **options):
    return fastevo.minimize(fun, BOX, method, **{"max_evals": 500, "rng": 1} | options)


def same(a, b):
    return a.nfev == b.nfev and (a.x == b.x).all() and np.array_equal(a.population, b.population)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_workers_do_not_change_the_result(method, processes):
    options = {"method": method, "constraints": lambda x: 2 - x[..., 0], "max_evals": 800}
    alone = run(**options)
    with ThreadPoolExecutor(3) as threads:
        for workers in 2, threads, processes:
            assert same(run(workers=workers, **options), alone)
    assert same(run(workers=processes, batch=True, **options), alone)


def test_a_catalogue_problem_runs_on_threads():
    problem = fastevo.problems.get("g07")
    results = [
        fastevo.minimize(problem, method="ircga", max_evals=3000, rng=1, workers=workers)
        for workers in (1, -1)
    ]
    assert same(*results)


def test_threads_share_what_cannot_be_pickled():
    lock, calls = threading.Lock(), []

    def fun(x):
        with lock:
            calls.append(x)
        return x[0]

    with ThreadPoolExecutor(2) as threads:
        assert run(fun, workers=threads).nfev == len(calls)
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        run(fun, workers=2)


@pytest.mark.parametrize("kind", ["own", "processes", "client"])
def test_args_reach_each_worker_once(kind, request, tmp_path):
    log = tmp_path / "arrivals"

    class Large:
        def __getstate__(self):
            return np.ones(100_000)

        def __setstate__(self, state):
            with open(log, "a") as file:
                print(os.getpid(), file=file)

    workers = 2 if kind == "own" else request.getfixturevalue(kind)
    run(lambda x, large: x[0], args=(Large(),), workers=workers)
    arrivals = log.read_text().split()
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2


@pytest.mark.filterwarnings("ignore:an evaluation failed")
def test_an_exception_crosses_processes_with_its_own_type(processes):
    class SolverError(Exception):
        def __init__(self, code, hint):
            super().__init__(f"code {code}: {hint}")
            self.code = code

    def fragile(x):
        if x[0] > 4:
            raise SolverError(7, "diverged")
        return x[1]

    with pytest.raises(SolverError, match="code 7: diverged") as caught:
        run(fragile, workers=processes)
    assert (caught.value.code, caught.value.partial_result.stop) == (7, "error")
    assert caught.value.point[0] > 4
    assert "in fragile" in str(caught.value.__cause__)
    assert same(run(fragile, workers=processes, on_error="worst"), run(fragile, on_error="worst"))


def test_a_dead_worker_is_reported():
    with pytest.raises(BrokenExecutor, match="a worker died") as caught:
        run(lambda x: os._exit(1) if x[0] > 4 else x[1], workers=2)
    assert caught.value.partial_result.stop == "error"


@pytest.mark.parametrize("workers", [1, 2])
def test_no_evaluation_starts_after_max_time(workers):
    starts = []

    def slow(x):
        starts.append(time.monotonic())
        time.sleep(0.4 if len(starts) > 20 else 0)
        return x[0]

    with ThreadPoolExecutor(2) as threads:
        result = run(slow, max_time=0.3, workers=1 if workers == 1 else threads)
    assert result.stop == "max_time"
    assert result.nfev == len(starts) <= 20 + workers


def test_a_run_evaluates_something_however_short_its_time(processes):
    for workers in 1, processes:
        assert run(max_time=1e-9, workers=workers).nfev == 1


def test_dask_survives_a_killed_worker(client):
    def kill_one(so_far):
        if so_far.nit == 2:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

    assert same(run(workers=client.get_executor(), callback=kill_one), run())
