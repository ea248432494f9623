import errno
import math
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import fastevo
from fastevo import Choice, Command, Integer
from fastevo.evaluation.command import Template
from fastevo.evaluation.program import read_numbers


def shell(script, *arguments):
    return Command(["sh", "-c", script, "sh", *arguments])


def run(command, bounds=((0, 1),), **options):
    return fastevo.minimize(command, bounds, "ircga", **{"max_evals": 6, "rng": 1} | options)


@pytest.mark.parametrize(
    ("line", "numbers"),
    [
        ("1.5", [1.5]),
        ("  -.5e+2 ", [-50]),
        ("1.0D-03", [0.001]),
        ("0.25-100", [0.25e-100]),
        ("cost = 1.5", [1.5]),
        ("f(x1)=3", [3]),
        ("Total energy: -7.", [-7]),
        ("-Infinity", [-math.inf]),
        ("r = [1, 2.5  3]", [1, 2.5, 3]),
        *[(text, None) for text in ["", "done", "step 3", "1_000", "12:30", "a=1 b=2", "2 ms"]],
        *[(text, None) for text in ["2024-101", "********", "cost =", "0x10", "١٢"]],
    ],
)
def test_the_last_line(line, numbers):
    assert read_numbers(line) == numbers


@pytest.mark.parametrize(
    "output",
    [r"7\r\n2.5\r\n\r\n", r"10%%\r20%%\r2.5", r"\357\273\2772.5", r"\377\n\033[1m2.5\033[0m\n"],
)
def test_output_as_programs_write_it(output):
    assert Command(["printf", output])([]) == 2.5


def test_a_talkative_program_does_not_block():
    assert shell("yes | head -c 5000000; yes | head -c 300000 >&2; echo 4")([]) == 4


@pytest.mark.parametrize(
    ("word", "filled"),
    [
        ("--rate={rate}", "--rate=0.30000000000000004"),
        ("{0},{1}", "0.30000000000000004,a b"),
        ("{rate:.2f}", "0.30"),
        ("{{rate}}", "{rate}"),
        ('{"a": {"kind": "{kind}"}}', '{"a": {"kind": "a b"}}'),
        ('{{"n": {kind}}}', '{"n": a b}'),
        ("{print $1} ${HOME} {}", "{print $1} ${HOME} {}"),
    ],
)
def test_placeholders(word, filled):
    assert Template([word], ["rate", "kind"], 2).fill([0.1 + 0.2, "a b"]) == ([filled], "")


def test_values_reach_the_program_whole(tmp_path):
    log, kinds = tmp_path / "log", ["a b; echo {rate}", "$(x) 'é\""]
    space = {"rate": (0, 1), "depth": Integer(1, 9), "kind": Choice(kinds)}
    command = shell(f'echo "$1|$2|$3" >> {log}; echo $1', "{rate}", "{depth}", "{kind}")
    result = run(command, space, max_evals=12)
    assert result.fun == result.params["rate"]
    assert "{rate!r}|{depth}|{kind}".format(**result.params) in log.read_text().splitlines()
    assert {line.split("|")[2] for line in log.read_text().splitlines()} == set(kinds)


def test_residuals_are_the_numbers_of_the_last_line():
    result = run(Command(["echo", "{0}", "2"]), residuals=True)
    assert result.residuals.tolist() == [result.x[0], 2]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 1; echo mesh >&2; echo diverged >&2; exit 3", "(?s)code 3: diverged.*mesh"),
        ("echo 1; echo Done; echo late >&2", "(?s)'Done' as its last line.*late"),
        ("echo 1,5", "not one number"),
        ("true", "printed nothing"),
        ("kill -9 $$", "signal 9"),
    ],
)
def test_a_failure_says_why(script, message):
    with pytest.raises(RuntimeError, match=message) as caught:
        run(shell(script))
    assert caught.value.point.shape == (1,)
    with pytest.warns(UserWarning, match="The command: sh -c"):
        result = run(shell(script), on_error="worst", max_evals=2)
    assert (result.nfail, result.success) == (2, False)


