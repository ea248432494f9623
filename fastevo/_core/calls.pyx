"""The loops that call a user's function on one point after another.

Each goes through the rows of `points` until a deadline, and evaluates at least one. That bounds how
long the run goes without looking at Ctrl-C, `max_time` and the progress bar.
"""

from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, flags, new_array, rows
from .clock cimport expired, now
from .numpy_api cimport ndarray
from .simd cimport LANES, load_columns, store_n, vec

cnp.import_array()

cdef extern from *:
    """
    #define ONLY_OURS(object) (Py_REFCNT(object) == 1)
    """
    bint ONLY_OURS(object)

cdef enum:
    STACK_VECTORS = 128

ctypedef double (*plain_function)(int, double *) noexcept nogil
ctypedef double (*data_function)(int, double *, void *) noexcept nogil
ctypedef int (*lanes_function)(vec *out, vec *x, Py_ssize_t dim) noexcept nogil

LANE_COUNT = LANES
EXPIRED_ADDRESS = <size_t> &expired  # of `int expired(double deadline)`, for loops made by Numba


def deadline_in(double seconds, /):
    return now() + seconds


cdef inline bint reusable(ndarray x, Py_ssize_t dim) noexcept:
    """Whether the function left its argument as it was made, but for the values."""
    return (
        cnp.PyArray_NDIM(x) == 1 and cnp.PyArray_DIM(x, 0) == dim
        and cnp.PyArray_TYPE(x) == cnp.NPY_FLOAT64 and cnp.PyArray_ISCARRAY(x)
    )


def call_python(fun, tuple args, convert, ndarray points, ndarray values, double seconds, /):
    """Returns how many values it wrote, and the exception that stopped it, if any.

    `fun` gets an array of its own. What it returns goes through `convert`, unless it is a float.
    """
    cdef Py_ssize_t n = rows(points), dim = columns(points), done = 0
    cdef const double *row = doubles(points, n * dim)
    cdef double *out = doubles(values, n)
    cdef double deadline = now() + seconds
    cdef ndarray x = new_array(cnp.NPY_FLOAT64, dim)
    try:
        while done < n:
            memcpy(cnp.PyArray_DATA(x), row + done * dim, dim * sizeof(double))
            value = fun(x, *args) if args else fun(x)
            out[done] = PyFloat_AS_DOUBLE(value) if PyFloat_Check(value) else convert(value)
            done += 1
            if expired(deadline):
                break
            if not (ONLY_OURS(x) and reusable(x, dim)):
                x = new_array(cnp.NPY_FLOAT64, dim)
    except BaseException as error:
        return done, error
    return done, None


def call_pointer(size_t address, data, ndarray points, ndarray values, double seconds,
                 ndarray failed, /):
    """Calls `double f(int n, double *x)` without the GIL, and returns how many values it wrote.

    Unless `data` is `None`, it is an address that the function takes as a third argument. A call
    during which the flag `failed` is set ends the loop, and does not count.
    """
    cdef Py_ssize_t n = rows(points), dim = columns(points), done = 0
    cdef const double *row = doubles(points, n * dim)
    cdef double *out = doubles(values, n)
    cdef double deadline = now() + seconds
    cdef ndarray copy = new_array(cnp.NPY_FLOAT64, dim)
    cdef double *x = doubles(copy, dim)
    cdef const unsigned char *failure = flags(failed, 1)
    cdef bint with_data = data is not None
    cdef size_t pointer = data or 0
    with nogil:
        while done < n:
            memcpy(x, row + done * dim, dim * sizeof(double))
            if with_data:
                out[done] = (<data_function> address)(<int> dim, x, <void *> pointer)
            else:
                out[done] = (<plain_function> address)(<int> dim, x)
            if failure[0]:
                break
            done += 1
            if expired(deadline):
                break
    return done


def call_lanes(size_t address, one_by_one, ndarray points, ndarray values, double seconds, /):
    """The loop around a function of `evaluation/lanes.py`, without the GIL.

    From the first points that the function gives up on, the loop `one_by_one` takes over.
    """
    cdef Py_ssize_t n = rows(points), dim = columns(points), done = 0, count
    cdef const double *x = doubles(points, n * dim)
    cdef double *out = doubles(values, n)
    cdef double deadline = now() + seconds
    cdef vec stack[STACK_VECTORS]
    cdef char *start = <char *> stack
    if dim + LANES + 1 > STACK_VECTORS:
        memory = new_array(cnp.NPY_FLOAT64, (dim + LANES + 1) * LANES)
        start = <char *> cnp.PyArray_DATA(memory)
    cdef vec *variables = <vec *> (start + -<size_t> start % sizeof(vec))
    cdef vec found
    cdef int status = 0
    with nogil:
        while done < n:
            count = min(n - done, <Py_ssize_t> LANES)
            load_columns(x + done * dim, count, dim, variables)
            status = (<lanes_function> address)(&found, variables, dim)
            if status:
                break
            store_n(out + done, found, count)
            done += count
            if done < n and expired(deadline):
                break
    if not status:
        return done, None
    count, error = one_by_one(points[done:], values[done:], deadline - now())
    return done + count, error


def open_capsule(capsule, /):
    """The addresses of the function and of the user's data in a SciPy `LowLevelCallable`."""
    cdef void *function = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    return <size_t> function, <size_t> PyCapsule_GetContext(capsule)
