"""One method on one problem, and the row that each seed gives. Workers run this."""

import dataclasses
import hashlib
import json
import math
import time
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from fastevo._checks import check_choice
from fastevo._version import __version__
from fastevo.algorithms import registry
from fastevo.benchmark.layout import printable
from fastevo.benchmark.plan import Case
from fastevo.benchmark.rows import Curve, Row, composed
from fastevo.evaluation.constraints import read_constraints
from fastevo.evaluation.failures import ExitError
from fastevo.problems import Problem
from fastevo.run.arguments import Rules
from fastevo.run.job import prepare, solve
from fastevo.run.summary import summarise
from fastevo.search.settings import Settings

_POINTS_A_DECADE = 16
_LONGEST_FAILURE = 500


class Conditions(NamedTuple):
    """What the runs of a campaign share."""

    rules: Rules
    evals_per_dim: int | None
    tol: float
    stop_at_target: bool
    polish: bool
    equality_tol: float
    on_error: str


class Trial:
    """Making one checks every argument, so that a mistake stops a campaign before its first run.

    Attributes:
        blank: The row of a run that has not been made.
    """

    def __init__(self, label: str, settings: Settings, case: Case, conditions: Conditions) -> None:
        dim, rules, tol = len(case.bounds), conditions.rules, conditions.tol
        if conditions.evals_per_dim is not None:
            rules = rules._replace(max_evals=conditions.evals_per_dim * dim)
        shared: dict[str, Any] = {"integrality": case.integrality, "x0": case.x0}
        shared |= {"polish": conditions.polish, "equality_tol": conditions.equality_tol}
        shared |= {"fun": case.fun, "bounds": case.bounds, "args": case.args, "method": settings}
        shared |= {"batch": case.batch, "constraints": case.constraints}
        setup, _ = prepare(**shared, **rules._asdict(), rng=0)
        constraints = read_constraints(case.constraints, setup.space.variables, case.batch)

        self._optimum, target = case.optimum, None if case.optimum is None else case.optimum + tol
        if conditions.stop_at_target and target is None:
            raise ValueError(f"stop_at_target needs an optimum, and {case.name!r} has none")
        rules = setup.rules._replace(target=target if conditions.stop_at_target else None)
        options = {name: value for name, value in rules._asdict().items() if value is not None}
        options |= {"polish": setup.polish, "equality_tol": setup.equality_tol}
        options["on_error"] = check_choice("on_error", conditions.on_error, ["raise", "worst"])
        self._keywords: dict[str, Any] = shared | options

        box, integer = case.bounds, setup.space.variables.integer
        identity = {
            "optimum": case.optimum,
            "tol": None if target is None else tol,
            "bounds": box[0].tolist() if (box == box[0]).all() else _digest(box),
            "catalogue": _catalogue_key(case.fun),
            "constraints": len(constraints) or None,
            "integrality": _digest(integer) if integer.any() else None,
            "x0": _digest(setup.x0) if len(setup.x0) else None,
        }
        described = {"method": registry.name_of(settings)} | dataclasses.asdict(settings)
        self.blank = Row(
            method=composed(label),
            problem=composed(str(case.name)),
            dim=dim,
            seed=0,
            target=target,
            settings=json.dumps(described, default=str),
            setup=json.dumps(options | {k: v for k, v in identity.items() if v is not None}),
            version=__version__,
        )

    def warm_up(self) -> None:
        """Makes the slow import, so that it does not count as the first run's time."""
        if self._keywords["polish"]:
            import_module("scipy.optimize")

    def run(self, seed: int) -> Row:
        self.warm_up()
        start = time.perf_counter()
        try:
            run = solve(**self._keywords, rng=seed, progress=False, milestone=self.blank.target)
            result: Any = summarise(run)
        except (Exception, SystemExit) as error:
            spent = getattr(getattr(error, "partial_result", None), "nfev", None)
            cause = error.__cause__ if isinstance(error, ExitError) else error
            row = self.failure(seed, f"{type(cause).__name__}: {cause}")
            return row._replace(evaluations=spent, seconds=round(time.perf_counter() - start, 6))
        return self.blank._replace(
            seed=seed,
            best=float(result.fun),
            error=None if self._optimum is None else float(result.fun - self._optimum),
            violation=float(result.maxcv),
            evaluations=int(result.nfev),
            evaluations_to_target=run.incumbent.reached or None,
            seconds=round(time.perf_counter() - start, 6),
            stop=str(result.stop),
            curve=self._curve(result, run.incumbent.reached),
        )

    def failure(self, seed: int, reason: str) -> Row:
        line = printable(" ".join(reason.split()))[:_LONGEST_FAILURE].strip()
        return self.blank._replace(seed=seed, failure=line)

    def _curve(self, result: Any, reached: int) -> Curve:
        """The run's feasible improvements, thinned out evenly on a logarithmic axis."""
        history = result.history
        spent = np.append(history["nfev"], [result.nfev, reached])
        values = np.append(history["fun"], [result.fun, self.blank.target if reached else np.nan])
        feasible = np.append(history["maxcv"], [result.maxcv, 0]) == 0
        order = np.lexsort((-values, spent))
        order = order[(feasible & np.isfinite(values) & (spent > 0))[order]]
        spent, values = spent[order], np.minimum.accumulate(values[order])
        bins = np.floor(_POINTS_A_DECADE * np.log10(spent))
        kept = (np.diff(bins, append=np.inf) > 0) | (spent == reached)
        digits, offset = (12, 0.0) if self._optimum is None else (6, self._optimum)
        curve: dict[int, float] = {}
        last = math.inf
        for count, value in zip(spent[kept].tolist(), values[kept].tolist(), strict=True):
            level = float(f"{value - offset:.{digits}g}")
            if level < last or count == result.nfev:
                curve[int(count)] = last = level
        return tuple(curve.items())


def _digest(array: Any) -> str:
    return hashlib.sha256(np.asarray(array, dtype="<f8").tobytes()).hexdigest()[:12]


def _catalogue_key(fun: object) -> list[object] | None:
    return [fun.name, fun._shift, fun._rotate] if isinstance(fun, Problem) else None
