"""Scores methods on problems with integer variables.

    exact     random problems in 15 to 50 integers, at 2,000 evaluations a variable
    plans     transport and assignment plans in 25 to 50 integers, at 200
    designs   the published problems of design_problems.py, at 500
    mixint    COCO's bbob-mixint, with the score of bbob.py

The optima of the linear problems come from SciPy's `milp`. The other random ones have one planted.
A design is solved when it is feasible and within 1e-5 of its optimum, relative to its size.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from bbob import numbers
from coco_suites import score_suite
from design_problems import DESIGNS, Design
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, milp

import fastevo


class Instance(NamedTuple):
    fun: Callable[[np.ndarray], np.ndarray]
    bounds: list[tuple[int, int]]
    optimum: float
    constraints: Any = None


def linear(costs: np.ndarray, rows: LinearConstraint, most: int = 1) -> Instance:
    exact = {"mip_rel_gap": 0}
    best = milp(costs, integrality=1, bounds=Bounds(0, most), constraints=rows, options=exact)
    return Instance(lambda x: x @ costs, [(0, most)] * len(costs), best.x.round() @ costs, rows)


def knapsack(rng: np.random.Generator, rows: int, items: int, most: int) -> Instance:
    weights = rng.integers(5, 60, (rows, items))
    values = weights.mean(axis=0).round() + rng.integers(0, 20, items)
    return linear(-values, LinearConstraint(weights, ub=most * weights.sum(axis=1) // 2), most)


def set_cover(rng: np.random.Generator) -> Instance:
    covers = rng.random((40, 50)) < 0.12
    covers[np.arange(40), rng.integers(50, size=40)] = True
    return linear(rng.integers(1, 30, 50) * 1.0, LinearConstraint(covers, lb=1))


def least_squares(rng: np.random.Generator) -> Instance:
    matrix, planted = rng.normal(size=(16, 15)), rng.integers(-8, 9, 15)
    return Instance(lambda x: (((x - planted) @ matrix.T) ** 2).sum(axis=1), [(-10, 10)] * 15, 0)


def spin_glass(rng: np.random.Generator) -> Instance:
    """Bonds on a 7 by 7 torus, all of which one hidden state satisfies."""
    planted, strengths = rng.integers(2, size=49), rng.exponential(size=(2, 7, 7))

    def broken(x: np.ndarray) -> np.ndarray:
        spins = (x != planted).reshape(-1, 7, 7)
        bonds = np.stack([spins != np.roll(spins, 1, axis) for axis in (1, 2)], axis=1)
        return (bonds * strengths).sum(axis=(1, 2, 3))

    return Instance(broken, [(0, 1)] * 49, 0)


def plan(rng: np.random.Generator, sources: int, sinks: int, most: int) -> Instance:
    """With `most` = 1, it assigns each source to one sink."""
    sums = np.vstack(
        [np.kron(np.eye(sources), np.ones(sinks)), np.kron(np.ones(sources), np.eye(sinks))]
    )
    totals = 1 if most == 1 else sums @ rng.integers(1, 9, sources * sinks)
    return linear(rng.uniform(1, 10, sources * sinks), LinearConstraint(sums, totals, totals), most)


EXACT = {
    "knapsack": lambda rng: knapsack(rng, rows=1, items=40, most=1),
    "3-row knapsack": lambda rng: knapsack(rng, rows=3, items=15, most=3),
    "set cover": set_cover,
    "least squares": least_squares,
    "spin glass": spin_glass,
}
PLANS = {
    "transport, 5 by 6": lambda rng: plan(rng, 5, 6, most=40),
    "transport, 5 by 10": lambda rng: plan(rng, 5, 10, most=40),
    "assignment, 5 by 5": lambda rng: plan(rng, 5, 5, most=1),
    "assignment, 7 by 7": lambda rng: plan(rng, 7, 7, most=1),
}
SUITES = {"exact": (EXACT, 2000), "plans": (PLANS, 200), "designs": (DESIGNS, 500)}


def arguments(problem: Any, seed: int, hidden: bool) -> dict[str, Any]:
    if isinstance(problem, Design):
        values, count = problem.values, problem.equalities
        limits = [lambda x: values(x)[1 : -count or None]]
        limits += [NonlinearConstraint(lambda x: values(x)[-count:], 0, 0)] if count else []
        fun, target = lambda x: values(x)[0], problem.optimum * (1 + 1e-5)
        return {"fun": fun, "bounds": problem.bounds, "constraints": limits, "target": target}
    fun, bounds, optimum, rows = problem(np.random.default_rng(seed))
    limits = NonlinearConstraint(rows.A.dot, rows.lb, rows.ub) if hidden and rows else rows
    given = {"fun": fun, "bounds": bounds, "constraints": limits, "target": optimum + 1e-9}
    return given | {"batch": True, "integrality": True}


def count_solved(method: str, options: argparse.Namespace) -> None:
    problems, budget = SUITES[options.suite]
    print(f"{method:24}{'solved':>7}{'median evals':>14}{'most':>9}")
    total = 0
    for name in options.only or problems:
        spent = []
        for seed in options.instances:
            given = arguments(problems[name], seed, options.hidden)
            evals = (options.budget or budget) * len(given["bounds"])
            result = fastevo.minimize(method=method, max_evals=evals, rng=seed, **given)
            spent += [result.nfev] * result.success
        costs = f"{np.median(spent):14,.0f}{max(spent):9,}" if spent else ""
        print(f"{name:24}{len(spent):7}{costs}", flush=True)
        total += len(spent)
    print(f"{total} of {len(options.instances) * len(options.only or problems)}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("methods", nargs="*", default=["auto"], help="for mixint, pycma too")
    parser.add_argument("--suite", choices=[*SUITES, "mixint"], default="exact")
    parser.add_argument("--only", nargs="+", metavar="PROBLEM")
    parser.add_argument("--budget", type=int, help="evaluations a variable (mixint: 200)")
    parser.add_argument("--dim", type=int, default=5, help="of mixint (default: 5)")
    parser.add_argument("--hidden", action="store_true", help="give linear rows as a black box")
    parser.add_argument("--instances", type=numbers, default="1-10", help="default: 1-10")
    options = parser.parse_args()
    for method in options.methods:
        if options.suite == "mixint":
            budget = (options.budget or 200) * options.dim
            score_suite("bbob-mixint", method, options.dim, options.instances, budget, options.only)
        else:
            count_solved(method, options)


if __name__ == "__main__":
    main()
