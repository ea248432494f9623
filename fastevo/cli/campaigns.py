"""`fastevo bench` and `fastevo report`."""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import fastevo
from fastevo.cli import arguments
from fastevo.cli.arguments import given, real, several, whole
from fastevo.cli.loading import is_file, load_problem
from fastevo.cli.output import Exit, complain, prints_diverted, show, show_json
from fastevo.search.settings import Settings

if TYPE_CHECKING:
    from fastevo.benchmark import Case, Table

_TABLE = "runs.csv"


def declare_bench(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s PROBLEM... [options]"
    parser.epilog = """\
The same command resumes a campaign. With more seeds, methods or problems, it adds to it.

examples:
  fastevo bench sphere ackley g07 --methods auto ircga --dims 5 10 --seeds 25
  fastevo bench rastrigin --methods ircga ircga:paper small=ircga:population=20
  fastevo bench model.py:loss --bounds -5 5 --dims 3 --optimum 0 --output loss.csv"""
    about = "catalogue names, 'all' for all of them, or FILE.py:FUNCTION"
    listed: dict[str, Any] = {"action": "extend", "metavar": "PROBLEM", "default": []}
    parser.add_argument("problems", nargs="*", **listed, help=about)
    parser.add_argument("--problems", nargs="+", **listed, help="the same, as an option")
    parser.add_argument("-o", "--output", default=_TABLE, metavar="FILE", help=f"default: {_TABLE}")
    _declare_format(parser)

    add = arguments.declare_problem(parser).add_argument
    add("--dims", "--dim", **several(whole), metavar="D", help="for problems that take any number")
    add("--optimum", type=real, metavar="VALUE", help="the known best value of your own problem")
    group = parser.add_argument_group("the methods")
    group.add_argument(
        "--methods",
        "--method",
        nargs="+",
        action="extend",
        metavar="METHOD",
        help=f"[LABEL=]NAME[:paper][:SETTING=VALUE]...; the names are {arguments.METHOD_NAMES} "
        "(default: all)",
    )
    arguments.declare_settings(group)
    add = arguments.declare_run_options(parser, workers=-1).add_argument
    add("--evals-per-dim", type=whole, metavar="N", help="a budget of N x D evaluations")
    add("--seeds", type=_seeds, metavar="N", help="how many, or a range such as 5-9 (default: 25)")
    add("--tol", type=real, help="the error that counts as success (default: 1e-8)")
    add("--stop-at-target", action="store_true", help="end each run when it succeeds")


def declare_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("tables", nargs="*", default=[_TABLE], metavar="TABLE", help=f"default: {_TABLE}")
    _declare_format(parser)
    add("--convergence", metavar="IMAGE", help="save the convergence plot, as .png, .pdf or .svg")
    add("--ecdf", metavar="IMAGE", help="save the plot of the targets reached against the budget")


def _declare_format(parser: argparse.ArgumentParser) -> None:
    formats = ["text", "markdown", "latex"]
    parser.add_argument("--format", choices=formats, default="text", help="default: text")


def _seeds(text: str) -> int | range:
    span = re.fullmatch(r"(\d+)-(\d+)", text)
    return range(int(span[1]), int(span[2]) + 1) if span else whole(text)


def bench(options: argparse.Namespace) -> Exit:
    from fastevo.benchmark.plan import check_dims_used

    names = (*arguments.RUN_OPTIONS, "evals_per_dim", "seeds", "tol", "stop_at_target")
    keywords = given(options, *names, "output", "workers", "progress")
    if Path(options.output).is_file():
        complain(f"the runs that {options.output} already has will not be made again")
    try:
        with prints_diverted(options.json):
            methods, cases = _methods(options), list(_cases(options))
            check_dims_used(options.dims, cases)
            table = fastevo.benchmark.run(methods, cases, **keywords)
    except KeyboardInterrupt:
        complain(f"the finished runs are in {options.output}; the same command resumes from them")
        raise
    _present(table, options)
    complain(f"the table is in {options.output}")
    return Exit.FAILURE if any(row.stop == "failed" for row in table) else Exit.SUCCESS


def _split_lists(words: list[str]) -> Iterator[str]:
    for word in words:
        yield from [word] if re.search("[:=]", word) else filter(None, word.split(","))


def _methods(options: argparse.Namespace) -> dict[str, Settings]:
    everything = [name for name in arguments.METHODS if not (options.paper and name == "auto")]
    methods: dict[str, Settings] = {}
    for word in _split_lists(options.methods or everything):
        head, colon, tail = word.partition(":")
        label, _, name = head.rpartition("=")
        label = label.strip() or word
        if label in methods:
            raise ValueError(f"--methods has {label!r} twice: give each its own LABEL=")
        methods[label] = arguments.read_settings(name + colon + tail, options)
    return methods


def _cases(options: argparse.Namespace) -> Iterator["Case"]:
    from fastevo.benchmark.plan import has_own_dim

    if options.optimum is not None and not any(map(is_file, options.problems)):
        raise ValueError("--optimum is for your own problems: those of the catalogue know theirs")
    for word in dict.fromkeys(_split_lists(options.problems)):
        for name in fastevo.problems.names() if word == "all" else [word]:
            own = is_file(name)
            dims = [None] if not own and has_own_dim(name) else options.dims or [None]
            for dim in dict.fromkeys(dims):
                yield fastevo.benchmark.Case(
                    **load_problem(name, dim, options),
                    name=Path(name).name if own else None,
                    optimum=options.optimum if own else None,
                )


def report(options: argparse.Namespace) -> Exit:
    benchmark = fastevo.benchmark
    table = benchmark.Table(row for path in options.tables for row in benchmark.read(path))
    plots = {"convergence": table.plot_convergence, "ecdf": table.plot_ecdf}
    for name, path in given(options, *plots).items():
        plots[name]().savefig(path, dpi=150)
    _present(table, options)
    return Exit.SUCCESS


def _present(table: "Table", options: argparse.Namespace) -> None:
    if options.json:
        show_json({"summary": table.summary(), "comparison": table.comparison()})
    else:
        show(table.report(options.format))
