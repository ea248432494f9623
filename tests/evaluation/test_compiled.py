import ctypes
import os
import subprocess
import sys

import cffi
import numba
import numpy as np
import pytest
from numba import types
from scipy import LowLevelCallable

import fastevo
from fastevo.evaluation.evaluator import Evaluator
from fastevo.space.declared import Variables

SOURCE = """
double shifted(int n, double *x, void *data) {
    double sum = 0, shift = data ? *(double *) data : 1;
    for (int i = 0; i < n; i++) { sum += (x[i] - shift) * (x[i] - shift); x[i] = 1e9; }
    return sum;
}
double plain(int n, double *x) { return shifted(n, x, 0); }
"""
PLAIN = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double))
WITH_DATA = ctypes.CFUNCTYPE(PLAIN._restype_, *PLAIN._argtypes_, ctypes.c_void_p)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("c") / "objective.so"
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", path]
    subprocess.run(command, input=SOURCE, text=True, check=True)
    return str(path)


def run(fun, **options):
    return fastevo.minimize(fun, [(-5, 5)] * 2, "ircga", max_evals=900, rng=1, **options)


def check(fun, shift, args=()):
    assert Evaluator(fun, args, False, [], False, Variables([(0, 1)]), False).native
    for workers in 1, 2:
        assert run(fun, args=args, workers=workers).x == pytest.approx([shift, shift])


def test_ctypes(library):
    c = ctypes.CDLL(library)
    check(PLAIN(("plain", c)), 1)
    check(WITH_DATA(("shifted", c)), 1)
    two = ctypes.c_double(2)
    for data in np.array([2.0]), two, ctypes.pointer(two), ctypes.byref(two):
        check(WITH_DATA(("shifted", c)), 2, (data,))


def test_cffi(library):
    ffi = cffi.FFI()
    ffi.cdef("double plain(int, double *); double shifted(int, double *, void *);")
    c = ffi.dlopen(library)
    check(c.plain, 1)
    check(c.shifted, 3, (ffi.new("double *", 3),))
    with pytest.raises(TypeError, match="must be double f"):
        run(ffi.new("double *"))


def test_low_level_callable(library):
    c, data = ctypes.CDLL(library), ctypes.c_double(4)
    check(LowLevelCallable(PLAIN(("plain", c))), 1)
    pointer = ctypes.cast(ctypes.pointer(data), ctypes.c_void_p)
    check(LowLevelCallable(WITH_DATA(("shifted", c)), pointer), 4)


def test_pointers_that_cannot_be_called_are_refused(library):
    c = ctypes.CDLL(library)
    for fun, options, words in [
        (c.plain, {}, "argtypes"),
        (ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), {}, r"not double\(double\)"),
        (PLAIN(), {}, "null"),
        (PLAIN(("plain", c)), {"args": (np.ones(1),)}, "args"),
        (WITH_DATA(("shifted", c)), {"args": (2,)}, "args"),
        (PLAIN(("plain", c)), {"batch": True}, "batch"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            run(fun, **options)


@numba.njit
def shifted(x, shift, limit):
    if x[0] > limit:
        raise ValueError("too far")
    x -= shift
    return x[0] ** 2 + x[1] ** 2


def test_njit_runs_without_python():
    check(shifted, 2, (2.0, 9.0))
    evaluator = Evaluator(shifted, (2.0, 9.0), False, [], False, Variables([(0, 1)]), False)
    calls = []
    sys.setprofile(lambda frame, event, what: calls.append(event))
    try:
        evaluator(np.zeros((100_000, 2)), 60)
    finally:
        sys.setprofile(None)
    assert len(calls) < 1000


@pytest.mark.parametrize("workers", [1, 2])
def test_njit_raises_its_own_exception(workers):
    with pytest.raises(ValueError, match="too far") as caught:
        run(shifted, args=(2.0, 4.5), workers=workers)
    assert caught.value.point[0] > 4.5
    assert caught.value.partial_result.stop == "error"
    assert run(shifted, args=(2.0, 4.5), on_error="worst").x == pytest.approx([2, 2])


def test_njit_with_python_constraints():
    assert run(shifted, args=(2.0, 9.0), constraints=lambda x: x[0]).x == pytest.approx(
        [0, 2], abs=1e-6
    )


def test_njit_that_returns_no_plain_number():
    assert run(numba.njit(lambda x: x[:1])).fun == -5
    with pytest.raises(TypeError, match="complex"):
        run(numba.njit(lambda x: x[0] * 1j))


def test_cfunc_takes_data_and_raises():
    @numba.cfunc(types.double(types.intc, types.CPointer(types.double), types.voidptr))
    def fun(n, x, data):
        shift, limit = numba.carray(data, 2, np.float64)
        if x[0] > limit:
            raise ValueError("too far")
        return (x[0] - shift) ** 2 + (x[n - 1] - shift) ** 2

    check(fun, 2, (np.array([2.0, 9.0]),))
    with pytest.raises(ValueError, match="too far"):
        run(fun, args=(np.array([2.0, 0.0]),))


def test_a_cfunc_keeps_the_globals_that_it_was_compiled_with():
    made = []
    for centre in 1.0, 2.0:
        signature = types.double(types.intc, types.CPointer(types.double))
        made.append(numba.cfunc(signature)(lambda n, x: (x[0] - centre) ** 2))  # noqa: B023
    assert [run(fun).x[0] for fun in made] == pytest.approx([1, 2])


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_behind_a_pointer_does_not_pass_for_a_value(workers):
    calls, hook = [], sys.unraisablehook

    @PLAIN
    def fun(n, x):
        calls.append(x[0])
        if x[0] > 3:
            raise ValueError("too far")
        return 1 + (x[0] - 2) ** 2

    with pytest.warns(UserWarning, match="too far"):
        result = run(fun, on_error="worst", workers=workers, polish=False)
    assert result.fun == pytest.approx(1, abs=1e-3) and len(calls) == result.nfev
    with pytest.raises(ValueError, match="too far") as caught:
        run(fun, workers=workers)
    assert caught.value.point[0] > 3
    assert sys.unraisablehook is hook


@pytest.mark.parametrize("inline", ["never", "always"])
def test_njit_runs_the_code_that_the_user_would(inline):
    centre = np.ones(1)  # frozen when the function is compiled
    fun = numba.njit(lambda x: (x[0] - centre[0]) ** 2, inline=inline)
    assert run(fun).x[0] == pytest.approx(1)
    centre[0] = 3
    assert run(fun).x[0] == pytest.approx(1)
    fun.recompile()
    assert run(fun).x[0] == pytest.approx(3)


def test_njit_that_returns_none_is_a_mistake_and_no_failed_point():
    with pytest.raises(TypeError, match="is a `return` missing"):
        run(numba.njit(lambda x: x[0] if x[0] < 3 else None), on_error="worst")


NESTED_THREADS = """
import numba, numpy as np
from fastevo.evaluation import compiled

@numba.njit(parallel=True)
def helper(a):
    total = 0.0
    for i in numba.prange(100):
        total += a * i
    return total

nested, plain = numba.njit(lambda x: helper(x[0])), numba.njit(lambda x: x[0])
print(*(fun(np.ones(1)) and compiled.has_own_threads(fun) for fun in (nested, plain)))
"""


def test_a_parallel_helper_keeps_its_caller_off_threads():
    layer = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    found = subprocess.check_output([sys.executable, "-c", NESTED_THREADS], env=layer)
    assert found.split() == [b"True", b"False"]
