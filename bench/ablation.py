"""What each search adds to auto on COCO bbob, and what the five published methods would add.

Each row runs auto, without the polish, with one search taken out or one method put in. Such a
method gets the share of exponential-de, and an early first turn.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np
from bbob import numbers, ours, score

import fastevo
from fastevo.algorithms import auto, registry

PUBLISHED = [name for name in registry.METHODS if name != "auto"]


def variants() -> Iterator[tuple[str, dict[str, auto.Member]]]:
    # The niche GA takes part only where all variables are integers.
    members = {name: each for name, each in auto.MEMBERS.items() if name not in PUBLISHED}
    yield "auto", members
    for name in members:
        yield f"without {name}", {key: each for key, each in members.items() if key != name}
    for name in PUBLISHED:
        claim = members["exponential-de"].free._replace(cost=10)
        guest = auto.Member(partial(members.PublishedMethod, name), claim, claim)
        yield f"with {name}", members | {"guest": guest}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", help="the searches and methods to try (default: all)")
    add("--dim", type=int, default=10)
    add("--budget", type=int, default=10_000, help="evaluations per variable (default: 10000)")
    add("--instances", type=numbers, default="1-3", help="default: 1-3")
    add("--functions", type=numbers, default="1-24", help="default: 1-24")
    add("--seed", type=int, default=0)
    options = parser.parse_args()

    solver, whole = partial(ours, fastevo.Auto(), False), None
    print(f"{'':24}score  functions that move by 0.3 or more")
    for title, members in variants():
        if whole and options.names and title.split()[-1] not in options.names:
            continue
        with mock.patch.dict(auto.MEMBERS, members, clear=True):
            scores = {f: score(solver, f, options.dim, options) for f in options.functions}
        whole = whole or scores
        moved = [f"f{f} {s - whole[f]:+.2f}" for f, s in scores.items() if abs(s - whole[f]) >= 0.3]
        print(f"{title:24}{np.mean(list(scores.values())):.3f} ", ", ".join(moved), flush=True)


if __name__ == "__main__":
    main()
