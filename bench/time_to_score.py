"""The CPU time that a run needs to reach a given bbob score, which is what a user waits for.

Each solver runs the suite at budgets that rise by factors of about three, all on the same Python
objective. The time for a score is interpolated, on a logarithmic axis, between the two budgets that
it lies between.

    python bench/time_to_score.py --dim 10
"""

import argparse
import contextlib
import time
from functools import partial

import numpy as np
from bbob import PEERS, TARGETS, Finished, Referee, numbers, restarting
from threadpoolctl import threadpool_limits

import fastevo

BUDGETS = 100, 300, 1000, 3000, 10_000, 30_000  # evaluations a variable
SCORES = 0.5, 0.6, 0.7, 0.8, 0.9


def auto(referee: Referee, seed: int) -> None:
    with contextlib.suppress(Finished):
        fastevo.minimize(referee, referee.bounds, max_evals=referee.left, rng=seed, progress=False)


def biteopt(referee: Referee, seed: int) -> None:
    """It turns an exception into a value, so it is stopped by its own limits."""
    from fcmaes import bitecpp
    from scipy.optimize import Bounds

    bitecpp.minimize(
        lambda x: referee.best if referee.finished else referee(x),
        Bounds(*np.transpose(referee.bounds)),
        max_evaluations=referee.left,
        stop_fitness=referee.target,
        rg=np.random.default_rng(seed),
    )


SOLVERS = {
    "auto": auto,
    "jSO": partial(restarting, PEERS["jso"]),
    "BiteOpt": partial(restarting, biteopt),
    "pygmo sade": partial(restarting, PEERS["sade"]),
}


def measure(solver, budget: int, options: argparse.Namespace) -> tuple[float, float]:
    """The score, and the mean milliseconds of a run."""
    errors, seconds = [], 0.0
    for function in range(1, 25):
        for instance in options.instances:
            referee = Referee(function, options.dim, instance, budget * options.dim)
            start = time.process_time()
            solver(referee, 1000 * function + instance)
            seconds += time.process_time() - start
            errors.append(referee.best - referee.optimum)
    return float(np.mean(np.array(errors)[:, None] <= TARGETS)), 1000 * seconds / len(errors)


def time_for(score: float, curve: list[tuple[float, float]]) -> str:
    reached = next((k for k, (found, _) in enumerate(curve) if found >= score), None)
    if reached is None:
        return "not reached"
    if reached == 0:
        return f"under {curve[0][1]:.1f}"
    scores, times = zip(*curve[reached - 1 : reached + 1], strict=True)
    return f"{np.exp(np.interp(score, scores, np.log(times))):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--dim", type=int, default=10, help="default: 10")
    parser.add_argument("--instances", type=numbers, default="1-3", help="default: 1-3")
    options = parser.parse_args()
    curves: dict[str, list[tuple[float, float]]] = {name: [] for name in SOLVERS}
    with threadpool_limits(1):
        for solver in SOLVERS.values():
            measure(solver, BUDGETS[0], options)  # the imports
        for budget in BUDGETS:
            for name, solver in SOLVERS.items():
                curves[name].append(measure(solver, budget, options))
    print(f"| milliseconds to a score of | {' | '.join(map(str, SCORES))} | best score |")
    print("| --- " * (len(SCORES) + 2) + "|")
    for name, curve in curves.items():
        cells = " | ".join(time_for(score, curve) for score in SCORES)
        print(f"| {name} | {cells} | {max(curve)[0]:.2f} |")


if __name__ == "__main__":
    main()
