"""Turns the state of a run into its result."""

import math
from typing import Any

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms import registry
from fastevo.run.engine import Run
from fastevo.run.result import REASONS, Optima, Result, Stop
from fastevo.search.task import INFEASIBLE


def _failure(run: Run) -> str | None:
    if run.task.nfev == 0:
        return "No point was evaluated."
    if run.task.best_score == math.inf:
        return "No evaluation gave a finite value: all were NaN or infinite, or failed."
    if run.best.maxcv > 0:
        return f"No feasible point was found; the least violation is {run.best.maxcv:.3g}."
    if run.missed_target:
        return f"The target {run.rules.target:g} was not reached."
    return None


def _decode(run: Run, points: Floats, scores: Floats) -> tuple[Floats, Floats]:
    values = run.setup.sign * np.where(scores < INFEASIBLE, scores, np.inf)
    return run.setup.space.expand(points.copy()), values


def _best_alone(run: Run, count: int) -> tuple[Floats, Floats]:
    return np.tile(run.best.x, (count, 1)), np.full(count, run.best.fun)


def _optima(run: Run) -> tuple[Floats, Floats]:
    if run.finder is not None and run.task.nfev:
        points, scores = run.context.run(run.finder.found)
        if len(points):
            return _decode(run, points, scores)
    return _best_alone(run, int(run.task.best_score < INFEASIBLE))


def summarise(run: Run) -> Result | Optima:
    """The result so far. It shares no array with the run."""
    failure, last = _failure(run), run.recorder.population
    population = _decode(run, *last) if last else _best_alone(run, min(run.task.nfev, 1))
    shared: dict[str, Any] = {
        "success": failure is None and run.stop not in {Stop.ERROR, Stop.INTERRUPTED},
        "message": f"{failure} {REASONS[run.stop]}" if failure else REASONS[run.stop],
        "stop": run.stop,
        "nfev": run.task.nfev,
        "nit": run.generation,
        "maxcv": run.best.maxcv,
        "method": registry.name_of(run.setup.settings),
        "history": run.recorder.history(run.generation),
        "population": population[0],
        "population_fun": population[1],
        "details": run.context.run(run.task.describe),
    }
    if run.setup.optima is None:
        return Result(x=run.best.x.copy(), fun=run.best.fun, **shared)
    x, fun = _optima(run)
    return Optima(x=x, fun=fun, **shared)
