# Operations on rows of doubles, for the kernels that do linear algebra without BLAS.

from .simd cimport LANES, load_n, splat, store_n, sum_lanes, vec


cdef inline double dot(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef vec total = splat(0.0)
    cdef Py_ssize_t j = 0
    while j < n:
        total = total + load_n(a + j, n - j) * load_n(b + j, n - j)
        j += LANES
    return sum_lanes(total)


cdef inline void add_scaled(const double *a, double factor, const double *b, double *out,
                            Py_ssize_t n) noexcept nogil:
    """out = a + factor * b. `out` may be `a` or `b`."""
    cdef Py_ssize_t j = 0
    while j < n:
        store_n(out + j, load_n(a + j, n - j) + factor * load_n(b + j, n - j), n - j)
        j += LANES


cdef inline void scale(double *a, double factor, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j = 0
    while j < n:
        store_n(a + j, factor * load_n(a + j, n - j), n - j)
        j += LANES


cdef inline vec weigh(const double *weights, const double *rows, Py_ssize_t count,
                      Py_ssize_t stride, Py_ssize_t n) noexcept nogil:
    """The weighted sum of `count` rows, in their first `n` columns or as many as a vector holds.

    The rows are `stride` apart. Four sums hide the adder's latency.
    """
    cdef vec a = splat(0.0), b = a, c = a, d = a
    while count >= 4:
        a = a + weights[0] * load_n(rows, n)
        b = b + weights[1] * load_n(rows + stride, n)
        c = c + weights[2] * load_n(rows + 2 * stride, n)
        d = d + weights[3] * load_n(rows + 3 * stride, n)
        weights, rows, count = weights + 4, rows + 4 * stride, count - 4
    while count > 0:
        a = a + weights[0] * load_n(rows, n)
        weights, rows, count = weights + 1, rows + stride, count - 1
    return (a + b) + (c + d)


cdef inline void combine(const double *weights, const double *rows, Py_ssize_t count,
                         Py_ssize_t n, double *out) noexcept nogil:
    """out = the weighted sum of `count` rows."""
    cdef Py_ssize_t j = 0
    while j < n:
        store_n(out + j, weigh(weights, rows + j, count, n, n - j), n - j)
        j += LANES
