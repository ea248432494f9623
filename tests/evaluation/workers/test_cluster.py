"""A real Dask cluster, on the loopback interface."""

import multiprocessing
import os
import signal
import threading

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_client

import fastevo

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60, "protocol": "tcp"}
LOCAL["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # its HTTP server, not a dashboard


def run(fun=lambda x, *_: ((x - 1) ** 2).sum(), **options):
    method = fastevo.IRCGA(population=10)
    return fastevo.minimize(fun, [(-5, 5)] * 2, method, **{"max_evals": 30, "rng": 1} | options)


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_large_args_reach_each_worker_once(client, tmp_path):
    log = tmp_path / "arrivals"

    class Large:
        def __getstate__(self):
            return np.ones(100_000)

        def __setstate__(self, state):
            with open(log, "a") as file:
                print(os.getpid(), file=file)

    assert run(args=(Large(),), workers=client).fun == run().fun
    arrivals = log.read_text().split()
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2


def test_an_asynchronous_run(client):
    result = run(workers=client, asynchronous=True)
    assert (result.nfev, result.fun) == (30, ((result.x - 1) ** 2).sum())


def test_a_timeout_needs_a_program(client):
    with pytest.raises(ValueError, match="timeout"):
        run(workers=client, timeout=1)
    with pytest.raises(TimeoutError):
        run(fastevo.Command(["sleep", "1000"]), workers=client, timeout=0.2, max_evals=1)


def test_a_pool_inside_the_objective_is_told_the_way_out(client):
    with pytest.raises(AssertionError, match="daemon=False"):
        run(lambda x: multiprocessing.Pool(1), workers=client)


def test_runs_inside_tasks_that_fill_the_cluster(client):
    def inner(own):
        options = {"workers": 2 if own else get_client(), "max_evals": 5, "rng": 1}
        return fastevo.minimize(lambda x: x[0], [(0, 1)], "ircga", **options).nfev

    futures = client.map(inner, [False, False, True], pure=False)
    assert [future.result(120) for future in futures] == [5, 5, 5]


def test_a_point_that_kills_workers_fails_alone(client):
    starts = [[0, 0], [5, 5], [1, 2], [2, 1], [1, 1], [3, 3]]
    options = {"x0": starts, "max_evals": 6, "on_error": "worst"}
    with pytest.warns(UserWarning, match="exited with code 3"):
        result = run(lambda x: os._exit(3) if x[0] == 5 else x @ x, workers=client, **options)
    assert (result.nfev, result.nfail, result.fun) == (6, 1, 0)


def test_a_killed_worker_changes_nothing(client):
    def kill_one(so_far):
        if so_far.nit == 2:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

    client.wait_for_workers(2)
    result = run(workers=client.get_executor(), callback=kill_one)
    assert np.array_equal(result.population, run().population)


def test_a_run_waits_while_there_are_no_workers(monkeypatch):
    """The workers are threads here, and are made to ask for the objective as processes do."""

    class Unlisted(dict):
        def get(self, token):
            return None

    monkeypatch.setattr("fastevo.evaluation.workers.worker.ORIGINALS", Unlisted())
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client._timeout, back = 0.2, threading.Timer(1, cluster.scale, [1])

        def go_away(so_far):
            if so_far.nit == 2:
                cluster.scale(0)
                cluster.sync(cluster._correct_state)
                back.start()

        assert run(args=(np.ones(100_000),), workers=client, callback=go_away).fun == run().fun
