"""Ctrl-C and the progress bar, in a process of their own."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import termios
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import fastevo

SCRIPT = """
import json, signal, sys, time
import fastevo, psutil

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
kind, workers = sys.argv[1], int(sys.argv[2])
if kind == "numba":
    import numba

    @numba.njit
    def fun(x):
        total = 0.0
        for i in range(200_000):
            total += (x[0] + i) ** 2 % 7
        return total
elif kind == "catalogue":
    fun = fastevo.problems.get("rastrigin", dim=2)
else:
    fun = lambda x: time.sleep(0.001) or x[0]

def workers_alive():  # below the fork server and their keepers
    servers = psutil.Process().children()
    try:
        return [w.pid for s in servers for keeper in s.children() for w in keeper.children()]
    except psutil.NoSuchProcess:  # a keeper has just ended
        return workers_alive()

def announce(so_far):
    if so_far.nit == 1:
        while kind == "python" and workers > 1 and len(workers_alive()) < workers:
            time.sleep(0.01)
        print(json.dumps(workers_alive()), flush=True)

try:
    box = [(0, 1)] * 2
    fastevo.minimize(fun, box, "ircga", max_evals=10**12, workers=workers, callback=announce)
except KeyboardInterrupt as stop:
    best = stop.partial_result
    print(json.dumps([best.stop, best.nfev, len(workers_alive())]))
"""


@pytest.fixture
def start():
    children = []

    def start(kind, workers):
        command = [sys.executable, "-c", SCRIPT, kind, str(workers)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        children.append(subprocess.Popen(command, **pipes))
        return children[-1], json.loads(children[-1].stdout.readline())

    yield start
    for child in children:
        child.kill()


@pytest.mark.parametrize(
    ("kind", "workers"),
    [("python", 1), ("python", 2), ("catalogue", 1), ("numba", 1), ("numba", 2)],
)
def test_ctrl_c_leaves_a_partial_result_and_no_worker(start, kind, workers):
    child, pids = start(kind, workers)
    assert len(pids) == (2 if (kind, workers) == ("python", 2) else 0)
    time.sleep(0.1)
    child.send_signal(signal.SIGINT)
    out, err = child.communicate(timeout=30)
    stop, nfev, children = json.loads(out)
    assert (stop, children, err) == ("interrupted", 0, "")
    assert nfev > 0


def test_workers_end_when_their_parent_is_killed(start):
    child, pids = start("python", 2)
    child.kill()
    child.communicate(timeout=30)  # the pipes stay open for as long as a worker lives
    assert len(pids) == 2


def test_the_bar_shows_evaluations_best_and_time_left(capsys):
    fastevo.minimize(lambda x: 2.5, [(0, 1)], "ircga", max_evals=1200, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "100%" in err
    assert "left, 1,200 evaluations, best 2.5" in err


@pytest.mark.filterwarnings("ignore:an evaluation failed")
def test_the_bar_shows_failures_busy_workers_and_names(capsys):
    options = {"x0": [{"rate": 0.25}, {"rate": 0}], "max_evals": 2, "on_error": "worst"}
    with ThreadPoolExecutor(2) as threads:
        options |= {"workers": threads, "progress": True}
        fastevo.minimize(lambda p: 1 / p["rate"], {"rate": (0, 1)}, "ircga", **options)
    assert re.search(r"1 failed, [12]/2 busy, best 4 at rate=0.25", capsys.readouterr().err)


@pytest.mark.parametrize("terminal", [False, True])
def test_a_long_run_gets_a_bar_on_a_terminal_alone(terminal, monkeypatch):
    monkeypatch.setattr("fastevo.run.progress._DELAY", 0.0)
    reader, writer = pty.openpty() if terminal else os.pipe()
    if terminal:
        termios.tcsetwinsize(writer, (24, 100))
    with open(writer, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        fastevo.minimize(sum, [(0, 1)], "ircga", max_evals=300)
        print("end", file=stream, flush=True)
        shown = b""
        while b"end" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    assert (b"evaluations" in shown) == terminal
