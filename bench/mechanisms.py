"""What each mechanism of a paper adds to its method's bbob score, as a Markdown table.

A row runs the method's defaults, without the polish, with one mechanism taken out as `cuts/` says.
What it adds is the score that is lost that way, and ± is the standard error of that difference.

    python bench/mechanisms.py ircga immune
    python bench/mechanisms.py niche-ga --only memory --instances 1-10
"""

import argparse
import contextlib
import itertools
from importlib import import_module
from unittest import mock

import numpy as np
from bbob import TARGETS, Referee, numbers, ours
from cuts import Cut

from fastevo.algorithms.registry import METHODS, settings_class
from fastevo.benchmark.layout import Grid, render

PUBLISHED = [name for name in METHODS if name != "auto"]


def scores(method: str, cut: Cut, options: argparse.Namespace) -> np.ndarray:
    """The share of the targets that each run reaches, by function and instance."""
    settings, errors = settings_class(method)(**cut.settings), []
    with contextlib.ExitStack() as patched:
        for name, stand_in in cut.patches.items():
            patched.enter_context(mock.patch(name, stand_in))
        for function, instance in itertools.product(options.functions, options.instances):
            referee = Referee(function, options.dim, instance, options.budget * options.dim)
            ours(settings, False, referee, 100_000 * options.seed + 1000 * function + instance)
            errors.append(referee.best - referee.optimum)
    reached = np.array(errors)[:, None] <= TARGETS
    return reached.mean(axis=1).reshape(len(options.functions), -1)


def difference(gains: np.ndarray) -> str:
    """The mean and its standard error. The functions are fixed, so only instances add variance."""
    if gains.shape[1] == 1:
        return f"{gains.mean():+.3f}"
    error = np.sqrt(gains.var(axis=1, ddof=1).mean() / gains.size)
    return f"{gains.mean():+.3f} ± {error:.3f}"


def table(method: str, options: argparse.Namespace) -> str:
    whole, rows = scores(method, Cut("", ""), options), []
    for cut in import_module(f"cuts.{method.replace('-', '_')}").CUTS:
        if options.only in cut.mechanism:
            gains = whole - scores(method, cut, options)
            rows.append([cut.mechanism, cut.instead, difference(gains)])
    grid = Grid(["mechanism", "in its place", "it adds"], rows, "llr")
    return render([f"{method} scores {whole.mean():.3f}.", grid], "markdown")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("methods", nargs="+", choices=PUBLISHED, metavar="METHOD", help=", ".join(PUBLISHED))
    add("--only", default="", metavar="TEXT", help="mechanisms whose name has this text")
    add("--dim", type=int, default=10, help="default: 10")
    add("--budget", type=int, default=10_000, help="evaluations per variable (default: 10000)")
    add("--instances", type=numbers, default="1-3", help="default: 1-3")
    add("--functions", type=numbers, default="1-24", help="default: 1-24")
    add("--seed", type=int, default=0)
    options = parser.parse_args()
    for method in options.methods:
        print(table(method, options), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
