"""Telling whether a checkpoint belongs to the run at hand."""

import dataclasses
import math
import re
from typing import Any

import numpy as np

from fastevo._typing import Floats
from fastevo.algorithms import registry
from fastevo.evaluation.outcome import Outcome
from fastevo.evaluation.serial import Serial
from fastevo.run.arguments import Setup
from fastevo.run.checkpoint.journal import Journal
from fastevo.run.checkpoint.resuming import best_before
from fastevo.space.declared import Variables
from fastevo.space.variables import Choice

_ROUNDING = 1e-14
_ADDED_IN_VERSION_2: dict[str, Any] = {"variables": None, "residuals": False, "noisy": False}


def _option(value: Any) -> Any:
    """An option of a choice as JSON holds it: itself, or else text that names it."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return getattr(value, "__qualname__", None) or re.sub(" at 0x[0-9a-f]+", "", repr(value))


def _declared(variables: Variables) -> list[dict[str, Any]] | None:
    if not (variables.names or variables.kinds):
        return None
    found: list[dict[str, Any]] = [{"name": name} for name in variables.names or ()]
    found = found or [{} for _ in range(variables.dim)]
    for index, kind in variables.kinds.items():
        if isinstance(kind, Choice):
            found[index]["options"] = [_option(each) for each in kind.options]
        else:
            found[index] |= {key: vars(kind).get(key) for key in ("log", "step", "scale")}
    return found


def _fields(settings: Any) -> dict[str, str]:
    return {f.name: repr(getattr(settings, f.name)) for f in dataclasses.fields(settings)}


def describe(setup: Setup) -> dict[str, Any]:
    """The arguments that must stay the same when a run resumes, as JSON holds them."""
    method, variables = registry.name_of(setup.settings), setup.space.variables
    return {
        "bounds": [[s if math.isfinite(s) else None for s in p] for p in variables.bounds.tolist()],
        "variables": _declared(variables),
        "residuals": setup.residuals,
        "noisy": setup.noisy,
        "integrality": variables.integer.tolist(),
        "maximize": setup.sign < 0,
        "find_optima": setup.optima and setup.optima._asdict(),
        "method": method,
        "settings": _fields(setup.settings),
        "defaults": _fields(registry.settings_class(method)()),
        "x0": setup.x0.tolist(),
        "polish": setup.polish,
        "equality_tol": setup.equality_tol,
        "rng": setup.seed.tolist(),
    }


def check_arguments(journal: Journal, setup: Setup) -> None:
    now, stored = describe(setup), _ADDED_IN_VERSION_2 | journal.header
    if now.pop("defaults") != stored["defaults"]:
        del now["settings"]  # another release tuned the method, and the replay will tell
    elif "generations" in now["settings"]:  # a stop rule, which may change
        now["settings"]["generations"] = stored["settings"].get("generations")
    if not setup.seeded:
        del now["rng"]
    if changed := [name for name in now if now[name] != stored[name]]:
        hint = " (or with no rng)" if "rng" in changed else ""
        raise journal.error(
            f"belongs to another problem or run: it differs in {', '.join(changed)}. Resume it "
            f"with the same arguments{hint}, or use another path"
        )


def _agree(a: Outcome, b: Outcome, rounding: float) -> bool:
    x, y = (np.append(o.values, [] if o.constraints is None else o.constraints) for o in (a, b))
    with np.errstate(all="ignore"):
        return x.shape == y.shape and np.allclose(x, y, rtol=1e-9, atol=rounding, equal_nan=True)


def _evaluate(dispatcher: Serial, point: Floats) -> Outcome | None:
    dispatcher.submit(0, point)
    while not (
        pieces := [p for p in dispatcher.collect(math.inf) if len(p[1].values) or p[1].error]
    ):
        pass
    dispatcher.waiting.clear()
    outcome = pieces[0].outcome
    if outcome.error is not None and not isinstance(outcome.error, Exception):
        raise outcome.error
    return None if outcome.error or outcome.failures else outcome


def check_objective(journal: Journal, dispatcher: Serial) -> None:
    """Evaluates the best stored point again, to tell an edited objective from another one."""
    _, point, stored = best_before(journal, math.inf, 1)
    if not np.isfinite(stored.values).all():
        return
    sizes = np.abs(next(journal.blocks()).outcome.values)
    rounding = (
        _ROUNDING * sizes[np.isfinite(sizes)].min(initial=np.inf)
        if np.isfinite(sizes).any()
        else 0.0
    )
    now = _evaluate(dispatcher, point)
    if now is None or _agree(now, stored, rounding):
        return
    # An objective that fails here, or that is noisy, proves nothing either way.
    if (again := _evaluate(dispatcher, point)) is not None and _agree(now, again, 0.0):
        raise journal.error(
            "was resumed, but belongs to another problem: the objective has changed. fun, args, "
            "the constraints or a file that they read now give other values at its best point "
            f"({now.values[0]:.8g}, where {stored.values[0]:.8g} is stored). Use another path"
        )
