"""Measures the searches of an asynchronous run. `workers.py` measures how busy it keeps them.

    python bench/asynchronous.py quality
    python bench/asynchronous.py cost

`quality` gives the bbob score that is reached in the time of 100 evaluations, on a simulated clock,
with durations that vary by 30 %. pycma has a population as large as the number of workers, and
waits for each generation; pycma-even has equal durations, and so loses nothing by that. `cost`
gives the optimizer's own time an evaluation with 1,000 workers.
"""

import argparse
import heapq
import itertools
import time
from collections.abc import Callable

import numpy as np
from bbob import EDGE, GROUPS, TARGETS, Referee, numbers

import fastevo
from fastevo.algorithms.registry import METHODS

VARIATION = 0.3
PYCMA = {"pycma": VARIATION, "pycma-even": 0.0}


def durations(rng: np.random.Generator, count: int, variation: float = VARIATION) -> np.ndarray:
    """Log-normal, with a mean of 1."""
    return rng.lognormal(-(variation**2) / 2, variation, count)


def simulate(
    optimizer: fastevo.Optimizer,
    fun: Callable[[np.ndarray], float],
    workers: int,
    span: float,
    seed: int,
) -> None:
    """Gives each worker a new point as soon as it is free, until the clock reads `span`."""
    rng, order, now = np.random.default_rng(seed), itertools.count(), 0.0
    running: list[tuple[float, int, np.ndarray]] = []
    while not optimizer.done:
        for x in optimizer.ask(workers - len(running)):
            heapq.heappush(running, (now + durations(rng, 1)[0], next(order), x))
        now, _, x = heapq.heappop(running)
        if now > span:
            return
        optimizer.tell([fun(x)], x=[x])


def ours(method: str, referee: Referee, workers: int, span: float, seed: int) -> None:
    budget = int(workers * span)
    with fastevo.Optimizer(
        referee.bounds, method, max_evals=budget, target=referee.target, rng=seed
    ) as optimizer:
        simulate(optimizer, referee, workers, span, seed)


def pycma(referee: Referee, workers: int, span: float, seed: int, variation: float) -> None:
    import cma

    rng, now = np.random.default_rng(seed), 0.0
    while True:
        options = {"bounds": [-EDGE, EDGE], "popsize": workers, "verbose": -9}
        options["seed"] = int(rng.integers(1, 2**31))
        strategy = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, referee.dim), 2.0, options)
        while not strategy.stop():
            points, ends = strategy.ask(), now + durations(rng, workers, variation)
            values = [
                referee.problem(x) for x, end in zip(points, ends, strict=True) if end <= span
            ]
            referee.best, now = min([referee.best, *values]), ends.max()
            if now >= span or referee.finished:
                return
            strategy.tell(points, values)


def score(name: str, function: int, workers: int, options: argparse.Namespace) -> float:
    errors = []
    for instance in options.instances:
        referee = Referee(function, options.dim, instance, int(workers * options.span))
        seed = 100_000 * options.seed + 1000 * function + instance
        if name in PYCMA:
            pycma(referee, workers, options.span, seed, PYCMA[name])
        else:
            ours(name, referee, workers, options.span, seed)
        errors.append(referee.best - referee.optimum)
    return float(np.mean(np.array(errors)[:, None] <= TARGETS))


def quality(options: argparse.Namespace) -> None:
    titles = "".join(f"{f'f{first}-{last}':>8}" for first, last in GROUPS)
    print(f"{'method':<12}{'workers':>8}{'score':>8}{titles}{'CPU s':>8}")
    for workers, name in itertools.product(options.workers, options.methods or ["auto", *PYCMA]):
        start = time.process_time()
        scores = [score(name, function, workers, options) for function in range(1, 25)]
        cells = "".join(f"{np.mean(scores[first - 1 : last]):8.3f}" for first, last in GROUPS)
        seconds = time.process_time() - start
        print(f"{name:<12}{workers:8}{np.mean(scores):8.3f}{cells}{seconds:8.1f}", flush=True)
        if options.per_function:
            print("   ", *(f"f{f}={s:.2f}" for f, s in enumerate(scores, 1)), flush=True)


def cost(options: argparse.Namespace, workers: int = 1000, span: float = 30) -> None:
    print(f"{'method':<12}{'µs an evaluation':>18}")
    for method in options.methods or METHODS:
        referee = Referee(15, options.dim, 1, int(workers * span))
        start = time.process_time()
        ours(method, referee, workers, span, seed=1)
        spent = workers * span - referee.left
        print(f"{method:<12}{1e6 * (time.process_time() - start) / spent:18.0f}", flush=True)


MEASURES = {"quality": quality, "cost": cost}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("measure", choices=MEASURES)
    add("methods", nargs="*", metavar="METHOD", help=", ".join([*METHODS, *PYCMA]))
    add("--workers", type=numbers, default="16,64")
    add("--span", type=float, default=100, help="the time, in evaluations (default: 100)")
    add("--dim", type=int, default=10)
    add("--instances", type=numbers, default="1-2")
    add("--seed", type=int, default=0)
    add("--per-function", action="store_true")
    options = parser.parse_args()
    MEASURES[options.measure](options)


if __name__ == "__main__":
    main()
