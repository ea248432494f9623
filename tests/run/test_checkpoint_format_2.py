"""Names, residuals, failures and asynchronous runs in a checkpoint, and reading a live one."""

import shutil
import sqlite3
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import fastevo
from fastevo import Choice, Integer, Real

VERSION_2 = Path(__file__).parents[1] / "data" / "checkpoint-v2.sqlite"
SPACE = {
    "rate": Real(1e-3, 1, log=True),
    "depth": Integer(1, 5),
    "kind": Choice(["tree", "=forest; 2"]),
}
BOX = [(-5, 5)] * 2


def misfit(p):
    if p["depth"] == 5:
        raise ValueError("too deep")
    return [p["rate"] - 0.1, p["depth"] - 2, float(p["kind"] == "tree")]


def bowl(x):
    return float(((x - 1) ** 2).sum())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.sqlite"


def test_the_sample_opens_whole_and_resumes(path):
    shutil.copy(VERSION_2, path)
    stored = fastevo.read_checkpoint(path)
    table, failed = stored.columns(), stored.x[:, 1] == 5
    assert list(table) == ["rate", "depth", "kind", "fun", "constraint0", "failure"]
    assert len(failed) == 40 and set(table["kind"]) == {"tree", "=forest; 2"}
    assert sorted(stored.failures) == np.flatnonzero(failed).tolist() != []
    assert set(table["failure"][failed]) == {"ValueError: too deep"}
    np.testing.assert_allclose((stored.residuals[~failed] ** 2).sum(axis=1), stored.fun[~failed])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the run no longer asks")
        result = fastevo.minimize(
            misfit, SPACE, "ircga", residuals=True, constraints=lambda p: p["rate"] - 0.5,
            max_evals=400, on_error="worst", checkpoint=path,
        )  # fmt: skip
    assert result.nfev == 400 and result.fun < np.nanmin(stored.fun)
    assert result.nfail == len(fastevo.read_checkpoint(path).failures) >= failed.sum()
    assert "resumed from a checkpoint of 40 evaluations" in result.message


def test_other_options_of_a_choice_are_another_problem(path):
    fastevo.minimize(lambda p: 0.0, SPACE, max_evals=5, checkpoint=path)
    with pytest.raises(fastevo.CheckpointError, match="variables"):
        fastevo.minimize(lambda p: 0.0, SPACE | {"kind": Choice(["a", "b"])}, checkpoint=path)


@pytest.mark.parametrize("workers", [1, 20])
def test_an_asynchronous_run_resumes_with_any_workers(path, method, simulated_workers, workers):
    def stop_once(x):
        calls.append(x)
        if len(calls) == 60:
            raise KeyboardInterrupt
        return bowl(x)

    calls, options = [], {"max_evals": 120, "asynchronous": True, "checkpoint": path}
    simulated_workers(8, stragglers=0.05)
    with pytest.raises(KeyboardInterrupt):
        fastevo.minimize(stop_once, BOX, method, rng=1, **options)
    before = fastevo.read_checkpoint(path)
    simulated_workers(workers)
    result = fastevo.minimize(stop_once, BOX, method, **options)
    after = fastevo.read_checkpoint(path)
    assert result.nfev == len(after.x) == 120 and len(calls) <= 120 + 8 + 1
    assert set(before.fun) <= set(after.fun) and result.fun == after.fun.min()


KILLED = """
import os, threading, time
from concurrent.futures import ThreadPoolExecutor
import fastevo

lock, calls = threading.Lock(), []

def fun(x):
    with lock:
        calls.append(x)
        count = len(calls)
    if count == 104:
        print(flush=True)
    time.sleep(600 if count > 100 else 0.001)
    return float(((x - 1) ** 2).sum())

fastevo.minimize(
    fun, [(-5, 5)] * 2, max_evals=200, checkpoint="run.sqlite", asynchronous=True,
    workers=ThreadPoolExecutor(4),
)
"""


def test_kill_9_loses_only_what_was_under_way(path):
    command = [sys.executable, "-c", KILLED]
    with subprocess.Popen(command, cwd=path.parent, stdout=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            live = fastevo.read_checkpoint(path)
        finally:
            child.kill()
    assert len(live.x) == len(fastevo.read_checkpoint(path).x) == 100
    assert fastevo.minimize(bowl, BOX, max_evals=200, checkpoint=path).nfev == 200


def test_a_changed_data_file_is_noticed(path, tmp_path):
    data = tmp_path / "data.txt"

    def fit(x):
        return float(((x - np.loadtxt(data)) ** 2).sum())

    data.write_text("1 2")
    first = fastevo.minimize(fit, BOX, max_evals=100, checkpoint=path)
    assert fastevo.minimize(fit, BOX, max_evals=100, checkpoint=path).fun == first.fun
    data.write_text("3 -1")
    with pytest.raises(fastevo.CheckpointError, match="objective has changed"):
        fastevo.minimize(fit, BOX, max_evals=100, checkpoint=path)


def test_copying_a_live_checkpoint_keeps_its_lock(path):
    second = f"import fastevo; fastevo.Optimizer({BOX}, checkpoint={str(path)!r})"
    with fastevo.Optimizer(BOX, rng=1, checkpoint=path) as optimizer:
        optimizer.tell([bowl(x) for x in optimizer.ask()])
        backup = shutil.copy(path, path.with_suffix(".bak"))
        other = subprocess.run([sys.executable, "-c", second], capture_output=True, text=True)
        assert "in use by another run" in other.stderr
    assert len(fastevo.read_checkpoint(backup).x) == optimizer.result.nfev


def test_sqlite_gets_keywords_alone(path, monkeypatch):
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda name, **options: connect(name, **options))
    assert fastevo.minimize(bowl, BOX, max_evals=5, checkpoint=path).nfev == 5


@pytest.mark.parametrize("place", ["sqlite3.connect", "fastevo.run.checkpoint.journal.decode"])
@pytest.mark.parametrize("bug", [TypeError, ValueError, sqlite3.ProgrammingError])
def test_a_bug_is_not_blamed_on_the_file(path, monkeypatch, place, bug):
    def broken(*_, **__):
        raise bug("a bug")

    fastevo.minimize(bowl, BOX, max_evals=5, checkpoint=path)
    monkeypatch.setattr(place, broken)
    with pytest.raises(bug, match=r"^a bug$"):
        fastevo.read_checkpoint(path)
