"""Objectives that run without Python: Numba functions and C pointers."""

import ctypes
import functools
import sys
import time
from typing import Any

import numpy as np

from fastevo._core import calls
from fastevo._typing import Floats
from fastevo.evaluation import lanes, unraisable
from fastevo.evaluation.outcome import Loop

_SIGNATURES = {"double(int,double*)": False, "double(int,double*,void*)": True}
_CHEAP, _STRIDE = 2e-7, 8  # under so many seconds a point, the clock is read every so many points
_WANTED = "a C function given as fun must be double f(int n, double *x[, void *data])"


def _is(value: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a module that the user has not imported."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _is_cffi(value: object) -> bool:
    return _is(value, "_cffi_backend", "_CDataBase")


def _is_cfunc(fun: object) -> bool:
    return _is(fun, "numba.core.ccallback", "CFunc")


def is_pointer(fun: object) -> bool:
    return (
        isinstance(fun, ctypes._CFuncPtr)  # type: ignore[attr-defined]
        or _is_cffi(fun)
        or _is_cfunc(fun)
        or _is(fun, "scipy", "LowLevelCallable")
    )


def has_own_threads(fun: Any) -> bool:
    """Numba's workqueue layer aborts the process if two threads enter it at once.

    Call this once `fun` is compiled. Its code then holds that of every function that it calls.
    """
    if getattr(fun, "targetoptions", {}).get("parallel"):
        return True
    if not hasattr(fun, "inspect_llvm"):
        return False
    import numba

    try:
        if numba.threading_layer() != "workqueue":
            return False
    except ValueError:  # no parallel code has been loaded
        return False
    cfunc = _is_cfunc(fun)
    if fun.cache_hits if cfunc else fun.stats.cache_hits:
        return True  # code from the cache cannot be inspected
    codes = [fun.inspect_llvm()] if cfunc else fun.inspect_llvm().values()
    return any("numba_parallel_for" in code for code in codes)


def _ctypes_signature(fun: Any) -> str:
    def spell(kind: Any) -> str:
        if getattr(kind, "_dtype_", None) is np.dtype(np.float64):  # NumPy's `ndpointer`
            return "double*"
        names = {ctypes.c_int: "int", ctypes.c_double: "double", ctypes.c_void_p: "void*"}
        return names.get(kind, "double*" if kind is ctypes.POINTER(ctypes.c_double) else repr(kind))

    if fun.argtypes is None:
        raise TypeError(
            f"{_WANTED}. Declare it so: fun.restype = ctypes.c_double; "
            "fun.argtypes = (ctypes.c_int, ctypes.POINTER(ctypes.c_double))"
        )
    return f"{spell(fun.restype)}({','.join(map(spell, fun.argtypes))})"


def _address(pointer: Any) -> int:
    if isinstance(pointer, np.ndarray) and pointer.flags.c_contiguous:
        return pointer.ctypes.data
    if _is_cffi(pointer):
        return int(sys.modules["_cffi_backend"].FFI().cast("uintptr_t", pointer))
    if isinstance(pointer, ctypes.Structure | ctypes.c_double | ctypes.c_int):
        return ctypes.addressof(pointer)
    if type(pointer).__module__ != "builtins" or type(pointer).__name__ == "CArgObject":
        try:
            return ctypes.cast(pointer, ctypes.c_void_p).value or 0
        except ctypes.ArgumentError:
            pass
    raise TypeError(
        "args must hold the C function's data as a contiguous NumPy array, or as a ctypes or cffi "
        f"pointer, not as {type(pointer).__name__}"
    )


def _data_address(args: tuple[Any, ...], takes_data: bool, default: int = 0) -> int | None:
    if len(args) > takes_data:
        raise TypeError("args: a C function takes at most one extra argument, its void *data")
    if not takes_data:
        return None
    return _address(args[0]) if args else default


def _pointer_loop(fun: Any, args: tuple[Any, ...]) -> Loop:
    data = 0
    if _is(fun, "scipy", "LowLevelCallable"):
        signature = fun.signature
        address, data = calls.open_capsule(tuple.__getitem__(fun, 0))
    elif _is_cffi(fun):
        signature = sys.modules["_cffi_backend"].typeof(fun).cname.replace("(*)", "")
        address = _address(fun)
    else:
        signature, address = _ctypes_signature(fun), _address(fun)
    takes_data = _SIGNATURES.get(signature.replace(" ", ""))
    if takes_data is None:
        raise TypeError(f"{_WANTED}, not {signature}")
    if not address:
        raise ValueError("fun is a null pointer")
    extra = _data_address(args, takes_data, data)

    def loop(points: Floats, values: Floats, seconds: float) -> tuple[int, BaseException | None]:
        with unraisable.trapped() as trap:
            done = calls.call_pointer(address, extra, points, values, seconds, trap.sprung)
        return done, trap.error

    return loop


def _numba_rows(fun: Any) -> Any:
    """The loop around `fun`, so that Numba can inline it and pass its exceptions on."""
    import numba

    expired = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double)(calls.EXPIRED_ADDRESS)

    def rows(points: Floats, values: Floats, done: Any, end: float, skip: int, args: Any) -> None:
        x = np.empty(points.shape[1])
        for i in range(len(points)):
            for j in range(len(x)):
                x[j] = points[i, j]
            values[i] = fun(x, *args)
            done[0] = i + 1
            if i & skip == 0 and expired(end):
                break

    return numba.njit(rows, nogil=True)


