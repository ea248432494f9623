import contextlib
import dataclasses
import json
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fastevo
from fastevo.algorithms import registry

BOX = [(-5, 5)] * 2
VERSION_1 = Path(__file__).parents[1] / "data" / "checkpoint-v1.sqlite"


def sphere(x):
    return 1 + ((x - 1) ** 2).sum(axis=-1)


class Counted(threading.local):
    """The sphere, with a tally. It cannot be pickled, so all its instances look the same."""

    def __init__(self, last=None):
        self.calls, self.last = [], last

    def __call__(self, x):
        if len(self.calls) == self.last:
            raise KeyboardInterrupt
        self.calls.append(x)
        return sphere(x)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run 1?.sqlite"


def run(path, fun=sphere, entry=fastevo.minimize, **options):
    defaults = {"bounds": BOX, "method": "ircga", "max_evals": 900, "rng": 1}
    return entry(fun, checkpoint=path, **defaults | options)


def assert_same(a, b):
    assert (a.nfev, a.nit, a.stop) == (b.nfev, b.nit, b.stop)
    for name in "x", "fun", "population":
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
    np.testing.assert_equal(dict(a.history), dict(b.history))


@pytest.mark.parametrize("entry", ["minimize", "find_optima"])
def test_a_broken_run_ends_as_an_unbroken_one(path, method, entry):
    options = {"method": method, "entry": getattr(fastevo, entry), "constraints": lambda x: -x}
    calls = []
    for last in 0, 37, 400, 440:
        with pytest.raises(KeyboardInterrupt):
            run(path, fun := Counted(last), **options)
        calls += fun.calls
    resumed = run(path, fun := Counted(), **options)
    assert_same(resumed, run(None, whole := Counted(), **options))
    np.testing.assert_array_equal(calls + fun.calls, whole.calls)
    stored = fastevo.read_checkpoint(path)
    np.testing.assert_array_equal(stored.x, whole.calls)
    np.testing.assert_array_equal(stored.fun, sphere(stored.x))
    np.testing.assert_array_equal(stored.constraints, -stored.x)


def test_a_finished_run_goes_on_under_larger_budgets(path, method):
    spent, best = 0, np.inf
    for budget in 1, 333, 333, 1000, 1700:
        result = run(path, fun := Counted(), method=method, max_evals=budget)
        assert (result.nfev, len(fun.calls)) == (budget, budget - spent)
        assert result.fun <= best
        spent, best = budget, result.fun
    assert run(path, Counted(0), method=method, max_evals=10).fun == best


def test_other_stop_rules_grow_too(path):
    assert run(path, max_evals=None, max_generations=2).nit == 2
    assert run(path, max_evals=None, max_generations=4).nit == 4
    timed = run(path, max_evals=None, max_time=0.2)
    assert run(path, max_evals=None, max_time=0.2).nfev == timed.nfev
    assert run(path, max_evals=timed.nfev + 5).nfev == timed.nfev + 5


def test_the_callback_sees_new_generations_alone(path):
    run(path, callback=lambda so_far: so_far.nit == 2, max_evals=3000)
    seen = []
    run(path, callback=lambda so_far: seen.append(so_far.nit), max_evals=3000)
    assert seen[:2] == [2, 3]


def test_an_optimizer_resumes(path, method):
    for rounds in 2, 1, 10**9:
        optimizer = fastevo.Optimizer(BOX, method, max_evals=900, rng=1, checkpoint=path)
        while rounds and not optimizer.done:
            optimizer.tell(sphere(optimizer.ask()))
            rounds -= 1
        result = optimizer.result
        del optimizer
    assert_same(result, run(None, method=method))


def test_workers_store_what_ends_out_of_order(path):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == 5:
            while len(calls) < 15:
                time.sleep(0.01)
            raise OSError
        return sphere(x)

    with ThreadPoolExecutor(2) as threads, pytest.raises(OSError):
        run(path, fun, workers=threads)
    assert len(fastevo.read_checkpoint(path).x) >= 10
    assert_same(run(path), run(None))


