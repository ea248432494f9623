"""What Python can see of an objective: its code and data, and whether it reads more than those."""

import contextlib
import functools
import hashlib
import numbers
import random
import re
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastevo.evaluation.evaluator import Evaluator

_MOST_PARTS = 500_000
_INPUT = re.compile(
    "open|read|load|import|from|file|memmap|env|exec|eval|input|recv|fetch|query|getattr|ctypes",
    re.IGNORECASE,
)
"""Names by which code may get at a file, or at other code."""
_SELF_CONTAINED = {
    *("builtins", "cmath", "collections", "copyreg", "functools", "itertools", "math", "numba"),
    *("numpy", "operator", "scipy", "threading", "_thread", "time", "fastevo"),
}
"""Packages that read nothing, but through such a name."""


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


def _walk(evaluator: Evaluator, parts: Callable[[Any], list[Any]]) -> Iterator[Any]:
    """Every value that the objective and constraints are made of."""
    seen, waiting = {}, [evaluator.recipe[:4]]
    for _ in range(_MOST_PARTS):
        if not waiting:
            return
        value: Any = waiting.pop()
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            value = value.tolist()
        if isinstance(value, np.ndarray | numbers.Number | str | bytes | None):
            yield value
        elif id(value) not in seen:
            seen[id(value)] = value
            yield value
            waiting += parts(value)
    raise _OpaqueError


def of(evaluator: Evaluator) -> str | None:
    """A hash of the code and data of the objective and constraints, if Python can see them."""
    digest = hashlib.sha256()
    with contextlib.suppress(Exception):
        for value in _walk(evaluator, _parts):
            if isinstance(value, np.ndarray):
                digest.update(np.ascontiguousarray(value).view(np.uint8).data)
            elif isinstance(value, numbers.Number | str | bytes | None):
                digest.update(f"{value!r},".encode())
        return digest.hexdigest()
    return None


def _package(value: Any) -> str:
    home = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
    return (home or "builtins").partition(".")[0]


def _parts_and_methods(value: Any) -> list[Any]:
    if isinstance(value, type | types.FunctionType) and _package(value) in _SELF_CONTAINED:
        return [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    if isinstance(value, type):
        members = [member for base in value.__mro__[:-1] for member in vars(base).values()]
        unwrapped = (
            getattr(m, "fget", None) or getattr(m, "__func__", None) or getattr(m, "func", m)
            for m in members
        )
        return [each for each in unwrapped if isinstance(each, types.FunctionType)]
    return _parts(value)


def _reaches_outside(value: Any) -> bool:
    if isinstance(value, types.CodeType):
        return any(map(_INPUT.search, value.co_names))
    if isinstance(value, types.FunctionType | types.BuiltinFunctionType):
        visible = "site-packages" not in getattr(
            getattr(value, "__code__", 0), "co_filename", "site-packages"
        )
        return bool(_INPUT.search(value.__name__)) or not (
            visible or _package(value) in _SELF_CONTAINED
        )
    return isinstance(value, types.ModuleType) and _package(value) not in _SELF_CONTAINED


def reads_outside(evaluator: Evaluator) -> bool:
    """Whether its values may depend on more than `of` hashes, such as a file. In doubt, yes."""
    if getattr(evaluator.recipe[0], "_external", False):
        return True
    with contextlib.suppress(Exception):
        return any(map(_reaches_outside, _walk(evaluator, _parts_and_methods)))
    return True
