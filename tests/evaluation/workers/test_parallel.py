import importlib
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor

import numpy as np
import pytest

import fastevo

BOX = [(-5, 5)] * 2


def run(fun=lambda x: ((x - 1) ** 2).sum(axis=-1), method="ircga", **options):
    return fastevo.minimize(fun, BOX, method, **{"max_evals": 500, "rng": 1} | options)


def same(a, b):
    return a.nfev == b.nfev and (a.x == b.x).all() and np.array_equal(a.population, b.population)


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


@pytest.mark.parametrize("kind", ["own", "processes"])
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


def test_asynchronous_workers_go_on_past_a_straggler(method):
    """The first evaluation ends only when all the others have."""
    calls, lock, rest_done = [], threading.Lock(), threading.Event()

    def fun(x):
        with lock:
            calls.append(x)
            count = len(calls)
        if count == 400:
            rest_done.set()
        assert count > 1 or rest_done.wait(60)
        return x @ x

    with ThreadPoolExecutor(4) as threads:
        result = run(fun, method, workers=threads, asynchronous=True, max_evals=400)
    assert result.nfev == len(calls) == 400
    assert result.fun == min(x @ x for x in calls)


def test_a_count_sets_how_many_are_under_way():
    class Opaque(Executor):
        def submit(self, *call):
            return threads.submit(*call)

    everyone = threading.Barrier(100, timeout=60)
    with ThreadPoolExecutor(100) as threads:
        result = run(lambda x: everyone.wait(), workers=Opaque(), asynchronous=100, max_evals=100)
    assert result.nfev == 100


@pytest.mark.parametrize("kind", ["own", "processes"])
def test_asynchronous_processes_keep_each_value_with_its_point(kind, request, tmp_path):
    workers = 2 if kind == "own" else request.getfixturevalue(kind)
    run(lambda x: x[0], workers=workers, asynchronous=True, max_evals=90, checkpoint=tmp_path / "r")
    x, values, _ = fastevo.read_checkpoint(tmp_path / "r")
    assert len(x) == 90 and (values == x[:, 0]).all()


@pytest.mark.parametrize(("population", "count"), [(4, 1), (64, 0)])
def test_idle_workers_are_mentioned_once(population, count, monkeypatch):
    monkeypatch.setattr("fastevo.run.notices.SLOW_RUN", 0.1)
    method = fastevo.IRCGA(population=population)
    with ThreadPoolExecutor(16) as threads, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        options = {"workers": threads, "max_evals": 8 * population, "polish": False}
        run(lambda x: time.sleep(0.03) or x[0], method, **options)
    assert sum("asynchronous=True" in str(each.message) for each in said) == count


@pytest.mark.parametrize(
    ("source", "warns"),
    [
        ("rng = np.random.default_rng(1)\ndef draw(): return rng.random()", True),
        ("np.random.seed(1)\ndraw = np.random.random", True),
        ("def draw(): return np.random.random()", False),
        ("np.random.seed(1)\ndef draw(): np.random.seed(2); return np.random.random()", False),
        (None, True),
    ],
)
def test_copies_of_a_generator_are_noticed(source, warns, tmp_path, monkeypatch):
    name, carried = f"noise_{os.urandom(4).hex()}", np.random.default_rng()
    (tmp_path / f"{name}.py").write_text(f"import numpy as np\n{source}\ndef f(): return draw()")
    monkeypatch.syspath_prepend(tmp_path)
    draw = importlib.import_module(name).f if source else carried.random

    def fun(x):
        (tmp_path / f"{os.getpid()}.pid").touch()
        while len(list(tmp_path.glob("*.pid"))) < 2:
            time.sleep(0.01)
        return time.sleep(0.003) or draw()

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        run(fun, workers=2, max_evals=40, asynchronous=True)
    assert sum("random generator" in str(each.message) for each in said) == warns


def test_a_second_run_has_nothing_of_the_first(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fun(x):
        import edited_model

        return edited_model.VALUE + len(os.environ.get("SCALE", "")) + len(os.listdir())

    for value, scale, folder in (1, "", "a"), (20, "", "b"), (20, "xx", "c"):
        (tmp_path / "edited_model.py").write_text(f"VALUE = {value}")
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        monkeypatch.setenv("SCALE", scale)
        assert run(fun, workers=2, max_evals=4).fun == value + len(scale)


NESTED = """
import multiprocessing, fastevo

def square(v):
    return v * v

def with_a_pool(x):
    with multiprocessing.Pool(2) as pool:
        return sum(pool.map(square, x))

def solve(fun=lambda x: x @ x, workers=2):
    return fastevo.minimize(fun, [(-2, 2)], "ircga", workers=workers, max_evals=2, rng=1).fun

if __name__ == "__main__":
    expected = solve(workers=1)
    assert solve(with_a_pool) == expected
    with multiprocessing.Pool(1) as pool:
        assert pool.apply(solve) == expected
    assert solve() == expected
"""


def test_workers_inside_a_pool_and_a_pool_inside_workers(tmp_path):
    (tmp_path / "script.py").write_text(NESTED)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
