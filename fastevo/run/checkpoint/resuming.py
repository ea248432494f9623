"""Makes a run from what a checkpoint holds."""

import dataclasses
import sys
from collections.abc import Callable, Iterator

import numpy as np

from fastevo._core import scoring, sorting
from fastevo.run.arguments import Rules, Setup
from fastevo.run.checkpoint.blocks import Block, Entry, Kind, joined
from fastevo.run.checkpoint.journal import Journal
from fastevo.run.engine import Run
from fastevo.run.replay import Event, Replay

RESTART_POINTS = 50


def best_before(journal: Journal, end: float, count: int) -> Block:
    """The best stored evaluations below index `end`, best first. Its `first` means nothing."""
    header, kept = journal.header, list[Block]()
    for block in journal.blocks():
        if block.first >= end:
            break
        _, points, outcome = joined([*kept, block])
        violations = None
        if outcome.constraints is not None:
            tolerance = header["equality_tol"]
            violations = scoring.violations(outcome.constraints, outcome.equalities, tolerance)
        scores, _ = scoring.assess(outcome.values, violations, -1 if header["maximize"] else 1)
        rows = sorting.order(scores)[:count].tolist()
        kept = [Block(0, points[rows], outcome[rows])]
    return kept[0]


def _events(journal: Journal, entries: list[Entry]) -> Iterator[Event]:
    for kind, first, size, workers in entries:
        if kind == Kind.STAGE:
            yield "change_rules", Rules(**journal.header["stages"][size]["rules"])
        elif kind == Kind.ASKED:
            yield "issue_some", first, size, workers
        elif kind == Kind.ADOPTED:
            yield "adopt", *joined(list(journal.between(first, first + size)))
        else:
            yield from (("record", *block) for block in journal.between(first, first + size))


def replayed(journal: Journal, setup: Setup, make_run: Callable[[Setup], Run]) -> Replay | None:
    """The run after the stored events, or `None` if it no longer asks for the stored points."""
    entries, stages = journal.entries(), journal.header["stages"]
    restarts = (
        i for i, e in enumerate(entries) if e.kind == Kind.STAGE and stages[e.size]["restart"]
    )
    start, *entries = entries[max(restarts, default=0) :]
    stage = stages[start.size]
    seed = np.array(journal.header["rng"], np.uint64) + np.uint64(start.first)
    setup = dataclasses.replace(setup, seed=seed, rules=Rules(**stage["rules"]))
    run = _restarted(journal, setup, start.first, make_run) if stage["restart"] else make_run(setup)
    if (replay := Replay(run)).follows(_events(journal, entries)):
        return replay
    run.close()
    return None


def _restarted(journal: Journal, setup: Setup, end: int, make_run: Callable[[Setup], Run]) -> Run:
    """A new search that starts from the best points so far, with what is left of the budget."""
    _, points, outcome = best_before(journal, end, RESTART_POINTS)
    outcome.failures = None
    changes = {"x0": points, "spent": end - len(points), "rules": Rules(max_evals=sys.maxsize)}
    run = make_run(dataclasses.replace(setup, **changes))  # type: ignore[arg-type]
    order = run.issue()
    assert order is not None
    run.change_rules(setup.rules)
    run.record(order.first, outcome)
    for block in journal.blocks():
        if block.first < end:
            run.incumbent.count_failures(block.outcome)
    return run
