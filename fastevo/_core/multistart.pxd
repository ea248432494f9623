from libc.stdint cimport uint8_t

from .numpy_api cimport ndarray
from .simd cimport LANES, load_n, splat, store_n, vec


cpdef enum State:
    RUNNING
    SETTLED  # at a minimum, to full accuracy
    STAGNANT  # too slow ever to reach the goal
    ROUGH  # the method does not suit the landscape here
    STOPPED  # by the caller


cdef class Searches:
    cdef readonly ndarray points, scores, states, radii
    cdef public double goal
    cdef Py_ssize_t count, dim
    cdef list buffers
    cdef double *x
    cdef double *f
    cdef double *radius
    cdef double *low
    cdef double *high
    cdef double *width
    cdef uint8_t *state
    cdef Py_ssize_t *asked

    cdef void *zeros(self, Py_ssize_t count, Py_ssize_t size) except NULL
    cdef Py_ssize_t wanted(self, Py_ssize_t i) noexcept
    cdef void propose(self, Py_ssize_t i, double *points) noexcept
    cdef int learn(self, Py_ssize_t i, const double *scores) except -1


cdef inline void combine(double *out, const double *weights, Py_ssize_t stride, const double *rows,
                         Py_ssize_t count, Py_ssize_t n, double kept) noexcept nogil:
    """Sets `out` to `kept * out` plus `count` rows, row k times `weights[k * stride]`."""
    cdef vec total
    cdef Py_ssize_t j = 0, k
    while j < n:
        total = load_n(out + j, n - j) * kept if kept else splat(0.0)
        for k in range(count):
            total = total + load_n(rows + k * n + j, n - j) * weights[k * stride]
        store_n(out + j, total, n - j)
        j += LANES
