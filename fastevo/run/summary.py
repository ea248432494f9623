"""Turns the state of a run into its result."""

import math
from typing import Any

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms import registry
from fastevo.run.engine import Run
from fastevo.run.plan.open_sides import OpenSides
from fastevo.run.result import REASONS, Optima, Result, Stop
from fastevo.search.noise import has_two_values
from fastevo.search.task import INFEASIBLE


def _heading_off(run: Run) -> str | None:
    watchers = (each for each in run.scheduler.contenders if isinstance(each, OpenSides))
    return next((run.context.run(each.failure) for each in watchers), None)


def _about_integers(run: Run) -> str | None:
    if not run.scheduler.task.domain.integer.any():
        return None
    if run.stop is Stop.EXHAUSTED:
        return "No integer point meets the constraints."
    return "It may be that no integer point meets the constraints."


def _about_noise(run: Run) -> str | None:
    state, estimate = run.state, run.state.estimate
    if not run.setup.noisy:
        # A run that has measured its roughness has asked the question already.
        unasked = run.stop is not Stop.RUNNING and math.isnan(state.roughness.last.score)
        if not (state.roughness.random or (unasked and has_two_values(state.log))):
            return None
        if run.setup.optima is not None:
            return "One point gave two values, so these optima may be mere noise."
        return "One point gave two values, so fun is a lucky draw: noisy=True would help."
    if estimate is None:
        drawn = math.isfinite(state.best_score)
        return "No point was measured afresh, so fun is a lucky draw." if drawn else None
    if state.noiseless:
        return "No point gave two values, so noisy=True was not needed."
    if estimate.failed:
        total = estimate.failed + len(estimate.values)
        return f"{estimate.failed:,} of {total:,} evaluations at x gave no value, and are left out."
    return None


def _failure(run: Run, maxcv: float) -> str | None:
    state, target = run.state, run.limits.rules.target
    if state.nfev == 0:
        return "No point was evaluated."
    if state.best_score == math.inf:
        return "No evaluation gave a finite value: all were NaN or infinite, or failed."
    if maxcv > 0:
        least = f"No feasible point was found; the least violation is {maxcv:.3g}."
        return " ".join(filter(None, [least, state.failure or _about_integers(run)]))
    if target is not None and run.limits.on_target:
        return None
    if target is not None:
        lucky = state.estimate is not None and state.estimate.value <= state.target
        return f"The target {target:g} was not reached{' beyond the noise' * lucky}."
    return state.failure or _heading_off(run)


def _message(run: Run, failure: str | None) -> str:
    sentences = [failure, REASONS[run.stop], *run.state.notes, _about_noise(run)]
    if first := run.incumbent.first_failure:
        cause = first.strip().splitlines()[-1].rstrip(".")
        sentences.append(f"{run.incumbent.nfail:,} failed, the first with {cause}.")
    return " ".join(filter(None, sentences))


def _decode(run: Run, points: Floats, scores: Floats) -> tuple[Floats, Floats]:
    values = run.setup.sign * np.where(scores < INFEASIBLE, scores, np.inf)
    return run.setup.space.expand(points.copy()), values


def _best_alone(run: Run, count: int) -> tuple[Floats, Floats]:
    best = run.incumbent.best
    return np.tile(best.x, (count, 1)), np.full(count, best.fun)


def _optima(run: Run, searches: bool) -> tuple[Floats, Floats]:
    if searches and run.plan.finder is not None and run.state.nfev:
        points, scores = run.context.run(run.plan.finder.found)
        if len(points):
            return _decode(run, points, scores)
    return _best_alone(run, int(run.state.best_score < INFEASIBLE))


def summarise(run: Run, searches: bool = True) -> Result | Optima:
    """The result so far. It shares no array with the run. The `searches` add what they know."""
    setup, best, estimate = run.setup, run.incumbent.best, run.state.estimate
    fun, maxcv = run.incumbent.standing()
    failure, last = _failure(run, maxcv), run.recorder.population
    population = _decode(run, *last) if last else _best_alone(run, min(run.state.nfev, 1))
    details, variables = run.describe() if searches else {}, setup.space.variables
    if run.incumbent.first_failure:
        details = details | {"first_failure": run.incumbent.first_failure}
    shared: dict[str, Any] = {
        "success": failure is None and run.stop not in {Stop.ERROR, Stop.INTERRUPTED},
        "message": _message(run, failure),
        "stop": run.stop,
        "nfev": run.state.nfev,
        "nfail": run.incumbent.nfail,
        "nit": run.generation,
        "maxcv": maxcv,
        "method": registry.name_of(setup.settings),
        "history": run.recorder.history(run.generation),
        "population": population[0],
        "population_fun": population[1],
        "details": details,
    }
    if setup.optima is not None:
        points, values = _optima(run, searches)
        named = [variables.params(x) for x in points] if variables.names else None
        return Optima(x=points, fun=values, params=named, **shared)
    x, residuals = best.x.copy(), best.residuals
    if estimate is not None:
        x, residuals = setup.space.expand(estimate.x[None].copy())[0], estimate.residuals
    if residuals is not None:
        shared["residuals"] = residuals.copy()
    if setup.noisy:
        error = math.nan if estimate is None else estimate.error
        shared["fun_error"] = 0.0 if run.state.noiseless else error
    return Result(x=x, fun=fun, params=variables.params(x) if variables.names else None, **shared)
