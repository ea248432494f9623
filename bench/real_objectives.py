"""Scores auto and its peers on objectives like those that people bring: costly, rough and real.

    python bench/real_objectives.py                        # the whole table
    python bench/real_objectives.py rough few --only auto --per-function

`rough` and `few` are COCO's bbob, scored by the true error of the point with the best value seen.
`cec2011` counts the pairs of runs that auto wins, with a tie as half. `noisy` and `tuning` are the
headline figures of the scripts with those names.
"""

import argparse
import contextlib
import time
import warnings
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from bbob import EDGE, TARGETS, Finished, Referee, numbers, restarting, scipy_annealing

import fastevo

JITTER = 1e-4
CEC2011 = [1, 2, 5, 7, 8, 10, 13, 14, 15, 16, 21, 22]
CEC2011_BUDGET = 30_000
TIE = 1e-6
"""Two results of a CEC 2011 problem are level if they differ by less than this share."""


def exact(error: float, x: np.ndarray) -> float:
    return error + 1


def six_digits(error: float, x: np.ndarray) -> float:
    return float(f"{error + 1:g}")


def jitter(error: float, x: np.ndarray) -> float:
    """As from a solver with a tolerance: the same point gives the same value."""
    return (error + 1) * (1 + JITTER * (zlib.crc32(x.tobytes()) / 2**31 - 1))


class Row(NamedTuple):
    dim: int
    budget: int
    seen: Callable[[float, np.ndarray], float] = exact
    targets: int = len(TARGETS)

    def __str__(self) -> str:
        return f"{self.dim} variables, {self.budget} evaluations, {self.seen.__name__}"


ROWS = {
    "rough": [Row(5, 500, seen, targets=26) for seen in (exact, six_digits, jitter)],
    "few": [Row(5, 50), Row(5, 150), Row(10, 100), Row(10, 300)],
}


class Blurred(Referee):
    """Shows a row's values, and keeps the true `error` of the point that looked best."""

    def __init__(self, row: Row, function: int, instance: int) -> None:
        super().__init__(function, row.dim, instance, row.budget)
        self._row, self.error = row, np.inf

    @property
    def finished(self) -> bool:
        return self.left <= 0 or self.error <= TARGETS[self._row.targets - 1] / 10

    def __call__(self, x: Sequence[float]) -> float:
        if self.finished:
            raise Finished
        point = np.array(x, dtype=float)
        error = self.problem(point) - self.optimum
        value = self._row.seen(error, point)
        self.left -= 1
        if value < self.best:
            self.best, self.error = value, error
        return value


def auto(referee: Referee, seed: int) -> None:
    with contextlib.suppress(Finished):
        fastevo.minimize(referee, referee.bounds, max_evals=referee.left, rng=seed, progress=False)


