"""What a run adds for constraints: it keeps to those known as data, and finds hidden equalities."""

import math

import numpy as np

from fastevo._typing import Flags, Floats
from fastevo.run.arguments import Setup
from fastevo.search.scheduler import Contender, Scheduler
from fastevo.search.task import Search, Task

CHECKS = 5, 40, 300, 2000
"""After how many evaluations the constraints are searched for pairs that mirror each other."""
WITNESSES = 32
"""How many evaluations one such check compares."""


def schedule(scheduler: Scheduler, setup: Setup) -> None:
    """Is called once `x0` is evaluated, before the method's contenders are added."""
    scheduler.add(MirrorCheck(scheduler))
    if (rows := scheduler.task.domain.linear) is None:
        return
    from fastevo.run.plan.keep_inside import KeepInside
    from fastevo.solvers.linear_constraints import Polytope

    if reason := Polytope(scheduler.task, rows).why_empty():
        scheduler.state.failure = reason
    elif setup.optima is None:  # its searches keep their own copies of the points
        scheduler.filters.append(
            KeepInside(discrete=bool(scheduler.task.integer.all()) and not setup.noisy)
        )


class MirrorCheck(Contender):
    """Gives `g <= 0` and `-g <= 0` the tolerance of the equality that they are."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._state = scheduler.state
        self._next: float = CHECKS[0]

    def load(self) -> float:
        return math.inf

    def due(self) -> float:
        state = self._state
        return self._next if state.constrained or not state.nfev else math.inf

    def may_start(self) -> bool:
        return self._state.constrained and self._state.nfev >= self._next

    def start(self, task: Task) -> Search:
        state = self._state
        self._next = next((count for count in CHECKS if count > state.nfev), math.inf)
        values = state.log.measured.constraints
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) >= CHECKS[0]:
            mirrored = _mirrored(values[:: max(1, len(values) // WITNESSES)])
            state.allowed = np.where(mirrored & ~state.equality, task.domain.equality_tol, 0.0)
        yield from ()


def _mirrored(values: Floats) -> Flags:
    """Which columns vary, and are a negative multiple of another."""
    columns = (values / np.abs(values).max(axis=0)).T
    varying = np.ptp(columns, axis=1) > 1e-6
    keys = {(column.round(11) + 0.0).tobytes() for column in columns}
    opposed = [((-column).round(11) + 0.0).tobytes() in keys for column in columns]
    return np.logical_and(varying, opposed)
