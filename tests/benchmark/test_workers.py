"""Campaigns on real processes, some of which are killed."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import psutil
import pytest

from fastevo import benchmark
from fastevo.benchmark import Case, TableError

QUICK = {"max_evals": 100, "polish": False}
BOX = [(-1, 1), (-1, 1)]


def timeless(table):
    return [row._replace(seconds=None) for row in table]


def closure(centre):
    return lambda x: float(((x - centre) ** 2).sum())


def first_point(seed):
    seen = []
    case = Case(lambda x: seen.append(x[0]) or 0.0, BOX)
    benchmark.run("ircga", case, seeds=[seed], workers=1, **QUICK)
    return seen[0]


def killer(seed, unless=None):
    """A problem that kills its process in one seed's run: always, or until a file exists."""
    fatal = first_point(seed)

    def fun(x):
        if x[0] == fatal and not (unless and os.path.exists(unless)):
            if unless:
                open(unless, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    return {"p": Case(fun, BOX)}


def unharmed(seeds):
    return timeless(
        benchmark.run("ircga", {"p": Case(closure(0), BOX)}, seeds=seeds, workers=1, **QUICK)
    )


def outcomes(rows):
    return [(row.seed, row.stop, row.best and pytest.approx(row.best)) for row in rows]


def spawning():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def test_rows_do_not_depend_on_the_workers(tmp_path):
    def campaign(workers, **options):
        problems = {"g07": "g07", "mine": Case(closure(0.5), BOX, optimum=0)}
        return benchmark.run("ircga", problems, seeds=40, workers=workers, **QUICK, **options)

    expected = timeless(campaign(1))
    assert timeless(campaign(2, output=tmp_path / "runs.csv")) == expected
    assert timeless(benchmark.read(tmp_path / "runs.csv")) == expected
    for executor in ThreadPoolExecutor(3), spawning():
        with executor:
            assert timeless(campaign(executor)) == expected
            assert executor.submit(int).result() == 0  # it is still the user's


def test_only_the_run_that_kills_its_worker_fails():
    table = benchmark.run("ircga", killer(7), seeds=8, workers=2, **QUICK)
    assert outcomes(table[:7]) == outcomes(unharmed(7))
    assert table[7].stop == "failed" and "worker died" in table[7].failure
    assert not multiprocessing.active_children()


def test_a_run_whose_worker_dies_by_chance_is_made_again(tmp_path):
    table = benchmark.run("ircga", killer(2, tmp_path / "dead"), seeds=3, workers=2, **QUICK)
    assert (tmp_path / "dead").exists()
    assert outcomes(table) == outcomes(unharmed(3))


def test_a_broken_executor_of_the_users_is_an_error_that_keeps_the_rows(tmp_path):
    path = tmp_path / "runs.csv"
    with spawning() as executor, pytest.raises(BrokenExecutor, match="rows so far are safe"):
        benchmark.run("ircga", killer(2), seeds=3, workers=executor, output=path, **QUICK)
    assert outcomes(benchmark.read(path)) == outcomes(unharmed(2))


def test_a_dask_cluster_loses_a_worker_and_no_row(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        problem, path = killer(5, tmp_path / "dead"), tmp_path / "runs.csv"
        executor = client.get_executor()
        benchmark.run("ircga", problem, seeds=12, workers=executor, output=path, **QUICK)
    assert (tmp_path / "dead").exists()
    assert outcomes(benchmark.read(path)) == outcomes(unharmed(12))


CAMPAIGN = """
import os, signal, sys, time
from fastevo import benchmark

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it

def fun(x):
    if os.path.exists(path) and os.path.getsize(path) > 3000:
        open(f"{path}.{os.getpid()}.waiting", "w").close()
        time.sleep(600)
    return float(x @ x)

path = sys.argv[1]
benchmark.run(
    "ircga", {"p": (fun, [(-1, 1)] * 2)}, seeds=60, max_evals=100, polish=False, output=path,
    workers=2,
)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_campaign_resumes_with_no_row_lost_or_repeated(stop, tmp_path):
    path = tmp_path / "runs.csv"

    def resume():
        case = {"p": Case(closure(0), BOX)}
        return benchmark.run("ircga", case, seeds=60, output=path, workers=1, **QUICK)

    command = [sys.executable, "-c", CAMPAIGN, path]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as campaign:
        try:
            wait_until(lambda: any(tmp_path.glob("*.waiting")) or campaign.poll() is not None)
            with pytest.raises(TableError, match="another campaign is writing"):
                resume()
            campaign.send_signal(stop)
            campaign.wait(120)
        finally:
            campaign.kill()
    workers = [file.suffixes[-2][1:] for file in tmp_path.glob("*.waiting")]
    wait_until(lambda: not any(map(running, workers)))

    kept = benchmark.read(path)
    table = resume()
    assert 0 < len(kept) < 60 and set(kept) < set(table)
    assert outcomes(table) == outcomes(unharmed(60))
    assert list(benchmark.read(path)) == list(table)
