"""Scores `noisy=True` on COCO's bbob with noise added, by the true error of the returned point.

    python bench/noisy.py                                  # auto beside pycma
    python bench/noisy.py --solvers ircga ircga-plain --budgets 5000 --per-function

A solver is `pycma` or one of fastevo's methods. With `-plain`, the method is not told of the noise,
and with `-unpolished` it has no polish. pycma has a population of 20, and returns its mean.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator, Sequence

import cocoex
import numpy as np
from bbob import EDGE, TARGETS, numbers

import fastevo

FUNCTIONS = [1, 2, 6, 7, 8, 10, 13, 14, 15, 17, 19, 21]
COUNTED = TARGETS[:26]
NOISES: dict[str, Callable[[float, np.random.Generator], float]] = {
    "30%": lambda error, rng: error * np.exp(0.3 * rng.standard_normal()),
    "added": lambda error, rng: error + rng.standard_normal(),
    "cauchy": lambda error, rng: error + rng.standard_cauchy(),
}
Objective = Callable[[np.ndarray], float]


def pycma(fun: Objective, dim: int, budget: int, seed: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        import cma

    options = {"bounds": [-EDGE, EDGE], "popsize": 20, "seed": seed, "verbose": -9}
    start = np.random.default_rng(seed).uniform(-4, 4, dim)
    strategy = cma.CMAEvolutionStrategy(start, 2.0, options)
    while strategy.countevals + strategy.popsize <= budget and not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, [fun(x) for x in points])
    return strategy.result.xfavorite


def solve(solver: str, fun: Objective, dim: int, budget: int, seed: int) -> np.ndarray:
    if solver == "pycma":
        return pycma(fun, dim, budget, seed)
    method = solver.removesuffix("-plain").removesuffix("-unpolished")
    given = {"noisy": not solver.endswith("-plain"), "polish": "-unpolished" not in solver}
    bounds = [(-EDGE, EDGE)] * dim
    return fastevo.minimize(
        fun, bounds, method, max_evals=budget, rng=seed, progress=False, **given
    ).x


def score(solver: str, noise: str, budget: int, function: int, instance: int, dim: int) -> float:
    """The share of the targets that one run reaches."""
    problem, seed = cocoex.BareProblem("bbob", function, dim, instance), 1000 * function + instance
    optimum, rng = problem.best_value(), np.random.default_rng([seed, budget])
    x = solve(solver, lambda x: NOISES[noise](problem(x) - optimum, rng), dim, budget, seed)
    return float(np.mean(problem(x) - optimum <= COUNTED))


def rows(
    solvers: Sequence[str] = ("auto", "pycma"),
    instances: Sequence[int] = (1, 2),
    noises: Sequence[str] = ("30%", "added"),
    budgets: Sequence[int] = (1000, 5000),
    functions: Sequence[int] = FUNCTIONS,
    dim: int = 5,
) -> Iterator[tuple[str, str, dict[int, float]]]:
    """Each row's title and solver, and its score on each function."""
    for noise in noises:
        for budget in budgets:
            for solver in solvers:
                scores = {
                    f: float(np.mean([score(solver, noise, budget, f, i, dim) for i in instances]))
                    for f in functions
                }
                yield f"{dim} variables, {budget} evaluations, {noise} noise", solver, scores


def report(per_function: bool = False, **given: object) -> None:
    """Prints the `rows`."""
    start = time.process_time()
    for title, solver, scores in rows(**given):
        mean, seconds = np.mean(list(scores.values())), time.process_time() - start
        print(f"{title:<44}{solver:<24}{mean:6.3f}{seconds:8.1f} CPU s", flush=True)
        if per_function:
            print("   ", *(f"f{f}={s:.2f}" for f, s in scores.items()), flush=True)
        start = time.process_time()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("--solvers", nargs="+")
    parser.add_argument("--noises", nargs="+", choices=NOISES)
    parser.add_argument("--budgets", nargs="+", type=int)
    parser.add_argument("--functions", type=numbers)
    parser.add_argument("--instances", type=numbers)
    parser.add_argument("--dim", type=int)
    parser.add_argument("--per-function", action="store_true")
    report(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
