"""Scores fastevo and a peer on COCO's bbob-mixint and bbob-constrained.

Every method starts at random, and a point counts as one evaluation, constraints and all.
"""

import contextlib
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import fastevo

TARGETS = 10.0 ** np.linspace(2, -8, 51)


class Finished(Exception):
    """The budget is spent, or the last target is reached."""


class Referee:
    """Keeps the least error of a feasible point."""

    def __init__(self, problem: Any, budget: int) -> None:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            problem._best_parameter("print")  # the one way in which COCO tells an optimum
            self._optimum = problem(np.loadtxt(next(Path().iterdir())))
        self._problem, self.left, self.error = problem, budget, np.inf
        self.bounds = np.transpose([problem.lower_bounds, problem.upper_bounds])
        self.integer = np.arange(problem.dimension) < problem.number_of_integer_variables
        self.constraints = problem.constraint if problem.number_of_constraints else None

    def __call__(self, x: np.ndarray) -> float:
        if self.left <= 0 or self.error <= TARGETS[-1]:
            raise Finished
        self.left -= 1
        value = self._problem(x)
        better = value - self._optimum < self.error
        if better and (self.constraints is None or self.constraints(x).max() <= 0):
            self.error = value - self._optimum
        return value


def pycma(referee: Referee, seed: int) -> None:
    import cma

    low, high = referee.bounds.T
    options = {"bounds": [low, high], "CMA_stds": high - low, "seed": seed, "verbose": -9}
    options["integer_variables"] = np.flatnonzero(referee.integer).tolist()
    rng = np.random.default_rng(seed)
    cma.fmin2(referee, lambda: rng.uniform(low, high), 0.2, options, restarts=9)


def slsqp(referee: Referee, seed: int) -> None:
    from scipy.optimize import minimize

    rng, limits = np.random.default_rng(seed), referee.constraints
    given = {"bounds": referee.bounds, "constraints": {"type": "ineq", "fun": lambda x: -limits(x)}}
    while True:
        minimize(referee, rng.uniform(*referee.bounds.T), method="SLSQP", tol=1e-12, **given)


PEERS = {"pycma": pycma, "slsqp": slsqp}


def solve(method: str, referee: Referee, seed: int) -> None:
    if method in PEERS:
        return PEERS[method](referee, seed)
    given = {"integrality": referee.integer, "constraints": referee.constraints, "progress": False}
    fastevo.minimize(referee, referee.bounds, method, max_evals=referee.left, rng=seed, **given)
    return None


def score_suite(
    name: str, method: str, dim: int, instances: Sequence[int], budget: int, only: Sequence[str]
) -> None:
    import cocoex

    chosen = f"dimensions:{dim} instance_indices:{','.join(map(str, instances))}"
    scores, start = defaultdict(list), time.process_time()
    for problem in cocoex.Suite(name, "", chosen):
        if only and str(problem.id_function) not in only:
            continue
        referee = Referee(problem, budget)
        with contextlib.suppress(Finished):
            solve(method, referee, 100 * problem.id_instance + problem.id_function)
        scores[problem.id_function].append(np.mean(referee.error <= TARGETS))
    print(" ".join(f"f{number}:{np.mean(each):.2f}" for number, each in scores.items()))
    mean, seconds = np.mean(list(scores.values())), time.process_time() - start
    print(f"{method}: {mean:.3f} in {dim} variables and {budget:,} evaluations ({seconds:.0f} s)")
