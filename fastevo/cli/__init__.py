"""The `fastevo` command. Each subcommand has a function that declares it and one that runs it."""

import argparse
import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence

from fastevo._version import __version__
from fastevo.cli import campaigns, listing, showing, solving
from fastevo.cli.arguments import Parser, protect_negative_numbers, split_program
from fastevo.cli.output import Exit, complain, describe_error

__all__ = ["main"]

_COMMANDS = (
    ("run", "find the best point of a problem", solving.declare_run, solving.run),
    ("optima", "find every optimum of a problem", solving.declare_optima, solving.optima),
    ("show", "show the run that a checkpoint holds", showing.declare, showing.run),
    ("bench", "run methods on problems many times", campaigns.declare_bench, campaigns.bench),
    ("report", "summarise a table of runs", campaigns.declare_report, campaigns.report),
    ("list", "list the methods and the problems", listing.declare, listing.show),
)
_EPILOG = """\
examples:
  fastevo run rastrigin --dim 10
  fastevo run model.py:loss --bounds -5 5 0 1 --json
  fastevo run --var rate=0:1 --workers 8 --checkpoint run.sqlite -- ./simulate {rate}
  fastevo show run.sqlite
  fastevo optima shubert
  fastevo bench sphere ackley --methods auto ircga --dims 5 10
  fastevo report runs.csv --format markdown

exit codes:
  0 success, 1 a run failed or missed its goal, 2 wrong input, 130 Ctrl-C or SIGTERM"""
_ECHO = 1.0  # seconds within which a second SIGTERM is the same request, as `timeout` sends two


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command line `argv`, by default the process's own, and returns the exit code."""
    try:
        options = _parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with _terminating_gently():
            code = options.command(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        complain("interrupted")
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # The reader has left, as `head` does. Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.FAILURE
    except Exception as error:
        if options.traceback:
            raise
        complain(f"error: {describe_error(error)}")
        started = hasattr(error, "partial_result")
        return Exit.FAILURE if started else Exit.USAGE
    return code


@contextlib.contextmanager
def _terminating_gently() -> Iterator[None]:
    """SIGTERM, as from a batch system at its time limit, acts as Ctrl-C does."""
    last = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last
        if time.monotonic() > last + _ECHO:
            last = time.monotonic()
            raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        unhandled = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        if unhandled and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, interrupt))
        yield


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = Parser(
        prog="fastevo",
        description="Evolutionary optimisation of black-box functions over a box.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"fastevo {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary, declare, command in _COMMANDS:
        subparser = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        declare(subparser)
        subparser.add_argument("--json", action="store_true", help="print JSON, for scripts")
        subparser.add_argument("--traceback", action="store_true", help="show an error in full")
        subparser.set_defaults(command=command, parser=subparser)
    argv, program = split_program(argv)
    options, unknown = parser.parse_known_args(protect_negative_numbers(argv))
    options.program = program
    if unknown:
        getattr(options, "parser", parser).reject(unknown)
    if "command" not in options:
        parser.print_help(sys.stderr)
        parser.exit(Exit.USAGE)
    return options
