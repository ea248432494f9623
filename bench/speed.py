"""Times fastevo and its peers in turn, in one process on one core, and prints Markdown tables.

A ratio is the median over the rounds of our rate divided by the peer's in the same round, with the
least and the greatest beside it. Times are CPU time, except for `cores`, which uses the wall clock.

    python bench/speed.py --chart docs/images/speed.png
    python bench/speed.py same --only "30 variables" --rounds 3
"""

import argparse
import contextlib
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from speed_contests import GROUPS, Contender, Contest
from threadpoolctl import threadpool_limits

import fastevo
from fastevo.algorithms.registry import METHODS

SHORTEST = 0.1
"""Seconds. Quicker work is repeated until it has lasted this long."""
ROUNDS_ON_CORES = 3
SADE = "pygmo sade"

IMPORT = """
import time, numpy
start = time.process_time()
{}
print(time.process_time() - start)
"""

Rates = dict[str, list[float]]


@contextlib.contextmanager
def one_core():
    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if hasattr(os, "sched_setaffinity"):
            allowed = os.sched_getaffinity(0)
            stack.callback(os.sched_setaffinity, 0, allowed)
            os.sched_setaffinity(0, {max(allowed)})
        yield


def rate(contender: Contender, clock) -> float:
    start, done, calls = clock(), 0.0, 1
    while True:
        done += sum(contender() for _ in range(calls))
        if (elapsed := clock() - start) >= SHORTEST:
            return done / elapsed
        calls += calls // 4 + 1


def measure(contest: Contest, rounds: int, parallel: bool) -> Rates:
    contenders = contest.ours | contest.peers
    rates: Rates = {name: [] for name in contenders}
    clock = time.perf_counter if parallel else time.process_time
    with contextlib.nullcontext() if parallel else one_core():
        if not parallel:
            for contender in contenders.values():
                contender()  # imports, compiles, and fills the caches
        for _ in range(min(rounds, ROUNDS_ON_CORES) if parallel else rounds):
            for name, contender in contenders.items():
                rates[name].append(rate(contender, clock))
    return rates


def three_digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.10g}"


def with_spread(numbers: list[float], unit: str) -> str:
    middle, least, most = (three_digits(pick(numbers)) for pick in (statistics.median, min, max))
    return f"**{middle}{unit}** ({least}–{most})"


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def table(title: str, *columns: str) -> None:
    print(f"\n{title}:\n")
    row(*columns)
    row(*["---"] * len(columns))


def report(contest: Contest, rates: Rates) -> None:
    median = {name: statistics.median(each) for name, each in rates.items()}
    peers = [max(contest.peers, key=median.get)] if contest.fastest_peer else contest.peers
    for ours in contest.ours:
        for peer in peers:
            ratios = [a / b for a, b in zip(rates[ours], rates[peer], strict=True)]
            sides = (cell for name in (ours, peer) for cell in (name, three_digits(median[name])))
            row(contest.work, *sides, with_spread(ratios, "×"))


def summarise(title: str, contests: dict[str, Rates]) -> None:
    """Each method's ratio to one peer, a column a contest."""
    table(title, "method", *contests, "geometric mean")
    for name in METHODS:
        pairs = (zip(rates[name], rates[SADE], strict=True) for rates in contests.values())
        ratios = [[a / b for a, b in each] for each in pairs]
        means = [statistics.geometric_mean(each) for each in zip(*ratios, strict=True)]
        medians = (f"{three_digits(statistics.median(each))}×" for each in ratios)
        row(name, *medians, with_spread(means, "×"))
    row(
        f"{SADE}'s rate", *(three_digits(statistics.median(r[SADE])) for r in contests.values()), ""
    )


def report_imports(rounds: int) -> None:
    table("Importing, after NumPy", "statement", "time")
    with tempfile.TemporaryDirectory() as cache, one_core():
        # The first run, which does not count, writes the bytecode that an installed package has.
        env = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        for statement in "import fastevo", "from fastevo import minimize":
            command = [sys.executable, "-c", IMPORT.format(statement)]
            outputs = [subprocess.check_output(command, env=env) for _ in range(1 + rounds)]
            row(f"`{statement}`", with_spread([1000 * float(each) for each in outputs[1:]], " ms"))


def processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def draw_chart(whole_runs: dict[str, Rates], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    panels = figure.subplots(1, len(whole_runs), sharey=True, squeeze=False)[0]
    medians = {
        work: {name: statistics.median(each) / 1e6 for name, each in rates.items()}
        for work, rates in whole_runs.items()
    }
    middle = list(medians.values())[len(medians) // 2]
    names = sorted(middle, key=middle.get)
    ours = [name in METHODS for name in names]
    labels = [f"fastevo {name}" if own else name for name, own in zip(names, ours, strict=True)]
    for ax, (work, median) in zip(panels, medians.items(), strict=True):
        colours = ["#1f6fb5" if own else "#a0a6ad" for own in ours]
        bars = ax.barh(labels, [median[name] for name in names], color=colours)
        ax.bar_label(bars, fmt=lambda x: f"{float(f'{x:.2g}'):g}", padding=3)
        ax.set(title=work, xticks=[], xmargin=0.18)
        ax.tick_params(left=False)
        ax.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle(
        "Million evaluations a second: whole runs on the same Rosenbrock loop", weight="bold"
    )
    figure.supxlabel(f"One core of {processor()}. Each panel has its own scale.", size="small")
    figure.savefig(path, dpi=110)


def main() -> None:
    choices = [*GROUPS, "import"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(choices)} (default: all)")
    parser.add_argument("--only", default="", metavar="TEXT", help="rows whose work has this text")
    parser.add_argument("--rounds", type=int, default=5, help="default: 5, and 3 for cores")
    parser.add_argument("--chart", type=Path, metavar="PNG", help="draw the group same")
    options = parser.parse_args()
    groups = options.groups or choices
    if unknown := set(groups) - set(choices):
        parser.error(f"unknown group {unknown.pop()!r}: choose from {', '.join(choices)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.chart and "same" not in groups:
        parser.error("--chart needs the group same")

    print(
        f"fastevo {fastevo.__version__} on the {fastevo._core.INSTRUCTION_PATH} path; "
        f"{processor()}; Python {platform.python_version()}"
    )
    for group in groups:
        if group == "import":
            report_imports(options.rounds)
            continue
        title, parallel = GROUPS[group].__doc__, group == "cores"
        contests = (each for each in GROUPS[group]() if options.only in each.work)
        if group not in ("same", "methods"):
            table(title, "work", "ours", "rate", "against", "rate", "ratio")
            for contest in contests:
                report(contest, measure(contest, options.rounds, parallel))
        elif rates := {each.work: measure(each, options.rounds, parallel) for each in contests}:
            summarise(title, rates)
            if group == "same" and options.chart:
                draw_chart(rates, options.chart)


if __name__ == "__main__":
    main()
