"""Chooses where evaluations run."""

from typing import Any

from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.serial import Serial


def dispatcher_for(
    evaluator: Evaluator, workers: Any, timeout: float | None, recorded: bool, asynchronous: bool
) -> Serial:
    """Checks `workers` and `timeout`. A `recorded` run needs each evaluation as it ends."""
    program = evaluator.program
    if type(workers) is int and workers == 1 and timeout is None and program is None:
        return Serial(evaluator, recorded)

    from fastevo.evaluation.workers import parallel, pools

    workers = pools.read_workers(workers)
    if program is not None:  # which is killed from wherever it was started
        program.timeout, timeout = timeout, None
        if isinstance(workers, int):
            program.check_found()
    shared = evaluator, recorded, asynchronous
    if not isinstance(workers, int):
        if timeout is not None:
            raise ValueError(
                "timeout cannot be used with an executor, which has no way to kill an evaluation. "
                "Use workers=N, or make the objective a fastevo.Command, which is killed anywhere"
            )
        if pools.dask_client(workers) is None:
            return parallel.Parallel(*shared, workers)
        from fastevo.evaluation.workers.cluster import OnDask

        return OnDask(*shared, workers)
    if timeout is None and workers == 1 and program is None:
        return Serial(evaluator, recorded)
    if timeout is None and evaluator.native:
        return parallel.OwnThreads(*shared, workers)
    return parallel.OwnProcesses(*shared, workers, timeout)
