"""Evaluations that raise, exit, hang or crash."""

import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import fastevo

BOX = [(-5, 5)] * 2
STARTS = [[1.0, 2.0], [4.5, 0.0], [0.0, 0.5]]


def run(fun, method="ircga", **options):
    return fastevo.minimize(fun, BOX, method, **{"max_evals": 60, "rng": 1} | options)


def failing(fault):
    return lambda x: fault() if (x[..., 0] > 4).any() else (x**2).sum(axis=-1)


def lenient(fun, **options):
    with pytest.warns(UserWarning, match="an evaluation failed") as said:
        result = run(fun, on_error="worst", **options)
    (warning,) = said
    return result, str(warning.message)


@pytest.mark.parametrize(
    "options",
    [{}, {"batch": True}, {"residuals": True}, {"constraints": lambda x: x[1]}, {"workers": 2}],
    ids=" ".join,
)
def test_failures_are_counted_and_the_first_is_shown(options, tmp_path):
    result, said = lenient(failing(lambda: 1 / 0), checkpoint=tmp_path / "run", **options)
    stored = fastevo.read_checkpoint(tmp_path / "run")
    faulty = np.flatnonzero(stored.x[:, 0] > 4).tolist()
    assert sorted(stored.failures) == np.flatnonzero(np.isnan(stored.fun)).tolist() == faulty
    assert result.nfail == len(faulty) > 0
    assert result.success and "ZeroDivisionError" in result.message
    assert "Traceback" in said and "lambda: 1 / 0" in said and "x = [4." in said


@pytest.mark.parametrize("batch", [False, True])
def test_a_constraint_that_raises_is_a_failure(batch, spy):
    fun = spy(lambda x: x[..., 0])
    result, _ = lenient(fun, constraints=failing(lambda: {}["limit"]), batch=batch)
    assert result.nfail == (fun.points[:, 0] > 4).sum() > 0
    assert len(fun.points) == result.nfev


def test_nan_is_a_value_and_no_failure():
    assert run(failing(lambda: np.nan), on_error="worst").nfail == 0


@pytest.mark.parametrize("options", [{}, {"residuals": True}, {"workers": 2}], ids=str)
def test_a_missing_return_is_never_swallowed(options):
    with pytest.raises(TypeError, match="`return` missing"):
        run(lambda x: None, on_error="worst", **options)


FAULTS = {
    "exit": (lambda: sys.exit(0), {}, SystemExit, r"sys.exit\(0\)"),
    "exit in a worker": (lambda: sys.exit(0), {"workers": 2}, RuntimeError, r"sys.exit\(0\)"),
    "crash": (lambda: os._exit(139), {"workers": 2}, BrokenExecutor, "exited with code 139"),
    "killed": (lambda: os.kill(os.getpid(), 9), {"timeout": 60}, BrokenExecutor, "signal 9"),
    "hang": (lambda: time.sleep(1000), {"timeout": 1}, TimeoutError, "timeout of 1 s"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_ends_the_run_and_names_its_point(name):
    fault, options, kind, message = FAULTS[name]
    with pytest.raises(kind, match=message) as caught:
        run(failing(fault), x0=STARTS, **options)
    assert caught.value.point.tolist() == STARTS[1]
    assert caught.value.partial_result.stop == "error"
    assert caught.value.partial_result.nfail == 1


@pytest.mark.parametrize("name", FAULTS)
def test_or_it_ranks_the_point_last(name):
    fault, options, _, _ = FAULTS[name]
    budget = {"x0": STARTS, "max_evals": 3 if name == "hang" else 60}
    result, _ = lenient(failing(fault), **budget, **options)
    expected, _ = lenient(failing(lambda: 1 / 0), **budget)
    assert (result.fun, result.nfev, result.nfail) == (expected.fun, expected.nfev, expected.nfail)


@pytest.mark.parametrize("batch", [False, True])
def test_a_crash_among_many_points_is_traced_to_one(batch):
    starts = np.linspace([-4, 0], [4, 0], 300)
    starts[200, 0] = 4.5
    with pytest.raises(BrokenExecutor, match="a worker died") as caught:
        run(failing(lambda: os._exit(1)), x0=starts, max_evals=300, workers=2, batch=batch)
    assert caught.value.point.ravel().tolist() == [4.5, 0]


def test_an_exit_from_a_signal_handler_is_no_failure_of_the_point():
    before = signal.signal(signal.SIGUSR1, lambda *_: sys.exit(7))
    try:
        with pytest.raises(SystemExit) as caught:
            run(failing(lambda: signal.raise_signal(signal.SIGUSR1)), on_error="worst")
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert (caught.value.code, caught.value.partial_result.stop) == (7, "interrupted")


def test_a_timeout_kills_children_that_hide_or_resist(tmp_path, survivors):
    pids = tmp_path / "pids"

    def hang(x):
        script = f"trap '' TERM; sleep 1000 & echo $$ $! {os.getpid()} >> {pids}; wait"
        subprocess.Popen(["sh", "-c", script], start_new_session=sys.platform == "linux")
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        return sum(range(10**15))  # which holds the GIL

    with pytest.raises(TimeoutError):
        run(hang, timeout=1)
    assert survivors(pids) == []


def test_a_workers_start_is_not_timed():
    class Slow:
        def __reduce__(self):
            return time.sleep, (1.2,)

    with warnings.catch_warnings(action="error"):
        assert run(lambda x, _: x[0], args=(Slow(),), timeout=1, max_evals=3).nfail == 0


def test_a_worker_that_cannot_start_is_no_failure_of_a_point():
    class Fatal:
        def __reduce__(self):
            return os._exit, (3,)

    with pytest.raises(BrokenExecutor, match="before its first task"):
        run(lambda x, _: x[0], args=(Fatal(),), workers=2, on_error="worst")


def test_a_timeout_is_refused_where_nothing_can_be_killed(spy):
    fun = spy(sum)
    with ThreadPoolExecutor(1) as threads, pytest.raises(ValueError, match=r"timeout.*workers=N"):
        run(fun, workers=threads, timeout=1)
    assert not fun.calls


def test_a_broken_executor_names_the_way_out(processes):
    with pytest.raises(BrokenExecutor, match="workers=N"):
        run(failing(lambda: os._exit(1)), workers=processes, on_error="worst")
