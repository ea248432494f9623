"""Scores a method on constrained problems: CEC 2006, the catalogue's six, and bbob-constrained.

A CEC 2006 run succeeds when it is feasible, with equalities within 1e-4, and within 1e-4 of the
best known value, in 500,000 evaluations. A catalogue run must be feasible and within 1e-6 of the
optimum, relative to its size, in 50,000. A run ends when it succeeds.

`coco` gives the score of bbob.py on COCO's bbob-constrained in 5 variables, from the best feasible
value in 2,000 evaluations; `--method slsqp` is SciPy's, with restarts. `time` gives the processor
time of whole runs on the catalogue's problems.
"""

import argparse
import time
from functools import partial

import numpy as np
from coco_suites import score_suite
from scipy.optimize import NonlinearConstraint

import fastevo

UNSOLVABLE = 20  # no feasible point of g20 is known


class Cec2006:
    """One of pygmo's problems, whose fitness holds the objective, equalities and inequalities."""

    def __init__(self, number: int) -> None:
        import pygmo

        definition = pygmo.cec2006(number)
        self._problem = pygmo.problem(definition)
        self.bounds = np.transpose(self._problem.get_bounds())
        self.best = self._problem.fitness(definition.best_known())[0]
        equality = np.arange(self._problem.get_nc()) < self._problem.get_nec()
        self.lower = np.where(equality, 0.0, -np.inf)

    def solve(self, **options: object) -> fastevo.Result:
        fitness = self._problem.fitness
        limits = NonlinearConstraint(lambda x: fitness(x)[1:], self.lower, 0.0)
        return fastevo.minimize(
            lambda x: fitness(x)[0],
            self.bounds,
            constraints=limits,
            equality_tol=1e-4,
            target=self.best + 1e-4,
            **options,
        )


def cec2006(chosen: list[str]) -> dict[str, object]:
    names = {f"g{number:02}": number for number in range(1, 25) if number != UNSOLVABLE}
    return {name: Cec2006(names[name]).solve for name in chosen or names}


def catalogue(chosen: list[str]) -> dict[str, object]:
    problems = map(fastevo.problems.get, chosen or fastevo.problems.names())
    return {
        each.name: partial(fastevo.minimize, each, target=each.optimum + 1e-6 * abs(each.optimum))
        for each in problems
        if each.constraints
    }


def time_runs(method: str, seeds: range, max_evals: int | None) -> None:
    total = 0.0
    for problem in map(fastevo.problems.get, catalogue([])):
        start = time.process_time()
        for seed in seeds:
            fastevo.minimize(problem, method=method, max_evals=max_evals, rng=seed, progress=False)
        total += (seconds := (time.process_time() - start) / len(seeds))
        print(f"{problem.name:18}{seconds:7.3f} s a run")
    print(f"{'all':18}{total:7.3f} s")


SUITES = {"cec2006": (cec2006, 500_000), "catalogue": (catalogue, 50_000)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("suite", choices=[*SUITES, "coco", "time"])
    parser.add_argument("problems", nargs="*", help="such as g01 (default: the whole suite)")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--runs", type=int, default=25)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--max-evals", type=int, help="in place of the suite's budget")
    options = parser.parse_args()

    seeds = range(options.first_seed, options.first_seed + options.runs)
    if options.suite == "time":
        return time_runs(options.method, seeds, options.max_evals)
    if options.suite == "coco":
        instances, budget = [seed + 1 for seed in seeds], options.max_evals or 2000
        return score_suite(
            "bbob-constrained", options.method, 5, instances, budget, options.problems
        )
    load, budget = SUITES[options.suite]
    common = {"method": options.method, "max_evals": options.max_evals or budget, "progress": False}
    print(f"{'problem':18}{'feasible':>9}{'solved':>8}{'mean evals':>12}{'most':>9}")
    means = []
    for name, solve in load(options.problems).items():
        results = [solve(rng=seed, **common) for seed in seeds]
        feasible = sum(each.maxcv == 0 for each in results)
        spent = [each.nfev for each in results if each.success]
        costs = f"{np.mean(spent):12,.0f}{max(spent):9,}" if spent else ""
        print(f"{name:18}{feasible:9}{len(spent):8}{costs}", flush=True)
        if len(spent) >= 0.9 * options.runs:
            means.append(np.mean(spent))
    print(f"{len(means)} solved in 9 runs of 10 or more; their means add up to {sum(means):,.0f}")
    return None


if __name__ == "__main__":
    main()
