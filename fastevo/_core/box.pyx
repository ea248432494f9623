"""Points and the box that holds them."""

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, rows
from .numpy_api cimport ndarray
from .rng cimport Random
from .simd cimport (
    LANES, any_lane, equal, first_lanes, less_equal, load_n, mask, splat, store_n, sum_lanes, vclip,
    vec, vmin, vsqrt, where,
)

cnp.import_array()


def sample(Random random not None, ndarray low, ndarray high, ndarray out, /):
    """Fills the rows of `out` with uniform points of the box, and returns it."""
    cdef Py_ssize_t n = rows(out), dim = columns(out), _i, j = 0
    cdef double *x = doubles(out, n * dim)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef vec a, b
    random.fill_uniform(x, n * dim)
    for _i in range(n):
        j = 0
        while j < dim:
            a = load_n(lo + j, dim - j)
            b = load_n(hi + j, dim - j)
            store_n(x + j, vmin(a + load_n(x + j, dim - j) * (b - a), b), dim - j)
            j += LANES
        x += dim
    return out


cdef int confine(ndarray points, ndarray low, ndarray high, bint mirror) except -1:
    cdef Py_ssize_t n = rows(points), dim = columns(points), first = 0, end, i, j
    cdef double *x = doubles(points, n * dim)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef vec a, b, v
    cdef mask inside
    while first < n:  # 16 rows stay in the cache, and the bounds in registers
        j, end = 0, min(first + 16, n)
        while j < dim:
            a = load_n(lo + j, dim - j)
            b = load_n(hi + j, dim - j)
            inside = equal(a, a)
            for i in range(first, end):
                v = load_n(x + i * dim + j, dim - j)
                inside &= less_equal(a, v) & less_equal(v, b)
            for i in range(first, end if any_lane(~inside) else 0):
                v = load_n(x + i * dim + j, dim - j)
                store_n(x + i * dim + j, reflected(v, a, b) if mirror else vclip(v, a, b), dim - j)
            j += LANES
        first += 16
    return 0


def clip(ndarray points, ndarray low, ndarray high, /):
    """Moves each coordinate that is outside the box to its bound, in place. NaN goes to `low`."""
    confine(points, low, high, False)


def reflect(ndarray points, ndarray low, ndarray high, /):
    """Mirrors each coordinate that is outside the box at the bound that it crossed, in place."""
    confine(points, low, high, True)


def diversity(ndarray points, ndarray low, ndarray high, /):
    """The variables' standard deviations as shares of their ranges, averaged."""
    cdef Py_ssize_t n = rows(points), dim = columns(points), i, j = 0
    cdef const double *x = doubles(points, n * dim)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef vec scale, first, step, mean, square, variance
    cdef double total = 0, share = 1.0 / max(n, 1)
    if n == 0 or dim == 0:
        return 0.0
    while j < dim:
        scale = splat(1.0) / (load_n(hi + j, dim - j) - load_n(lo + j, dim - j))
        first = load_n(x + j, dim - j)
        mean = splat(0.0)
        square = splat(0.0)
        for i in range(n):
            step = (load_n(x + i * dim + j, dim - j) - first) * scale
            mean = mean + step * share
            square = square + step * step * share
        variance = vclip(square - mean * mean, splat(0.0), splat(1.0))
        total += sum_lanes(where(first_lanes(dim - j), vsqrt(variance), splat(0.0)))
        j += LANES
    return total / dim
