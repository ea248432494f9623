"""What a run returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Generic, TypeVar

import numpy as np

from fastevo._typing import Floats

_Fun = TypeVar("_Fun")


class Stop(StrEnum):
    """Why a run ended. Each member equals its lower-case name."""

    RUNNING = "running"
    MAX_EVALS = "max_evals"
    MAX_GENERATIONS = "max_generations"
    MAX_TIME = "max_time"
    TARGET = "target"
    CALLBACK = "callback"
    UNBOUNDED = "unbounded"
    FIXED = "fixed"
    EXHAUSTED = "exhausted"
    PATIENCE = "patience"
    ERROR = "error"
    INTERRUPTED = "interrupted"


REASONS = {
    Stop.RUNNING: "The run is still going.",
    Stop.MAX_EVALS: "The budget of evaluations is spent.",
    Stop.MAX_GENERATIONS: "The last generation is done.",
    Stop.MAX_TIME: "The time is up.",
    Stop.TARGET: "The target is reached.",
    Stop.CALLBACK: "The callback stopped the run.",
    Stop.UNBOUNDED: "The objective is unbounded: nothing can beat its value here.",
    Stop.FIXED: "The bounds fix every variable.",
    Stop.EXHAUSTED: "Every point of the space has been evaluated.",
    Stop.PATIENCE: "The patience is used up: the last evaluations gained nothing.",
    Stop.ERROR: "An exception ended the run.",
    Stop.INTERRUPTED: "The run was interrupted.",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report(Generic[_Fun]):
    x: Floats
    fun: _Fun
    success: bool
    message: str
    stop: Stop
    nfev: int
    nit: int
    maxcv: float
    method: str
    history: Mapping[str, Floats]
    population: Floats
    population_fun: Floats
    details: dict[str, Any]
    # Results pickled by the first release lack these, and read the defaults.
    params: Any = None
    residuals: Floats | None = None
    fun_error: float | None = None
    nfail: int = 0

    def __repr__(self) -> str:
        lines = [f"{type(self).__name__} of {self.method}"]
        point = "x" if self.params is None else "params"
        error = () if self.fun_error is None else ("fun_error",)
        failed = ("nfail",) if self.nfail else ()
        for name in "message", "success", "fun", *error, point, "maxcv", "nfev", *failed, "nit":
            value = getattr(self, name)
            if isinstance(value, np.ndarray):
                value = np.array2string(value, 88, threshold=60, prefix=" " * 11)
            lines.append(f"{name:>9}: {value}")
        return "\n".join(lines)


class Result(Report[float]):
    """The best point that a run evaluated, and how the run went.

    Attributes:
        x: The best point ever evaluated, feasible before infeasible.
        fun: Exactly what the objective returned there.
        params: `x` as a dict, if the variables have names; otherwise `None`.
        residuals: With `residuals=True`, the vector at `x`.
        fun_error: With `noisy=True`, `x` is the best estimate, `fun` the mean of fresh evaluations
            there, and this its standard error. Otherwise `None`.
        success: False if `x` is infeasible or heading off to infinity, no value was finite, or a
            `target` was missed.
        message: The reason for the end, and for a failure, in words.
        stop: The reason for the end.
        nfev: Evaluations of the objective, polish included.
        nfail: How many of them raised, timed out or killed their worker.
        nit: Generations, the first population included.
        maxcv: The largest constraint violation at `x`; 0 if it is feasible.
        method: The name of the method.
        history: Arrays by name, with an entry for each recorded generation: `nfev`, `nit`,
            the best `fun` so far and its `maxcv`, `diversity`, and the method's own traces.
        population, population_fun: The last generation and its values. A point that is infeasible
            or has no value counts as infinitely bad.
        details: What only this method reports, such as MGEP-FC's `expressions`.
    """


class Optima(Report[Floats]):
    """The distinct optima that `find_optima` found, best first.

    `x` is `(k, D)` and `fun` is `(k,)`. Both are empty if no feasible point had a finite value.
    `params` is a list of dicts, if the variables have names. The other attributes are those
    of `Result`.
    """
