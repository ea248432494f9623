"""Measures `find_optima` beside `scipy.optimize.shgo`.

suite    The CEC 2013 niching suite. The peak ratio is the share of the global optima found,
         averaged over the accuracies 1e-1 ... 1e-5. No search is told a radius, count or height.
         Precision is the share of the reported points that are distinct global optima at 1e-5.
shubert  How many runs find all 18 optima within 1e-6, and nothing else.
peaks    How many runs find exactly the 4 optima of four-peaks, and its 4 next with `local=True`.
time     CPU time on Shubert against shgo, and on F9 less the objective's.

    python bench/niching.py
    python bench/niching.py suite --methods auto --problems 14,15 --seeds 10
"""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from niching_problems import Problem
from scipy.optimize import shgo

import fastevo

SHGO_POINTS = {1: 4096, 2: 4096, 3: 4096, 5: 256}
"""By dimension. Its triangulation is out of reach in 10 or 20 variables, where it scores 0."""

find_optima = partial(fastevo.find_optima, progress=False)


def reported(problem: Problem, method: str, seeds: range) -> list[np.ndarray]:
    """The points of each run."""
    if method != "shgo":
        given = {"maximize": True, "batch": True, "max_evals": problem.budget}
        return [find_optima(problem.fun, problem.bounds, method, rng=s, **given).x for s in seeds]
    if problem.dim not in SHGO_POINTS:
        return []
    left = problem.budget

    def fun(x: np.ndarray) -> float:  # flat once the budget is spent, which ends every descent
        nonlocal left
        left -= 1
        return -problem.reference(x[None])[0] if left >= 0 else 1e9

    result = shgo(fun, problem.bounds, n=SHGO_POINTS[problem.dim], sampling_method="sobol")
    return [np.reshape(result.xl, (-1, problem.dim))]


def suite(options: argparse.Namespace) -> None:
    methods = options.methods
    print(f"{'':>9}{'D':>3}{'optima':>7}", *(f"{method:>9}" for method in methods))
    ratios, right, total = [], np.zeros(len(methods)), np.zeros(len(methods))
    for problem in map(Problem, options.problems):
        ratios.append([])
        for column, method in enumerate(methods):
            runs = reported(problem, method, range(1, options.seeds + 1))
            if not runs:  # too large for shgo, whose mean leaves it out
                ratios[-1].append(np.nan)
                continue
            peaks = np.array([problem.peaks(points) for points in runs])
            ratios[-1].append(peaks.mean() / problem.count)
            right[column] += peaks[:, -1].sum()
            total[column] += sum(map(len, runs))
        label = f"{'F' + str(problem.number):<9}{problem.dim:>3}{problem.count:>7}"
        print(label, *(f"{ratio:9.3f}" for ratio in ratios[-1]), flush=True)
    print(f"{'mean':<19}", *(f"{ratio:9.3f}" for ratio in np.nanmean(ratios, axis=0)))
    print(f"{'precision':<19}", *(f"{share:9.3f}" for share in right / np.maximum(total, 1)))


def exactly(optima: fastevo.Optima, count: int, value: float, within: float) -> bool:
    """Whether `count` optima have this value, each at a place of its own."""
    points = optima.x[np.abs(optima.fun - value) <= within]
    close = np.linalg.norm(points[:, None] - points, axis=2) < 0.1
    return len(points) == count and close.sum() == count


def shubert(options: argparse.Namespace) -> None:
    problem = fastevo.problems.get("shubert")
    for method in ours(options):
        for budget in [5_000, 10_000] if method == "auto" else [50_000, 200_000]:
            runs = (find_optima(problem, None, method, max_evals=budget, rng=s) for s in range(50))
            wins = sum(len(run.x) == 18 and exactly(run, 18, problem.optimum, 1e-6) for run in runs)
            print(f"shubert, {method}, {budget:,} evaluations: {wins} of 50", flush=True)


def peaks(options: argparse.Namespace) -> None:
    problem = fastevo.problems.get("four-peaks")
    for method in ours(options):
        best = second = 0
        for seed in range(20):
            optima = find_optima(problem, None, method, rng=seed)
            best += len(optima.x) == 4 and exactly(optima, 4, problem.optimum, 1e-9)
            second += exactly(
                find_optima(problem, None, method, local=True, rng=seed), 4, -2.077, 1e-3
            )
        print(f"four-peaks, {method}: {best} of 20; with local=True, {second} of 20", flush=True)


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def timing(options: argparse.Namespace) -> None:
    problem = fastevo.problems.get("shubert")
    theirs = partial(shgo, problem, problem.bounds, n=4096, sampling_method="sobol")
    rounds = [
        [seconds(theirs)]
        + [seconds(partial(find_optima, problem, max_evals=n, rng=s)) for n in (10_000, 50_000)]
        for s in range(options.seeds)
    ]
    peer, *own = np.median(rounds, axis=0)
    print(f"shubert, shgo with 4,096 Sobol points: {peer:.3f} s")
    for budget, spent in zip((10_000, 50_000), own, strict=True):
        print(f"shubert, {budget:,} evaluations: {spent:.3f} s, {peer / spent:.0f} times as fast")
    overheads = [overhead(Problem(9), seed) for seed in range(options.seeds)]
    print(f"F9, less the objective's time: {statistics.median(overheads):.3f} s")


def overhead(problem: Problem, seed: int) -> float:
    inside = 0.0

    def fun(points: np.ndarray) -> np.ndarray:
        nonlocal inside
        start = time.process_time()
        values = problem.fun(points)
        inside += time.process_time() - start
        return values

    given = {"maximize": True, "batch": True, "max_evals": problem.budget, "rng": seed}
    return seconds(partial(find_optima, fun, problem.bounds, **given)) - inside


def ours(options: argparse.Namespace) -> list[str]:
    return [method for method in options.methods if method != "shgo"]


def main() -> None:
    parts = {"suite": suite, "shubert": shubert, "peaks": peaks, "time": timing}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=parts, help="default: all")
    parser.add_argument(
        "--methods", type=lambda text: text.split(","), default="auto,niche-ga,immune,shgo"
    )
    parser.add_argument(
        "--problems", type=lambda text: list(map(int, text.split(","))), default=range(1, 21)
    )
    parser.add_argument("--seeds", type=int, default=5, help="for the suite and the times")
    options = parser.parse_args()
    for name in [options.part] if options.part else parts:
        parts[name](options)


if __name__ == "__main__":
    main()
