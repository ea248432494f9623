"""The functions of `elementary.h` on arrays, so that each build of them can be tested."""

from . cimport numpy_api as cnp
from .arrays cimport doubles, rows
from .formulas cimport vsinpi_squared
from .numpy_api cimport ndarray
from .simd cimport LANES, load_n, store_n, vcos, vcospi, vec, vexp, vexpm1, vlog, vsin, vsinpi

cnp.import_array()


cdef int named(str name, vec x, vec *y) except -1:
    if name == "sin":
        y[0] = vsin(x)
    elif name == "cos":
        y[0] = vcos(x)
    elif name == "sinpi":
        y[0] = vsinpi(x)
    elif name == "cospi":
        y[0] = vcospi(x)
    elif name == "sinpi_squared":
        y[0] = vsinpi_squared(x)
    elif name == "exp":
        y[0] = vexp(x)
    elif name == "expm1":
        y[0] = vexpm1(x)
    elif name == "log":
        y[0] = vlog(x)
    else:
        raise ValueError(f"there is no elementary function {name!r}")
    return 0


def apply(str name, ndarray values, /):
    """Replaces each of `values` with the named function of it, and returns them."""
    cdef Py_ssize_t n = rows(values), i = 0
    cdef double *x = doubles(values, n)
    cdef vec y
    while i < n:
        named(name, load_n(x + i, n - i), &y)
        store_n(x + i, y, n - i)
        i += LANES
    return values
