"""`fastevo run -- PROGRAM` and `fastevo show`."""

import csv
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import fastevo
from fastevo.cli import main


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, *words, code=0):
        found = main([*line.split(), *words])
        out, err = capfd.readouterr()
        assert found == code, err
        return (json.loads(out) if "--json" in line else out), err

    return call


def test_what_follows_the_dashes_is_the_programs(cli):
    script = 'test "$1 $2 $3" = "-5 --json --" && echo cost = $4'
    line = "run --var n=-3:9:int --var r=1e-6:1:log --max-evals 13 --workers 2 --json -- sh -c"
    found, err = cli(line, script, "sh", "-5", "--json", "--", "{n}")
    assert found["fun"] == found["params"]["n"] and isinstance(found["params"]["n"], int)
    assert "never gets {r}" in err


def test_a_failing_program_is_quoted(cli):
    line = "run --bounds 0 1 --max-evals 5 -- sh -c"
    _, err = cli(line, "echo no mesh >&2; exit 4", "{0}", code=1)
    assert "code 4: no mesh" in err and "x = [0." in err and "--on-error worst" in err


@pytest.mark.filterwarnings("ignore:an evaluation failed")
def test_show_and_its_table(cli):
    texts = ["=1+1", "@sum", "-2", "007", "NA", 'say "a, b"\nc', "plain"]
    space = {"=rate": (-1, 1), "kind": fastevo.Choice(texts)}
    result = fastevo.maximize(
        lambda p: p["=rate"] if p["=rate"] < 0.8 else 1 / 0,
        space,
        "ircga",
        constraints=lambda p: p["=rate"] - 0.5,
        **{"max_evals": 100, "rng": 1, "on_error": "worst", "checkpoint": "run"},
    )
    found, _ = cli("show run --json --csv table.csv")
    for name in "params", "fun", "nfev", "nfail", "maxcv":
        assert found[name] == getattr(result, name)
    assert found["progress"][-1] == [100, result.fun] and not found["running"]
    out, _ = cli("show run")
    assert "finished" in out and f"=rate = {result.fun}" in out and "ZeroDivisionError" in out

    with open("table.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["'=rate"]) for row in rows] == fastevo.read_checkpoint("run").x[:, 0].tolist()
    assert {row["kind"] for row in rows} == {f"'{text}" for text in texts[:5]} | set(texts[5:])
    assert sum(bool(row["failure"]) for row in rows) == result.nfail > 0
    assert "itself" in cli("show run --csv ./run", code=2)[1]


def test_show_reads_the_first_format(cli):
    path = Path(__file__).parents[1] / "data" / "checkpoint-v1.sqlite"
    assert cli("show --json", str(path))[0]["fun"] in fastevo.read_checkpoint(path).fun


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_running_program_is_shown_interrupted_and_resumed(cli, number, tmp_path):
    script = (
        "if [ $(wc -l < log) -ge 4 -a ! -e resumed ]; then echo $$ $2 >> stuck; sleep 1000; fi; "
        "echo >> log; echo $1"
    )
    line = "run --var a=0:1 --workers 2 --max-evals 20 --checkpoint run --json -- sh -c"
    words, stuck = [script, "sh", "{a}", "{folder}"], tmp_path / "stuck"
    (tmp_path / "log").touch()
    stuck.touch()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    command = [sys.executable, "-m", "fastevo", *line.split(), *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        signal.signal(signal.SIGINT, before)
        try:
            while child.poll() is None and len(stuck.read_text().split()) < 4:
                time.sleep(0.02)
            shown, _ = cli("show run --json")
        finally:
            child.send_signal(number)
        out, err = child.communicate(timeout=60)
    partial = json.loads(out)
    assert (child.returncode, partial["stop"], partial["nfail"]) == (130, "interrupted", 0)
    assert shown["running"] and (shown["nfev"], shown["fun"]) == (partial["nfev"], partial["fun"])
    assert b"resumes from run" in err
    for pid, folder in map(str.split, stuck.read_text().splitlines()):
        assert not psutil.pid_exists(int(pid)) and not Path(folder).exists()

    (tmp_path / "resumed").touch()
    found, _ = cli(line, *words)
    assert found["nfev"] == 20 and "resumed" in found["message"]
