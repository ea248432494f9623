"""Chooses where evaluations run."""

from typing import Any

from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.serial import Serial


def dispatcher_for(
    evaluator: Evaluator, workers: Any, timeout: float | None, recorded: bool, asynchronous: bool
) -> Serial:
    """Checks `workers` and `timeout`. A `recorded` run needs each evaluation as it ends."""
    if timeout is not None:
        raise ValueError("timeout needs workers that can be killed")
    if type(workers) is not int or workers != 1:
        from fastevo.evaluation.parallel import Parallel
        from fastevo.evaluation.pools import read_workers

        if (workers := read_workers(workers)) != 1:
            return Parallel(evaluator, recorded or asynchronous, workers)
    return Serial(evaluator, recorded)