class _NumbaRows:
    """That loop holds a copy of `fun`'s machine code, so it is made anew after `recompile`."""

    def __init__(self, fun: Any) -> None:
        self._fun, self._rows = fun, _numba_rows(fun)
        self._copied: dict[Any, Any] = {}
        self._entries: dict[Any, Any] = {}
        self._widened: dict[Any, lanes.Widened | None] = {}

    def compile(self, args: tuple[Any, ...]) -> Any:
        from numba import typeof, types

        if any(self._fun.overloads.get(key) is not code for key, code in self._copied.items()):
            self._rows, self._entries, self._widened = _numba_rows(self._fun), {}, {}
        if (key := typeof(args)) not in self._entries:
            real, whole = types.float64, types.intp
            signature = real[:, ::1], real[::1], whole[::1], real, whole, key
            self._entries[key] = self._rows.compile(signature)
        self._copied = dict(self._fun.overloads)
        return self._entries[key]

    def widened(self) -> lanes.Widened | None:
        """What the loop without `args` calls, for several points at once, if that can be had."""
        from numba import types

        for signature in (types.float64[::1],), (types.float64[:],):
            if code := self._fun.overloads.get(signature):
                if code.signature.return_type != types.float64:
                    return None
                if signature not in self._widened:
                    self._widened[signature] = lanes.widened(self._fun, signature, calls.LANE_COUNT)
                return self._widened[signature]
        return None


_cached_rows = functools.lru_cache(maxsize=32)(_NumbaRows)


def _numba_loop(fun: Any, args: tuple[Any, ...]) -> Loop | None:
    from numba import types
    from numba.core.errors import NumbaError

    # Numba inlines such a function from its source, with the globals as they are by now.
    if fun.targetoptions.get("forceobj") or fun.targetoptions.get("inline", "never") != "never":
        return None
    try:
        entry = (rows := _cached_rows(fun)).compile(args)
    except (NumbaError, ValueError):
        return None  # called from Python, it either works or says what is wrong
    if any(isinstance(each.return_type, types.Optional) for each in fun.nopython_signatures):
        return None  # the loop would report a `None` as the function's own exception

    wide = None if args else rows.widened()
    skip = 0

    def loop(points: Floats, values: Floats, seconds: float) -> tuple[int, BaseException | None]:
        nonlocal skip
        done, start = np.zeros(1, np.intp), time.perf_counter()
        try:
            entry(points, values, done, calls.deadline_in(seconds), skip, args)
        except BaseException as error:
            return done.item(), error
        count = done.item()
        skip = _STRIDE - 1 if time.perf_counter() - start < _CHEAP * count else 0
        return count, None

    if wide is None:
        return loop
    in_lanes = functools.partial(calls.call_lanes, wide.address, loop)
    vars(in_lanes)["engine"] = wide.engine  # the code lives as long as the loop
    return in_lanes


def native_loop(fun: Any, args: tuple[Any, ...]) -> Loop | None:
    """A loop that calls `fun` without the GIL, or `None` if `fun` needs Python.

    The caller keeps `fun` and `args` alive.
    """
    if _is(fun, "numba.core.dispatcher", "Dispatcher"):
        return _numba_loop(fun, args)
    if _is_cfunc(fun):
        return _pointer_loop(fun.ctypes, args)
    return _pointer_loop(fun, args) if is_pointer(fun) else None
