"""What fastevo itself costs: for each evaluation, for each call, and for each run of a campaign.

    python bench/overhead.py               # everything
    python bench/overhead.py evaluation

`evaluation` takes a whole run of `speed.py same`, less the time of its objective. The floor is what
any method that varies every variable must do: draw a random number for each, and copy the
population once.
"""

import argparse
import time
import timeit

import numpy as np
from speed import one_core, row, table
from speed_contests import DIMS, EVALUATIONS, POPULATION, rosenbrock, run, run_campaign

import fastevo
from fastevo._core.rng import SEED_WORDS, Random
from fastevo.algorithms.registry import METHODS
from fastevo.evaluation.compiled import native_loop

ROUNDS = 9


def nanoseconds(work, evaluations: int, calls: int = 1) -> float:
    """For each evaluation, in the quickest round."""
    times = timeit.repeat(work, timer=time.process_time, number=calls, repeat=ROUNDS)
    return 1e9 * min(times) / (calls * evaluations)


def own_times(dim: int) -> dict[str, float]:
    fun, rng = rosenbrock(), np.random.default_rng(1)
    random = Random(rng.integers(2**64, size=SEED_WORDS, dtype=np.uint64))
    points, copy, values = *rng.random((2, POPULATION, dim)), np.empty(POPULATION)
    loop = native_loop(fun, ())
    objective = nanoseconds(lambda: loop(points, values, 1.0), POPULATION, 1000)
    times = {
        "the floor": nanoseconds(lambda: np.copyto(copy, random.uniform(points)), POPULATION, 1000)
    }
    for name in METHODS:
        whole = nanoseconds(lambda name=name: run(name, fun, [(-5, 10)] * dim), EVALUATIONS)
        times[name] = whole - objective
    return times


def evaluation() -> None:
    with one_core():
        columns = [own_times(dim) for dim in DIMS]
    table("Own nanoseconds an evaluation", "", *(f"{dim} variables" for dim in DIMS))
    for name in columns[0]:
        row(name, *(f"{times[name]:.0f}" for times in columns))


def call() -> None:
    def until_first(method: str) -> float:
        times = []

        def fun(x):
            times.append(time.perf_counter())
            return 0.0

        start = time.perf_counter()
        fastevo.minimize(fun, [(-5, 5)] * 10, method, max_evals=10_000, target=0, progress=False)
        return times[0] - start

    table("From a call of `minimize` to its first evaluation, 10 variables", "method", "time")
    with one_core():
        for method in METHODS:
            row(method, f"{1e6 * np.median([until_first(method) for _ in range(200)]):.0f} µs")


def campaign() -> None:
    table("A campaign of 10,000 runs of 1,000 evaluations", "workers", "time", "inside the runs")
    for workers in 1, 2:
        start = time.perf_counter()
        rows = run_campaign(workers, dims=10, seeds=2500, max_evals=1000)
        seconds = time.perf_counter() - start
        inside = sum(each.seconds for each in rows) / (workers * seconds)
        row(str(workers), f"{seconds:.1f} s", f"{inside:.0%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (evaluation, call, campaign)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for name in parser.parse_args().parts:
        parts[name]()
