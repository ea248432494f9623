"""Telling whether a checkpoint belongs to the run at hand."""

import dataclasses
import functools
import hashlib
import numbers
import random
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastevo.algorithms import registry
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.outcome import Outcome
from fastevo.run.arguments import Setup
from fastevo.run.checkpoint.journal import Journal

_MOST_PARTS = 500_000


def _fields(settings: Any) -> dict[str, str]:
    return {f.name: repr(getattr(settings, f.name)) for f in dataclasses.fields(settings)}


def describe(setup: Setup) -> dict[str, Any]:
    """The arguments that must stay the same when a run resumes, as JSON holds them."""
    method = registry.name_of(setup.settings)
    return {
        "bounds": setup.space.bounds.tolist(),
        "integrality": setup.space.integer.tolist(),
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
    now, stored = describe(setup), journal.header
    if now.pop("defaults") != stored["defaults"]:
        del now["settings"]  # another release tuned the method, and the replay will tell
    if not setup.seeded:
        del now["rng"]
    if changed := [name for name in now if now[name] != stored[name]]:
        hint = " (or with no rng)" if "rng" in changed else ""
        raise journal.error(
            f"belongs to another problem or run: it differs in {', '.join(changed)}. Resume it "
            f"with the same arguments{hint}, or use another path"
        )


class _OpaqueError(Exception):
    """What a function computes cannot be read from Python objects."""


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _parts(value: Any) -> list[Any]:
    """What `value` is made of."""
    match value:
        case list() | tuple():
            return list(value)
        case dict():
            return list(value.items())
        case set() | frozenset():
            return sorted(map(repr, value))
        case types.CodeType():
            return [value.co_code, value.co_names, value.co_consts]
        case types.FunctionType():
            if "site-packages" in value.__code__.co_filename and not value.__closure__:
                return [value.__module__, value.__qualname__]
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = [value.__globals__.get(name) for name in _names(value.__code__)]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
        case types.MethodType():
            return [value.__func__, value.__self__]
        case functools.partial():
            return [value.func, value.args, value.keywords]
        case types.ModuleType() | type() | types.BuiltinFunctionType() | np.ufunc():
            return [value.__name__]
    if isinstance(wrapped := getattr(value, "__wrapped__", None), types.FunctionType):
        return [wrapped]
    call = type(value).__call__ if callable(value) else None
    if call is not None and not isinstance(call, types.FunctionType):
        raise _OpaqueError
    if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
        return []  # the state of a noisy objective is no part of the problem
    try:
        _, *state = value.__reduce_ex__(4)
    except Exception:  # a lock, a file or a connection
        state = []
    return [type(value), call, *(list(s) if isinstance(s, Iterator) else s for s in state)]


def fingerprint(evaluator: Evaluator) -> str | None:
    """A hash of the code and data of the objective and constraints, if Python can see them."""
    digest, seen, waiting = hashlib.sha256(), {}, [evaluator.recipe[:4]]
    try:
        for _ in range(_MOST_PARTS):
            if not waiting:
                return digest.hexdigest()
            value: Any = waiting.pop()
            if isinstance(value, np.ndarray) and not value.dtype.hasobject:
                digest.update(np.ascontiguousarray(value).view(np.uint8).data)
            elif value is None or isinstance(value, numbers.Number | str | bytes):
                digest.update(f"{value!r},".encode())
            elif id(value) not in seen:
                seen[id(value)] = value
                waiting += _parts(value.tolist() if isinstance(value, np.ndarray) else value)
    except Exception:
        pass
    return None


def _agree(a: Outcome, b: Outcome) -> bool:
    x, y = (np.append(o.values, [] if o.constraints is None else o.constraints) for o in (a, b))
    with np.errstate(all="ignore"):
        return x.shape == y.shape and np.allclose(x, y, rtol=1e-9, atol=0, equal_nan=True)


def check_objective(journal: Journal, evaluator: Evaluator) -> None:
    """Evaluates a stored point again, to tell an edited objective from another one."""
    for block in journal.blocks(backwards=True):
        values = block.outcome.values
        for row in np.flatnonzero(np.isfinite(values) & (values != 0))[-1:]:
            _, point, stored = block.part(row, row + 1)
            now = evaluator(point, 0.0)
            if now.error is not None and not isinstance(now.error, Exception):
                raise now.error
            # An objective that fails here, or that is noisy, proves nothing either way.
            if now.error is None and not _agree(now, stored) and _agree(now, evaluator(point, 0.0)):
                raise journal.error(
                    "belongs to another problem: fun, args or the constraints now give other "
                    "values at a stored point. Use another path"
                )
            return
