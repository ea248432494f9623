"""Checkpoints: a journal of evaluations, from which a run resumes by replay."""

import os
from typing import NamedTuple

import numpy as np

from fastevo._typing import Floats
from fastevo.evaluation.outcome import Outcome, join
from fastevo.run.checkpoint.journal import CheckpointError, Journal

__all__ = ["CheckpointError", "read_checkpoint"]


class Evaluations(NamedTuple):
    """Every stored evaluation, in the order in which the run asked for them.

    Attributes:
        x: The `(n, D)` points.
        fun: The `(n,)` values of the objective.
        constraints: The `(n, m)` constraint values: inequalities, met at or below 0, and then
            equalities, met near 0.
    """

    x: Floats
    fun: Floats
    constraints: Floats


def read_checkpoint(path: str | os.PathLike[str]) -> Evaluations:
    """The points and values that a checkpoint holds. No run may be using it."""
    journal = Journal(path, write=False)
    try:
        blocks = list(journal.blocks())
    finally:
        journal.close()
    x = np.concatenate([np.empty((0, journal.dim)), *(block.points for block in blocks)])
    stored = join([Outcome(np.empty(0)), *(block.outcome for block in blocks)])
    constraints = np.empty((len(x), 0)) if stored.constraints is None else stored.constraints
    return Evaluations(x, stored.values.copy(), constraints)
