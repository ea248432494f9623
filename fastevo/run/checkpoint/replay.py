"""Bringing a new run to where a stored one stopped."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastevo._core import scoring, sorting
from fastevo.evaluation.outcome import join
from fastevo.run.arguments import Rules, Setup
from fastevo.run.checkpoint.journal import Block, Journal
from fastevo.run.engine import Run
from fastevo.run.result import Stop

_RESTART_POINTS = 50


def stage(first: int, rules: Rules, restart: bool = False) -> dict[str, Any]:
    """From evaluation `first` on, `rules` hold. A restart begins from the best earlier points."""
    return {"first": first, "restart": restart, "rules": rules._asdict()}


def current(stages: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The stages since the last restart."""
    return stages[max((i for i, each in enumerate(stages) if each["restart"]), default=0) :]


def unbroken_end(journal: Journal, since: int) -> int:
    """The first evaluation that is not stored. Workers may have finished some after it."""
    for block in journal.blocks(since):
        if block.first != since:
            break
        since = block.end
    return since


def _best_before(journal: Journal, end: int, setup: Setup) -> Block:
    kept: list[Block] = []
    for block in journal.blocks():
        if block.first >= end:
            break
        points = np.concatenate([each.points for each in [*kept, block]])
        outcome = join([each.outcome for each in [*kept, block]])
        violations = None
        if outcome.constraints is not None:
            tolerance = setup.equality_tol
            violations = scoring.violations(outcome.constraints, outcome.equalities, tolerance)
        scores, _ = scoring.assess(outcome.values, violations, setup.sign)
        rows = sorting.order(scores)[:_RESTART_POINTS].tolist()
        kept = [Block(end - len(rows), points[rows], outcome[rows])]
    return kept[0]


class Replay:
    """Feeds a run the stored evaluations, under the stop rules that held for each.

    Attributes:
        generations: How many had ended before the last stored evaluations.
    """

    def __init__(
        self,
        journal: Journal,
        setup: Setup,
        stages: list[dict[str, Any]],
        make_run: Callable[[Setup], Run],
    ) -> None:
        start, *self._stages = current(stages)
        self._journal, self._since, self.generations = journal, start["first"], 0
        seed = np.array(journal.header.get("rng", setup.seed), np.uint64) + np.uint64(self._since)
        setup = dataclasses.replace(setup, seed=seed, rules=Rules(**start["rules"]))
        if not start["restart"]:
            self.run = make_run(setup)
            return
        best = _best_before(journal, self._since, setup)
        self.run = make_run(dataclasses.replace(setup, x0=best.points, spent=best.first))
        self.run.record(0, best.outcome)

    def _enter_stages(self, index: float) -> None:
        while self._stages and self._stages[0]["first"] <= index:
            self.run.change_rules(Rules(**self._stages.pop(0)["rules"]))

    def follows(self) -> bool:
        """Replays, and says whether the run asked for the stored points."""
        run, unbroken = self.run, unbroken_end(self._journal, self._since)
        for block in self._journal.blocks(self._since):
            at = block.first
            while at < block.end:
                self._enter_stages(at)
                row = at - run.first
                stop = next((b for a, b in run.missing if a <= row < b), None)
                if stop is None or run.stop is not Stop.RUNNING:
                    return at > unbroken and run.stop is not Stop.RUNNING
                end = min(run.first + stop, block.end, *(each["first"] for each in self._stages))
                _, points, outcome = block.part(at - block.first, end - block.first)
                if not np.array_equal(points, run.points[row : row + len(points)]):
                    return False
                self.generations = run.generation
                run.record(row, outcome)
                at = end
        self._enter_stages(math.inf)
        return True