KILLED = """
import json, os, sys, time
import fastevo

def fun(x):
    with open("calls", "a") as log:
        print(x.tolist(), file=log)
    if os.path.getsize("calls") > 20_000 and os.path.exists("hang"):
        time.sleep(1)
        print(flush=True)
        time.sleep(600)
    return float(((x - 1) ** 2).sum())

result = fastevo.minimize(fun, [(-5, 5)] * 2, "ircga", max_evals=1500, checkpoint="run.sqlite")
print(json.dumps(result.x.tolist()))
"""


def test_kill_9_repeats_only_the_evaluation_in_flight(tmp_path):
    command = [sys.executable, "-c", KILLED]
    (tmp_path / "hang").touch()
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            with pytest.raises(fastevo.CheckpointError, match="in use"):
                run(tmp_path / "run.sqlite")
        finally:
            child.kill()
    (tmp_path / "hang").unlink()
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert done.stderr == b""
    assert (
        len((tmp_path / "calls").read_text().splitlines()) == 1502
    )  # and one to check what it reads
    stored = fastevo.read_checkpoint(tmp_path / "run.sqlite")
    assert json.loads(done.stdout) == stored.x[stored.fun.argmin()].tolist()


def test_a_full_disk_keeps_what_was_stored(path):
    script = f"""
import resource, fastevo
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, resource.RLIM_INFINITY))
try:
    fastevo.minimize(lambda x: 1 + ((x - 1) ** 2).sum(), {BOX}, "ircga", rng=1, max_evals=20_000,
                     checkpoint={str(path)!r})
except fastevo.CheckpointError as error:
    print(error, error.partial_result.stop)
"""
    run(path)
    message = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "disk is full" in message
    assert len(fastevo.read_checkpoint(path).x) >= 900
    assert run(path, max_evals=6000).nfev == 6000


@contextlib.contextmanager
def refused(path, words):
    before = path.read_bytes()
    with pytest.raises(fastevo.CheckpointError, match=words):
        yield
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": [(-5, 6)] * 2}, "bounds"),
        ({"bounds": [(-5, 5)] * 3}, "bounds"),
        ({"method": "immune"}, "method"),
        ({"method": fastevo.IRCGA(population=44)}, "settings"),
        ({"rng": 2}, "rng"),
        ({"x0": [0, 0]}, "x0"),
        ({"integrality": True}, "integrality"),
        ({"entry": fastevo.maximize}, "maximize"),
        ({"entry": fastevo.find_optima}, "find_optima"),
        ({"fun": lambda x: sphere(x + 1)}, "other values"),
        ({"fun": fastevo.problems.get("ackley", dim=2)}, "other values"),
        ({"constraints": lambda x: x[0]}, "other values"),
    ],
)
def test_another_problem_is_refused(path, options, words):
    run(path)
    with refused(path, f"another problem.*{words}"):
        run(path, **options)


def test_other_data_is_another_problem(path):
    def shifted(x, by):
        return sphere(x - by)

    run(path, shifted, args=(np.zeros(2),))
    with refused(path, "another problem"):
        run(path, shifted, args=(np.ones(2),))


def test_data_in_an_object_counts_too(path):
    @dataclasses.dataclass(slots=True)
    class Shifted:
        by: float

        def __call__(self, x):
            return sphere(x - self.by)

    run(path, Shifted(0))
    with refused(path, "another problem"):
        run(path, Shifted(1))


def test_an_objective_with_a_tally_repeats_nothing(path, spy):
    fun = spy(sphere)
    for budget in 100, 100, 300:
        run(path, fun, max_evals=budget)
        assert len(fun.calls) == budget


