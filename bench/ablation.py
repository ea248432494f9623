"""What each search adds to auto, on each kind of objective. A row runs auto with one taken out.

    python bench/ablation.py rough bbob cec2011
    python bench/ablation.py bbob --dim 10 --budget 10000 --without hops,scans

`rough` is bbob with jitter, in 5 variables and 500 evaluations. `bbob` has exact values. `cec2011`
is the share of pairs of runs won against the whole auto, on the problems that are quick to
evaluate. Taking out `models` leaves a small budget to the searches of a large one.
"""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, partial
from unittest import mock

import bbob
import numpy as np
import real_objectives as real

import fastevo
from fastevo.algorithms.auto import lineup, tuning

QUICK_CEC2011 = [1, 2, 13, 14, 15, 16]
SMALL_BUDGET = ["models", "opening", "descents", "scans", "screened-cma"]
LARGE_BUDGET = [name for name in lineup.MEMBERS if name != "screened-cma"]
Scores = dict[int, float]


def rough(options: argparse.Namespace) -> Scores:
    return {f: real.score("auto", real.ROWS["rough"][-1], f, options) for f in options.functions}


def exact(options: argparse.Namespace) -> Scores:
    solver = partial(bbob.ours, fastevo.Auto(), True)
    return {f: bbob.score(solver, f, options.dim, options) for f in options.functions}


def cec2011_runs(number: int, runs: int) -> list[float]:
    return [real.cec2011_run("auto", number, seed) for seed in range(1, runs + 1)]


whole_runs = cache(cec2011_runs)


def cec2011(options: argparse.Namespace) -> Scores:
    """The first call is for the whole auto."""
    runs = cec2011_runs if whole_runs.cache_info().currsize else whole_runs
    return {
        k: real.pairs_won(runs(k, options.runs), whole_runs(k, options.runs)) for k in QUICK_CEC2011
    }


KINDS: dict[str, tuple[Callable[[argparse.Namespace], Scores], list[str]]] = {
    "rough": (rough, SMALL_BUDGET),
    "bbob": (exact, LARGE_BUDGET),
    "cec2011": (cec2011, LARGE_BUDGET),
}


def without(name: str) -> AbstractContextManager[object]:
    if name == "models":
        return mock.patch.object(tuning, "MODEL_BUDGET", 0)
    rest = {key: each for key, each in lineup.MEMBERS.items() if key != name}
    return mock.patch.object(lineup, "MEMBERS", rest)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("kinds", nargs="+", choices=KINDS)
    add("--without", type=lambda text: text.split(","), help="the searches to try (default: all)")
    add("--dim", type=int, default=5, help="for bbob (default: 5)")
    add("--budget", type=int, default=3000, help="for bbob, a variable (default: 3000)")
    add("--instances", type=bbob.numbers, default="1-2", help="default: 1-2")
    add("--functions", type=bbob.numbers, default="1-24", help="default: 1-24")
    add("--runs", type=int, default=3, help="of each CEC 2011 problem (default: 3)")
    add("--seed", type=int, default=0)
    options = parser.parse_args()

    for kind in options.kinds:
        measure, names = KINDS[kind]
        whole = measure(options)
        print(f"{kind:24}{np.mean(list(whole.values())):.3f}  and what moves by 0.3 or more")
        for name in options.without or names:
            with without(name):
                scores = measure(options)
            moved = [
                f"{f}: {s - whole[f]:+.2f}" for f, s in scores.items() if abs(s - whole[f]) >= 0.3
            ]
            mean = np.mean(list(scores.values()))
            print(f"  without {name:14}{mean:.3f} ", ", ".join(moved), flush=True)


if __name__ == "__main__":
    main()
