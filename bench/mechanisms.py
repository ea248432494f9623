"""What each mechanism of a paper adds to its method's bbob score, as a Markdown table.

A row runs the method's defaults, without the polish, with one mechanism taken out as `cuts/` says.
What it adds is the score that is lost that way, and ± is the standard error of that difference.
The two methods that hold several optima also count those of Shubert's 18 in their last population.

    python bench/mechanisms.py ircga immune
    python bench/mechanisms.py niche-ga --only memory --instances 1-10
"""

import argparse
import contextlib
from collections.abc import Iterator
from importlib import import_module
from unittest import mock

import ioh
import numpy as np
from bbob import EDGE, TARGETS, numbers
from cuts import Cut
from papers import optima_held

import fastevo
from fastevo.algorithms.registry import METHODS, settings_class
from fastevo.benchmark.layout import Grid, render

PUBLISHED = [name for name in METHODS if name != "auto"]
NICHING = ["niche-ga", "immune"]
SHUBERT_RUNS, SHUBERT_EVALS, SHUBERT_WITHIN = 20, 50_000, 0.01


@contextlib.contextmanager
def without(method: str, cut: Cut) -> Iterator[object]:
    """The method's settings, while the cut's stand-ins are in place."""
    with contextlib.ExitStack() as patched:
        for name, stand_in in cut.patches.items():
            patched.enter_context(mock.patch(name, stand_in))
        yield settings_class(method)(**cut.settings)


def score(settings: object, function: int, instance: int, options: argparse.Namespace) -> float:
    """The share of the targets that one run reaches. IOH's bbob is COCO's, and takes batches."""
    problem = ioh.get_problem(function, instance, options.dim)
    result = fastevo.minimize(
        lambda points: problem(points.tolist()),
        [(-EDGE, EDGE)] * options.dim,
        settings,
        batch=True,
        max_evals=options.budget * options.dim,
        target=problem.optimum.y + 0.999 * TARGETS[-1],
        polish=False,
        rng=100_000 * options.seed + 1000 * function + instance,
        progress=False,
    )
    return np.mean(result.fun - problem.optimum.y <= TARGETS)


def minima_held(settings: object, seed: int) -> int:
    shubert = fastevo.problems.get("shubert")
    stop = {"max_evals": SHUBERT_EVALS, "polish": False, "progress": False}
    result = fastevo.minimize(shubert, method=settings, rng=seed, **stop)
    return optima_held(shubert, result, SHUBERT_WITHIN)


def measure(method: str, cut: Cut, options: argparse.Namespace) -> tuple[np.ndarray, list[str]]:
    """The scores by function and instance, and any cell for the mean count of Shubert's minima."""
    with without(method, cut) as settings:
        functions, instances = options.functions, options.instances
        scores = np.array([[score(settings, f, i, options) for i in instances] for f in functions])
        if method not in NICHING:
            return scores, []
        held = np.mean([minima_held(settings, seed) for seed in range(SHUBERT_RUNS)])
        return scores, [f"{held:.1f}"]


def difference(gains: np.ndarray) -> str:
    """The mean and its standard error. The functions are fixed, so only instances add variance."""
    if gains.shape[1] == 1:
        return f"{gains.mean():+.3f}"
    error = np.sqrt(gains.var(axis=1, ddof=1).mean() / gains.size)
    return f"{gains.mean():+.3f} ± {error:.3f}"


def table(method: str, options: argparse.Namespace) -> str:
    (whole, held), rows = measure(method, Cut("", ""), options), []
    for cut in import_module(f"cuts.{method.replace('-', '_')}").CUTS:
        if options.only in cut.mechanism:
            scores, held_without = measure(method, cut, options)
            rows.append([cut.mechanism, cut.instead, difference(whole - scores), *held_without])
    summary, header = (
        f"{method} scores {whole.mean():.3f}",
        ["mechanism", "in its place", "it adds"],
    )
    if held:
        summary += f", and holds {held[0]} of Shubert's minima"
        header.append("minima without it")
    return render([f"{summary}.", Grid(header, rows, "llrr"[: len(header)])], "markdown")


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
