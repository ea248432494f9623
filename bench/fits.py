"""Counts the least-squares problems that are solved from a guess, with no bounds or generous ones.

A problem is solved once an evaluation comes within 1e-4 of its least value, or 1e-10 of a least
value of 0. Every call counts, those for differences too. Peers restart until the budget ends, from
the guess times random factors of about 3.

    python bench/fits.py auto nelder-mead pycma
    python bench/fits.py auto --box 1e9
    python bench/fits.py auto least-squares --residuals --budget 100
    python bench/fits.py auto nelder-mead --digits 6 --budget 500
"""

import argparse
import contextlib
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from fit_problems import Fit, calibrations, from_far, mgh
from scipy import optimize

import fastevo
from fastevo.algorithms.registry import METHODS


class Finished(Exception):
    """The budget is spent, or the problem is solved."""


class Referee:
    """One problem, which counts the calls and ends the run."""

    def __init__(self, fit: Fit, budget: int, digits: int | None) -> None:
        self.fit, self.budget = fit, budget * len(fit.start)
        self.target = fit.least * (1 + 1e-4) or 1e-10
        self.digits, self.calls, self.solved = digits, 0, False

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        if self.solved or self.calls >= self.budget:
            raise Finished
        residuals = self.fit.residuals(np.asarray(x))
        self.calls += 1
        self.solved = bool(residuals @ residuals <= self.target)
        return residuals

    def _printed(self, value: float) -> float:
        return float(f"{value:.{self.digits}g}") if self.digits else value

    def residuals(self, x: np.ndarray) -> np.ndarray:
        residuals = self._evaluate(x)
        return np.array([*map(self._printed, residuals)]) if self.digits else residuals

    def value(self, x: np.ndarray) -> float:
        residuals = self._evaluate(x)
        return self._printed(float(np.fmin(residuals @ residuals, np.inf)))


def sizes(x: np.ndarray) -> np.ndarray:
    return np.where(x == 0, 1.0, np.abs(x))


def least_squares(referee: Referee, start: np.ndarray, seed: int, **options: object) -> None:
    options |= dict.fromkeys(["ftol", "xtol", "gtol"], 1e-14)
    if referee.digits:  # its default differences would see nothing
        options["diff_step"] = 10 ** (-referee.digits / 2)
    with contextlib.suppress(ValueError):  # it refuses residuals that are not finite
        optimize.least_squares(referee.residuals, start, max_nfev=referee.budget, **options)


def nelder_mead(referee: Referee, start: np.ndarray, seed: int) -> None:
    options = {"xatol": 1e-10, "fatol": 1e-14, "maxfev": referee.budget // 2, "adaptive": True}
    optimize.minimize(referee.value, start, method="Nelder-Mead", options=options)


def pycma(referee: Referee, start: np.ndarray, seed: int) -> None:
    import cma

    options = {"CMA_stds": sizes(start), "seed": seed, "verbose": -9, "tolfun": 1e-14}
    strategy = cma.CMAEvolutionStrategy(start, 0.5, options | {"tolfacupx": 1e12})
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, [min(referee.value(x), 1e300) for x in points])


PEERS: dict[str, Callable[..., None]] = {
    "least-squares": least_squares,
    "minpack": partial(least_squares, method="lm", x_scale="jac"),
    "nelder-mead": nelder_mead,
    "pycma": pycma,
}


def restarting(peer: Callable[..., None], referee: Referee, seed: int) -> None:
    random, guess = np.random.default_rng(seed), referee.fit.start
    start = guess
    while True:
        peer(referee, start, int(random.integers(1, 2**31)))
        start = np.where(guess, guess, random.choice([-1, 1], len(guess)))
        start = start * 3 ** random.normal(size=len(guess))


def ours(method: str, options: argparse.Namespace, referee: Referee, seed: int) -> None:
    start = referee.fit.start
    fastevo.minimize(
        referee.residuals if options.residuals else referee.value,
        [(-options.box, options.box)] * len(start),
        method,
        x0=start,
        residuals=options.residuals,
        max_evals=referee.budget,
        rng=seed,
        progress=False,
    )


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    names = [*METHODS, *PEERS]
    add("methods", nargs="+", choices=names, metavar="METHOD", help=", ".join(names))
    add("--budget", type=int, default=2000, help="evaluations per variable (default: 2000)")
    add("--box", type=float, default=np.inf, help="our methods get bounds of plus and minus this")
    add("--residuals", action="store_true", help="our methods see the residuals")
    add("--digits", type=int, help="all see values that are rounded to so many digits")
    add("--seed", type=int, default=0)
    add("--unsolved", action="store_true", help="name the problems that were not solved")
    return parser.parse_args()


def compare(fits: list[Fit], options: argparse.Namespace) -> None:
    print(f"{'method':<16}{f'solved of {len(fits)}':>14}{'median calls':>14}{'CPU s':>8}")
    for name in options.methods:
        solver = partial(ours, name, options)
        if name in PEERS:
            solver = partial(restarting, PEERS[name])
        referees = [Referee(fit, options.budget, options.digits) for fit in fits]
        start = time.process_time()
        for index, referee in enumerate(referees):
            with contextlib.suppress(Finished):
                solver(referee, 1000 * options.seed + index)
        seconds = time.process_time() - start
        calls = np.median([each.calls if each.solved else np.inf for each in referees])
        solved = sum(each.solved for each in referees)
        print(f"{name:<16}{solved:14}{calls:14.0f}{seconds:8.1f}", flush=True)
        if options.unsolved:
            print("   ", *(each.fit.name for each in referees if not each.solved))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compare(from_far(mgh() + calibrations()), parse())
