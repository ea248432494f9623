"""`fastevo run` and `fastevo optima`."""

import argparse
import dataclasses
import os
import secrets
import shlex
import time
from collections.abc import Callable
from typing import Any

import fastevo
from fastevo.algorithms.registry import name_of
from fastevo.cli import arguments
from fastevo.cli.arguments import given, real, whole
from fastevo.cli.loading import load_problem
from fastevo.cli.output import Exit, complain, notices_plain, prints_diverted, show, show_json
from fastevo.cli.variables import read_start

_FIELDS = (
    *("x", "params", "fun", "fun_error", "residuals", "maxcv"),
    *("nfev", "nfail", "nit", "success", "stop", "message", "details"),
)
_STOP_RULES = ("max_evals", "max_generations", "max_time", "target", "patience")


def declare_run(parser: argparse.ArgumentParser) -> None:
    group = _declare(parser)
    group.add_argument("--target", type=real, metavar="VALUE", help="stop at this value")
    about = "the same point gives different values; report the best estimate"
    group.add_argument("--noisy", action="store_true", help=about)
    parser.epilog = """\
examples:
  fastevo run rastrigin --dim 30 --shift 1 --seed 1
  fastevo run shubert --method niche-ga --paper --set population=100
  fastevo run model.py:loss --bounds -5 5 --dim 3 --max-evals 2000 --json
  fastevo run model.py:misfit --x0 1 1 0 --residuals
  fastevo run --var rate=1e-6:1:log depth=1:12:int kind=tree,forest --max-evals 500 \\
      --workers 8 --timeout 600 --on-error worst --checkpoint run.sqlite \\
      -- ./simulate --rate {rate} --depth {depth} --kind {kind} --scratch {folder}

A program's last line of output is its value. {folder} is a new folder for each evaluation."""


def declare_optima(parser: argparse.ArgumentParser) -> None:
    _declare(parser)
    add = parser.add_argument_group("the optima").add_argument
    add("--local", action="store_true", help="list the local optima too")
    add("--tol", type=real, help="how near the best value counts as global")
    parser.epilog = """\
examples:
  fastevo optima shubert
  fastevo optima model.py:energy --bounds -2 2 -1 1 --local --json"""


def _declare(parser: argparse.ArgumentParser) -> Any:
    parser.usage = (
        "%(prog)s PROBLEM [options]\n       %(prog)s --var NAME=SPEC... [options] -- PROGRAM ARG..."
    )
    about = "a catalogue name, or FILE.py:FUNCTION"
    parser.add_argument("problem", nargs="?", metavar="PROBLEM", help=about)
    add = arguments.declare_problem(parser).add_argument
    words: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add(
        "--var",
        **words,
        metavar="NAME=SPEC",
        help="a named variable, in place of --bounds. SPEC is 0:1, 1e-6:1:log, 1:12:int, "
        "0:1:step=0.1, 0: for an open side, or tree,forest",
    )
    add("--dim", type=whole, metavar="D", help="the number of variables")
    add("--maximize", action="store_true", help="look for the highest value")
    add("--x0", **words, metavar="X", help="a starting point: values, or NAME=VALUE")
    add("--residuals", action="store_true", help="minimise the sum of squares of a vector")
    group = parser.add_argument_group("the method")
    group.add_argument("--method", default="auto", help=f"{arguments.METHOD_NAMES} (default: auto)")
    arguments.declare_settings(group)
    group = arguments.declare_run_options(parser, workers=1)
    group.add_argument(
        "--asynchronous",
        action=argparse.BooleanOptionalAction,
        help="keep every worker busy, without waiting for whole batches (default: for a program)",
    )
    about = "kill an evaluation that takes longer"
    group.add_argument("--timeout", type=real, metavar="SECONDS", help=about)
    about = "stop after N evaluations with no gain"
    group.add_argument("--patience", type=whole, metavar="N", help=about)
    group.add_argument("--seed", "--rng", type=whole, help="default: a random one, which is shown")
    group.add_argument("--checkpoint", metavar="FILE", help="record the run, or resume it")
    return group


def run(options: argparse.Namespace) -> Exit:
    solve = fastevo.maximize if options.maximize else fastevo.minimize
    return _solve(solve, options, given(options, "target", "noisy"))


def optima(options: argparse.Namespace) -> Exit:
    return _solve(fastevo.find_optima, options, given(options, "maximize", "local", "tol"))


def _keywords(options: argparse.Namespace) -> dict[str, Any]:
    """The problem, and the keywords that say how it is evaluated."""
    problem = load_problem(options.program or options.problem, options.dim, options)
    if options.x0 is not None:
        problem["x0"] = read_start(options.x0, problem["bounds"])
    names = ("residuals", "patience", "workers", "asynchronous", "timeout", "progress")
    return problem | given(options, *arguments.RUN_OPTIONS, *names, "checkpoint")


def _announce(options: argparse.Namespace) -> None:
    """What someone who is about to wait for a slow program should know."""
    if all(getattr(options, rule, None) is None for rule in _STOP_RULES):
        complain("with no --max-evals, the search plans for 10,000 evaluations a variable")
    if options.checkpoint is not None and os.path.isfile(options.checkpoint):
        complain(f"resuming {options.checkpoint}; its best point is checked first")


def _advise(error: BaseException, options: argparse.Namespace) -> None:
    if isinstance(error, KeyboardInterrupt) and options.checkpoint is not None:
        complain(f"the same command resumes from {options.checkpoint}")
    elif options.program and hasattr(error, "point"):
        error.add_note("With --on-error worst, such a point ranks last and the run goes on.")


def _solve(solve: Callable[..., Any], options: argparse.Namespace, extra: dict[str, Any]) -> Exit:
    if (options.problem is None) != bool(options.program):
        raise ValueError("give either a PROBLEM, or a program after --. See --help")
    if options.program and options.asynchronous is None:
        options.asynchronous = options.workers != 1
    settings, seed = arguments.read_settings(options.method, options), options.seed
    if seed is None and options.checkpoint is None:  # a checkpoint keeps its own
        seed = secrets.randbelow(10**9)
    start = time.perf_counter()

    def present(result: Any) -> None:
        if not options.json:
            show(result)
            if options.seed is None and seed is not None and not options.asynchronous:
                show(f"Repeat this run with --seed {seed}")
            return
        show_json(
            {name: getattr(result, name) for name in _FIELDS}
            | {"problem": options.problem or shlex.join(options.program), "seed": seed}
            | {"method": name_of(settings), "settings": dataclasses.asdict(settings)}
            | {"seconds": time.perf_counter() - start, "version": fastevo.__version__}
        )

    try:
        with prints_diverted(options.json), notices_plain():
            keywords = _keywords(options)
            if options.program:
                _announce(options)
            result = solve(**keywords, method=settings, rng=seed, **extra)
    except BaseException as error:
        partial = getattr(error, "partial_result", None)
        if partial is not None and partial.nfev:
            present(partial)
        _advise(error, options)
        raise
    present(result)
    return Exit.SUCCESS if result.success else Exit.FAILURE
