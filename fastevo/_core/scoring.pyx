"""Turns values and constraints into the scores that `search/task.py` describes."""

from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, new_array, rows
from .numpy_api cimport ndarray
from .simd cimport (
    LANES, any_lane, first_lanes, less, load_n, min_lanes, splat, store_n, vec, vmin, where,
)

cnp.import_array()

cdef double HUGE = 2.0 ** 1000
LOWEST_INFEASIBLE = INFEASIBLE


cdef inline double squeezed(double x, double start, double base, int shift) noexcept nogil:
    """Maps the doubles from `start` up to a narrow band above `base`, keeping their order.

    Positive doubles are ordered as their bits are, so this costs only the last `shift` bits.
    """
    cdef double given[3]
    cdef uint64_t bits[3]
    given[0], given[1], given[2] = x, start, base
    memcpy(bits, given, sizeof(bits))
    bits[2] += (bits[0] - bits[1]) >> shift
    memcpy(&x, bits + 2, sizeof(x))
    return x


def violations(ndarray constraints, Py_ssize_t equalities, double tolerance, /):
    """Each row's total violation. The last `equalities` columns may miss 0 by `tolerance`."""
    cdef Py_ssize_t n = rows(constraints), m = columns(constraints), i, j
    cdef const double *g = doubles(constraints, n * m)
    cdef ndarray out = new_array(cnp.NPY_FLOAT64, n)
    cdef double *total = doubles(out, n)
    cdef double excess
    for i in range(n):
        total[i] = 0
        for j in range(m):
            excess = g[i * m + j] if j < m - equalities else fabs(g[i * m + j]) - tolerance
            total[i] += 0 if excess <= 0 else excess
        if isnan(total[i]):
            total[i] = INFINITY
    return out


def assess(ndarray values, ndarray violation, double sign, /):
    """The scores of `sign * values`, and the index of the best. `violation` may be `None`.

    Equal scores go by violation, then by value, then by position.
    """
    out = new_array(cnp.NPY_FLOAT64, rows(values))
    return out, score_rows(values, violation, sign, out)


cdef Py_ssize_t score_rows(ndarray values, ndarray violation, double sign, ndarray out) except -1:
    cdef Py_ssize_t n = rows(values), i = 0, best = 0
    cdef const double *value = doubles(values, n)
    cdef const double *excess = NULL if violation is None else doubles(violation, n)
    cdef double *score = doubles(out, n)
    cdef vec v, least = splat(INFINITY)
    cdef bint plain = excess == NULL
    while i < n:
        v = vmin(sign * load_n(value + i, n - i), splat(INFINITY))
        plain &= not any_lane(less(splat(HUGE), v))
        least = vmin(where(first_lanes(n - i), v, least), least)
        store_n(score + i, v, n - i)
        i += LANES
    cdef double lowest = min_lanes(least)
    if plain:
        while best < n - 1 and score[best] != lowest:
            best += 1
        return best

    for i in range(n):
        if score[i] < INFINITY:
            if excess != NULL and excess[i] > 0:
                score[i] = squeezed(excess[i], 0, INFEASIBLE, 7)
            elif score[i] > HUGE:
                score[i] = squeezed(score[i], HUGE, HUGE, 5)
        if score[i] != score[best]:
            best = i if score[i] < score[best] else best
        elif excess != NULL and excess[i] != excess[best]:
            best = i if excess[i] < excess[best] else best
        elif sign * value[i] < sign * value[best]:
            best = i
    return best