def _start(referee: Referee, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(-4, 4, referee.dim)


def slsqp(referee: Referee, seed: int) -> None:
    from scipy.optimize import minimize

    start, options = _start(referee, seed), {"ftol": 1e-11, "maxiter": 1000}
    minimize(referee, start, method="SLSQP", bounds=referee.bounds, options=options)


def bobyqa(referee: Referee, seed: int) -> None:
    import nlopt

    solver = nlopt.opt(nlopt.LN_BOBYQA, referee.dim)
    solver.set_min_objective(lambda x, gradient: referee(x))
    solver.set_lower_bounds(-EDGE)
    solver.set_upper_bounds(EDGE)
    solver.set_xtol_abs(1e-9)
    solver.set_maxeval(referee.left)
    with contextlib.suppress(nlopt.RoundoffLimited):
        solver.optimize(_start(referee, seed))


def lq_cma(referee: Referee, seed: int) -> None:
    import cma

    options = {"bounds": [-EDGE, EDGE], "seed": seed, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(_start(referee, seed), 2.0, options)
    surrogate = cma.fitness_models.SurrogatePopulation(referee)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, surrogate(points))
        strategy.inject([surrogate.model.xopt])


PEERS = {"slsqp": slsqp, "bobyqa": bobyqa, "annealing": scipy_annealing, "lq-cma": lq_cma}
SOLVERS = {"auto": auto} | {name: partial(restarting, peer) for name, peer in PEERS.items()}


def score(name: str, row: Row, function: int, options: argparse.Namespace) -> float:
    """The share of the targets reached on one function, over its instances."""
    errors = []
    for instance in options.instances:
        referee = Blurred(row, function, instance)
        SOLVERS[name](referee, 100_000 * options.seed + 1000 * function + instance)
        errors.append(referee.error)
    return float(np.mean(np.array(errors)[:, None] <= TARGETS[: row.targets]))


def bbob_rows(rows: list[Row], options: argparse.Namespace) -> None:
    for row in rows:
        for name in filter(options.chosen, SOLVERS):
            start = time.process_time()
            scores = {f: score(name, row, f, options) for f in options.functions}
            mean, seconds = np.mean(list(scores.values())), time.process_time() - start
            print(f"{row!s:<44}{name:<10}{mean:6.3f}{seconds:8.1f} CPU s", flush=True)
            if options.per_function:
                print("   ", *(f"f{f}={s:.2f}" for f, s in scores.items()), flush=True)


def cec2011_run(name: str, number: int, seed: int) -> float:
    """The best value that one run finds."""
    import minionpy

    problem = minionpy.CEC2011Functions(number)
    bounds, values = problem.get_bounds(), list[float]()

    def rows(points: Sequence[Sequence[float]]) -> list[float]:
        batch = problem(np.asarray(points).tolist())
        values.extend(batch)
        return batch

    if name == "auto":
        fastevo.minimize(rows, bounds, max_evals=CEC2011_BUDGET, batch=True, rng=seed)
    elif name == "jso":
        minionpy.jSO(rows, bounds, maxevals=CEC2011_BUDGET, seed=seed).optimize()
    else:
        from fcmaes import bitecpp
        from scipy.optimize import Bounds

        bitecpp.minimize(
            lambda x: rows([x])[0],
            Bounds(*np.transpose(bounds)),
            max_evaluations=CEC2011_BUDGET,
            rg=np.random.default_rng(seed),
        )
    return float(np.nanmin(values[:CEC2011_BUDGET]))


def pairs_won(ours: Sequence[float], theirs: Sequence[float]) -> float:
    lead = np.subtract.outer(theirs, ours)
    return float(np.mean(1 + np.sign(lead) * (abs(lead) > TIE * (1 + np.abs(ours)))) / 2)


def cec2011(options: argparse.Namespace) -> None:
    names = [name for name in ("auto", "jso", "biteopt") if options.chosen(name)]
    seeds = [100 * options.seed + run for run in range(1, options.runs + 1)]
    won: dict[str, list[float]] = {name: [] for name in names[1:] if names[0] == "auto"}
    for number in CEC2011:
        values = {name: [cec2011_run(name, number, seed) for seed in seeds] for name in names}
        medians = "".join(f"{name:>9} {np.median(each):<14.8g}" for name, each in values.items())
        print(f"CEC 2011 problem {number:<3} median{medians}", flush=True)
        for name, shares in won.items():
            shares.append(pairs_won(values["auto"], values[name]))
    for name, shares in won.items():
        print(f"CEC 2011: auto wins {np.mean(shares):.0%} of the pairs against {name}")


def noisy_rows(options: argparse.Namespace) -> None:
    import noisy

    noisy.report(options.per_function, solvers=list(filter(options.chosen, ["auto", "pycma"])))


def tuning_row(options: argparse.Namespace) -> None:
    import tuning

    print(
        f"Tuning scikit-learn models: auto wins {tuning.pairs_won():.0%} of the pairs against TPE"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = {name: partial(bbob_rows, rows) for name, rows in ROWS.items()}
    parts |= {"noisy": noisy_rows, "tuning": tuning_row, "cec2011": cec2011}
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)} (default: all)")
    add("--only", type=lambda text: text.split(","), help="solvers, such as auto,slsqp")
    add("--instances", type=numbers, default="1-3", help="of bbob (default: 1-3)")
    add("--functions", type=numbers, default="1-24", help="of bbob (default: 1-24)")
    add("--runs", type=int, default=5, help="of each CEC 2011 problem (default: 5)")
    add("--seed", type=int, default=0)
    add("--per-function", action="store_true", help="print each bbob function's score too")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    options.chosen = lambda name: options.only is None or name in options.only
    warnings.simplefilter("ignore")  # the peers' complaints about rough values
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