def test_an_edited_or_noisy_objective_resumes(path):
    run(path)
    assert run(path, lambda x: float(sphere(x)), max_evals=1000).nfev == 1000
    noise = np.random.default_rng(0)
    assert run(path, lambda x: sphere(x) + noise.random(), max_evals=1100).nfev == 1100


@pytest.mark.parametrize("content", [b"\n", b"x,y\n1,2\n", bytes(range(256)) * 40, None])
def test_a_file_that_is_no_checkpoint_is_refused(path, content):
    if content is None:
        with contextlib.closing(sqlite3.connect(path)) as other:
            other.execute("CREATE TABLE run (header)")
    else:
        path.write_bytes(content)
    for use in run, fastevo.read_checkpoint:
        with refused(path, "not a fastevo checkpoint"):
            use(path)


def test_paths_that_cannot_hold_a_checkpoint(tmp_path):
    with pytest.raises(fastevo.CheckpointError, match="not a file"):
        run(tmp_path)
    with pytest.raises(fastevo.CheckpointError, match="does not exist"):
        run(tmp_path / "missing" / "run.sqlite")
    with pytest.raises(fastevo.CheckpointError, match="does not exist"):
        fastevo.read_checkpoint(tmp_path / "run.sqlite")
    (tmp_path / "empty").touch()
    assert run(tmp_path / "empty").nfev == 900


def test_damage_is_refused_or_harmless(path):
    expected, whole, rng = run(path), path.read_bytes(), np.random.default_rng(0)
    for size in len(whole) // 2, len(whole) - 100:
        path.write_bytes(whole[:size])
        with refused(path, "damaged"):
            run(path)
    refusals = 0
    for at in [*range(16, 110, 3), *rng.integers(len(whole), size=60)]:
        damaged = bytearray(whole)
        damaged[at] ^= 0x55
        path.write_bytes(damaged)
        try:
            assert_same(run(path), expected)
        except fastevo.CheckpointError:
            refusals += 1
            assert path.read_bytes() == damaged
    assert refusals > 20


@pytest.mark.parametrize(
    ("edit", "words"),
    [("DELETE FROM evaluations", "missing"), ("PRAGMA user_version = 3", "upgrade fastevo")],
)
def test_lost_rows_and_later_formats_are_refused(path, edit, words):
    run(path)
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute(edit)
    with refused(path, words):
        run(path)


def test_a_checkpoint_in_use_is_refused(path):
    with (
        fastevo.Optimizer(BOX, "ircga", rng=1, checkpoint=path),
        pytest.raises(fastevo.CheckpointError, match="in use"),
    ):
        run(path)
    assert run(path).nfev == 900


def test_a_replay_that_diverges_goes_on_from_the_best_points(path, monkeypatch):
    first, search = run(path, max_evals=500), registry.search

    def tuned(task, settings):
        task.random.random()
        return search(task, settings)

    monkeypatch.setattr(registry, "search", tuned)
    with pytest.warns(RuntimeWarning, match="best of them") as caught:
        second = run(path, fun := Counted(), max_evals=800)
    assert caught[0].filename == __file__
    assert (second.nfev, len(fun.calls)) == (800, 301)  # one to check the new function
    assert second.fun <= first.fun
    assert_same(run(path, Counted(0), max_evals=800), second)
    assert len(fastevo.read_checkpoint(path).x) == 800


def test_format_version_1_opens(path):
    shutil.copy(VERSION_1, path)
    stored = fastevo.read_checkpoint(path)
    assert stored.x.shape == (250, 2)
    np.testing.assert_allclose(stored.fun, sphere(stored.x))
    np.testing.assert_allclose(stored.constraints[:, 0], 2 - stored.x[:, 0])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the run no longer asks")
        result = run(path, constraints=lambda x: 2 - x[0], max_evals=600)
    assert result.nfev == 600
    assert result.fun <= stored.fun[stored.x[:, 0] >= 2].min()
    np.testing.assert_array_equal(fastevo.read_checkpoint(path).x[:250], stored.x)