@pytest.mark.parametrize(
    ("argv", "options", "message"),
    [
        ("echo {0}", {}, "takes a list"),
        ([], {}, "empty"),
        (["echo", None], {}, "must be text"),
        (["echo", "{1}"], {}, "names no variable"),
        (["echo", "{rat}"], {"bounds": {"rate": (0, 1)}}, "Did you mean 'rate'"),
        (["echo"], {"bounds": {"folder": (0, 1)}}, "rename"),
        (["echo {0}x y"], {"batch": True}, "batch must be False"),
        (["echo"], {"args": (1,)}, "args must be empty"),
        (["./no-such-program"], {}, "not found"),
        ([__file__], {}, "not executable"),
    ],
)
def test_a_mistake_is_refused_before_the_run(argv, options, message):
    with pytest.raises((TypeError, ValueError, OSError), match=message) as caught:
        run(Command(argv), on_error="worst", **options)
    assert not hasattr(caught.value, "partial_result")


def leaves_things(folder, then):
    script = (
        f'test -z "$(ls -A "$1")" || exit 1; echo "$1" >> {folder}/folders; mkdir "$1/a"; '
        f'touch "$1/a/b"; chmod 500 "$1/a"; sleep 1000 & echo $$ $! >> {folder}/pids; {then}'
    )
    return shell(script, "{folder}")


def left_folders(folder):
    return [name for name in (folder / "folders").read_text().split() if os.path.exists(name)]


def test_nothing_is_left_of_an_evaluation(tmp_path, survivors):
    children = set(psutil.Process().children(recursive=True))
    assert run(leaves_things(tmp_path, "echo 1"), workers=2).nfail == 0
    assert len(set((tmp_path / "folders").read_text().split())) == 6
    assert survivors(tmp_path / "pids") == left_folders(tmp_path) == []
    assert set(psutil.Process().children(recursive=True)) <= children


@pytest.mark.parametrize("kind", ["own", "threads", "processes"])
def test_a_timeout_holds_on_any_executor(kind, request, tmp_path, survivors):
    with ThreadPoolExecutor(1) as threads, pytest.raises(TimeoutError, match="stuck at step 5"):
        workers = {"own": 1, "threads": threads}.get(kind) or request.getfixturevalue(kind)
        command = leaves_things(tmp_path, "echo stuck at step 5 >&2; wait")
        run(command, workers=workers, timeout=0.7, max_evals=1)
    assert survivors(tmp_path / "pids") == left_folders(tmp_path) == []


def test_nothing_is_left_by_a_killed_caller(tmp_path, survivors):
    command, pids = leaves_things(tmp_path, "wait"), tmp_path / "pids"
    script = f"import fastevo; fastevo.minimize(fastevo.{command!r}, [(0, 1)], 'ircga', workers=2)"
    with subprocess.Popen([sys.executable, "-c", script]) as caller:
        while caller.poll() is None and not (pids.exists() and len(pids.read_text().split()) == 4):
            time.sleep(0.02)
        caller.kill()
    for _ in range(500):
        if not (left := survivors(pids) + left_folders(tmp_path)):
            break
        time.sleep(0.02)
    assert left == []


def test_a_checkpoint_knows_its_command(tmp_path):
    data, path = tmp_path / "data", tmp_path / "run"
    data.write_text("1")
    command = Command(["cat", data])
    assert pickle.loads(pickle.dumps(command)) == command
    run(command, checkpoint=path)
    assert run(Command(["cat", data]), checkpoint=path, max_evals=8).nfev == 8
    with pytest.raises(fastevo.CheckpointError, match="objective has changed"):
        run(Command(["echo", "2"]), checkpoint=path)
    data.write_text("3")
    with pytest.raises(fastevo.CheckpointError, match="objective has changed"):
        run(command, checkpoint=path)


def test_running_out_of_files_is_no_failure_of_a_point(monkeypatch):
    def refuse():
        raise OSError(errno.EMFILE, "Too many open files")

    monkeypatch.setattr(os, "pipe", refuse)
    with pytest.raises(RuntimeError, match="ulimit -n"):
        run(Command(["echo", "1"]), on_error="worst")
