import json
import os
import subprocess
import sys
import uuid

import pytest

import fastevo
from fastevo import benchmark, problems
from fastevo.algorithms.registry import METHODS
from fastevo.cli import main

MODEL = """
import numpy as np
from scipy.optimize import LinearConstraint

calls = []

def loss(x):
    return float(((x + 1.25) ** 2).sum())

def rows(points):
    return ((points + 1.25) ** 2).sum(axis=1)

def noisy(x):
    print("solving")
    return loss(x)

def wells(x):
    return (x[0] ** 2 - 1) ** 2

def nothing(x):
    return np.nan

def broken(x):
    return 1 / 0

def interrupted(x):
    calls.append(x)
    if len(calls) > 50:
        raise KeyboardInterrupt
    return loss(x)

def positive(x):
    return -x[0]

def named(p):
    return (p["a"] + 1) ** 2 + p["n"] + (p["kind"] == "x")

def misfit(x):
    return x + 1.25

limits = [positive, LinearConstraint([[0, 1]], 1, 2)]
"""


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, where MODEL stands for a file of functions."""
    model = f"model_{uuid.uuid4().hex}.py"
    (tmp_path / model).write_text(MODEL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def call(line, code=0):
        found = main(line.replace("MODEL", model).split())
        out, err = capfd.readouterr()
        assert found == code, err
        assert "Traceback" not in err
        return (json.loads(out) if "--json" in line else out), err

    return call


def test_the_niche_ga_finds_shuberts_minimum(cli):
    assert "-186.73" in cli("run shubert --method niche-ga --seed 1")[0]


def test_json_is_the_librarys_result(cli):
    found, _ = cli(
        "run ackley --dim 3 --shift 2 --rotate 4 --method ircga --paper --set population=12 "
        "--set restarts=true --max-evals 5e2 --no-polish --seed 9 --json"
    )
    problem = problems.get("ackley", 3, shift=2, rotate=4)
    settings = fastevo.IRCGA.paper(population=12, restarts=True)
    result = fastevo.minimize(problem, method=settings, max_evals=500, polish=False, rng=9)
    assert (found["x"], found["fun"], found["nfev"]) == (result.x.tolist(), result.fun, 500)
    assert (found["stop"], found["success"], found["seed"]) == ("max_evals", True, 9)
    assert fastevo.IRCGA(**found["settings"]) == settings


def test_a_run_without_a_seed_can_be_repeated(cli):
    first, _ = cli("run sphere --max-evals 50 --json")
    assert cli(f"run sphere --max-evals 50 --json --seed {first['seed']}")[0]["x"] == first["x"]


@pytest.mark.parametrize(
    "bounds",
    ["-5 5 -1e1 -2", "-5:5 -10:-2", "-5,5,-10.,-2", "[(-5,5),(-10,-2)]", "-5:5 --bounds=-10:-2"],
)
def test_negative_bounds_in_any_spelling(cli, bounds):
    found, _ = cli(f"run MODEL:loss --bounds {bounds} --max-evals 400 --seed 1 --json")
    assert found["x"] == pytest.approx([-1.25, -2], abs=1e-4)


@pytest.mark.parametrize(
    ("line", "x"),
    [
        ("MODEL:rows --batch", [-1.25, -1.25]),
        ("MODEL:loss --maximize", [3, 3]),
        ("MODEL:loss --integer 1", [-1.25, -1]),
        ("MODEL:loss --constraint MODEL:positive", [0, -1.25]),
        ("MODEL:loss --constraint MODEL:limits", [0, 1]),
        ("MODEL:loss --x0 -1 -2e0 --target 1", [-1, -2]),
    ],
)
def test_options_reach_the_run(cli, line, x):
    found, _ = cli(f"run {line} --bounds -3 3 --dim 2 --max-evals 1000 --seed 1 --json")
    assert found["x"] == pytest.approx(x, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "x"),
    [
        ("MODEL:loss --x0 1 2", [-1.25, -1.25]),
        ("MODEL:loss --x0 1 -3 --bounds 0: :-2", [0, -2]),
        ("MODEL:loss --x0 1 -3 --bounds 0 inf none -2", [0, -2]),
        ("MODEL:misfit --residuals --bounds -3 3", [-1.25]),
        ("--bounds -3 3 -- MODEL:loss", [-1.25]),
    ],
)
def test_open_sides_and_residuals(cli, line, x):
    found, _ = cli(f"run --max-evals 600 --seed 1 --json {line}")
    assert found["x"] == pytest.approx(x, abs=1e-3)


def test_named_variables(cli):
    line = "run MODEL:named --var a=-3:3 n=2,4 --var kind=x,007 --max-evals 300 --seed 1"
    assert cli(f"{line} --json")[0]["params"] == pytest.approx(
        {"a": -1, "n": 2, "kind": "007"}, abs=1e-3
    )
    for start in "kind=007 a=-1 n=4", "-1 4 007":
        assert "{'a': -1.0, 'n': 4, 'kind': '007'}" in cli(f"{line} --x0 {start} --max-evals 1")[0]


def test_patience_and_noise(cli):
    assert cli("run sphere --patience 200 --json")[0]["stop"] == "patience"
    assert "fun_error" in cli("run sphere --noisy --max-evals 300")[0]


@pytest.mark.parametrize(
    ("name", "encoding"), [("UPPER.PY", "utf-8"), ("wide.py", "utf-16"), ("bom.py", "utf-8-sig")]
)
def test_files_as_windows_saves_them(cli, tmp_path, name, encoding):
    (tmp_path / name).write_text("def f(x):\r\n    return len('é')\r\n", encoding)
    assert cli(f"run {name}:f --bounds 0 1 --max-evals 2 --json")[0]["fun"] == 1


def test_a_checkpoint_resumes(cli):
    line = "run MODEL:noisy --bounds -3 3 --max-evals 30 --checkpoint run.db --json"
    (first, printed), (second, printed_again) = cli(line), cli(line)
    assert first["x"] == second["x"]
    assert printed.count("solving") == 30 > printed_again.count("solving")


def test_optima(cli):
    found, _ = cli("optima MODEL:wells --bounds -2 2 --max-evals 2000 --seed 1 --json")
    assert sorted(x for (x,) in found["x"]) == pytest.approx([-1, 1], abs=1e-4)
    out, _ = cli("optima shubert --seed 1 --max-evals 50000")
    assert out.count("-186.73") == 18


def test_a_run_that_misses_its_goal_exits_with_1(cli):
    assert "not reached" in cli("run sphere --target -1e3 --max-evals 50", code=1)[0]
    assert cli("run MODEL:nothing --bounds 0 1 --max-evals 50 --json", code=1)[0]["fun"] is None


def test_an_exception_is_shown_with_its_line_and_point(cli):
    _, err = cli("run MODEL:broken --bounds 0 1", code=1)
    assert "ZeroDivisionError" in err and ".py, line 24" in err and "x = [" in err
    with pytest.raises(ZeroDivisionError):
        cli("run MODEL:broken --bounds 0 1 --traceback")


def test_ctrl_c_shows_the_best_so_far(cli):
    found, _ = cli("run MODEL:interrupted --bounds 0 1 --json", code=130)
    assert (found["stop"], found["nfev"]) == ("interrupted", 50)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "commands:"),
        ("walk", "invalid choice"),
        ("run", "PROBLEM"),
        ("run spere", "Did you mean 'sphere'"),
        ("run sphere --method irgca", "Did you mean 'ircga'"),
        ("run sphere --maxevals 5", "Did you mean --max-evals"),
        ("run sphere --max-evals 1.5", "'1.5' is not a whole number"),
        ("run sphere --max-evals -5", "max_evals must be"),
        ("run sphere --paper", "auto has no published settings"),
        ("run sphere --method ircga --set populaton=5", "Did you mean 'population'"),
        ("run sphere --method ircga --set population", "NAME=VALUE"),
        ("run sphere --bounds 1 2 3", "pairs"),
        ("run sphere --bounds a b", "'a' is not a number"),
        ("run shubert --dim 3", "only for dim=2"),
        ("run MODEL:loss", "needs --bounds"),
        ("run MODEL --bounds 0 1", "FILE.py:FUNCTION"),
        ("run MODEL:los --bounds 0 1", "Did you mean 'loss'"),
        ("run MODEL:loss --bounds 1 -1", "reversed"),
        ("run MODEL:loss --bounds -inf 1", "finite"),
        ("run MODEL:loss --bounds 0 1 0 1 --dim 3", "leave --dim out"),
        ("run MODEL:loss --bounds 0 1 --integer 1", "--integer"),
        ("run MODEL:loss --bounds 0 1 --shift 1", "for catalogue problems"),
        ("run missing.py:f --bounds 0 1", "no file 'missing.py'"),
        ("run sphere --var a=0:1", "--var is for"),
        ("run sphere --var a=0:1 -- echo {a}", "either"),
        ("run --var a -- echo {a}", "NAME=0:1"),
        ("run --var a=0-1 -- echo {a}", "NAME=0:1"),
        ("run --var a=0:1 a=0:2 -- echo {a}", "twice"),
        ("run --var a=0:1:log -- echo {a}", "--var a=0:1:log: "),
        ("run --var a=0:1:lg -- echo {a}", "not :lg"),
        ("run --var a=0:1.5:int -- echo {a}", "must be whole"),
        ("run --var a=0,5:1,5 -- echo {a}", "decimals with a point"),
        ("run --var a=x,,y -- echo {a}", "empty"),
        ("run --var a=0: -- echo {a}", "x0"),
        ("run --var a=0:1 --x0 b=1 -- echo {a}", "unknown name 'b'"),
        ("run --var a=0:1 --dim 2 -- echo {a}", "leave out"),
        ("run --var a=0:1 -- echo {b}", "names no variable"),
        ("run --var a=0:1 -- ./absent {a}", "not found"),
        ("run -- echo {a}", "--var"),
        ("show absent.sqlite", "does not exist"),
        ("show MODEL", "not a fastevo checkpoint"),
        ("list method", "Did you mean 'methods'"),
        ("bench sphere --methods ircga ircga", "twice"),
        ("bench", "problems is empty"),
        ("bench --problems shubert --dims 5", "leave dims out"),
        ("bench sphere --optimum 3", "your own"),
        ("report", "runs.csv: No such file"),
        ("report MODEL", "not a table of runs"),
    ],
)
def test_wrong_input_exits_with_2_and_says_why(cli, line, message):
    out, err = cli(line, code=2)
    assert out == "" and message in err


def test_a_file_that_cannot_be_imported(cli, tmp_path):
    (tmp_path / "unsound.py").write_text("\nimport not_installed\n")
    _, err = cli("run unsound.py:f --bounds 0 1", code=2)
    assert "ModuleNotFoundError" in err and "unsound.py, line 2" in err


@pytest.mark.parametrize("command", ["", "run", "optima", "show", "bench", "report", "list"])
def test_help(cli, command):
    assert cli(f"{command} --help")[0].startswith(f"usage: fastevo {command}")


def test_list(cli):
    found, _ = cli("list --json")
    assert [each["name"] for each in found["methods"]] == list(METHODS)
    constraints = {each["name"]: each["constraints"] for each in found["problems"]}
    assert list(constraints) == problems.names() and constraints["speed-reducer"] == 11
    assert "shubert" in cli("list")[0] and "shubert" not in cli("list methods")[0]
    for method in METHODS:
        assert cli(f"list {method}")[0].strip()
    settings = {each["name"]: each for each in cli("list ircga --json")[0]["settings"]}
    assert settings["population"]["paper"] == 100


def test_bench_then_report(cli, tmp_path):
    line = (
        "bench sphere,shubert MODEL:loss --bounds -10 10 --dims 2 3 --optimum 0 --seeds 3-4 "
        "--methods ircga ircga:paper =small=ircga:population=8 --evals-per-dim 30 --no-polish "
        "--workers 1"
    )
    out, _ = cli(line)
    table = benchmark.read("runs.csv")
    assert len(table) == 5 * 3 * 2 and out == f"{table}\n"
    assert {row.method for row in table} == {"ircga", "ircga:paper", "=small"}
    assert {(row.seed, row.evaluations / row.dim) for row in table} == {(3, 30), (4, 30)}
    assert all(row.error is not None for row in table)
    assert cli(line)[0] == out
    assert "Use another file" in cli(f"{line} --tol 1", code=2)[1]

    assert cli("report --format latex")[0] == table.report("latex") + "\n"
    found, _ = cli("report runs.csv --json")
    assert found["summary"][0] == table.summary()[0]._asdict()
    assert found["comparison"]["test"] == "friedman"
    pytest.importorskip("matplotlib").use("agg")
    cli("report --convergence a.svg --ecdf b.pdf")
    assert "<svg" in (tmp_path / "a.svg").read_text()
    assert (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")


def test_a_campaign_with_a_failed_run_exits_with_1(cli):
    line = "bench MODEL:broken --bounds 0 1 --methods ircga --seeds 2 --workers 1 -o out.csv"
    assert "Failed, 2 of 2 runs: ZeroDivisionError" in cli(line, code=1)[0]


def test_as_a_module_with_workers_that_print(tmp_path):
    """The first file is imported by the workers. The second has a standard module's name."""
    folder = tmp_path / "my models"
    folder.mkdir()
    (folder / "neighbour.py").write_text("import threading\nlock = threading.Lock()\nCENTRE = 0.5")
    source = "from neighbour import *\ndef f(x):\n    print('solving')\n    return CENTRE + "
    (folder / "first.py").write_text(source + "lock.locked()")
    (folder / "random.py").write_text(source + "1")
    command = [sys.executable, "-m", "fastevo", "bench", "--json", "--workers", "2"]
    command += ["my models/first.py:f", "my models/random.py:f", "--bounds", "-1", "1"]
    command += ["--methods", "ircga", "--seeds", "1", "--max-evals", "5", "--no-polish"]
    home = os.path.dirname(os.path.dirname(fastevo.__file__))
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": home}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = [(each["problem"], each["best"]) for each in json.loads(done.stdout)["summary"]]
    assert found == [("first.py:f", 0.5), ("random.py:f", 1.5)]
