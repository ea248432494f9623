# Products of matrices that are too small to repay a call to BLAS.

from .simd cimport LANES, load_n, splat, store_n, vec


cdef inline void store_two(double *row, vec left, vec right, Py_ssize_t size) noexcept nogil:
    store_n(row, left, size)
    if size > LANES:
        store_n(row + LANES, right, size - LANES)


cdef inline void affine(const double *a, Py_ssize_t row_step, Py_ssize_t column_step,
                        const double *b, Py_ssize_t n, Py_ssize_t inner, Py_ssize_t m,
                        const double *shift, double *out, Py_ssize_t stride) noexcept nogil:
    """out = a @ b + shift, where a is n by `inner`, b is `inner` by m, and `shift` a row or NULL.

    The rows of `out` are `stride` apart. It works on four rows by two vectors, since eight sums
    hide the latency of a multiply-add. A block that would pass the last row repeats it.
    """
    cdef Py_ssize_t i, j, k, rest, second, i1, i2, i3
    cdef const double *column
    cdef vec left, right, l0, l1, l2, l3, r0, r1, r2, r3
    for i in range(0, n, 4):
        i1, i2, i3 = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
        j = 0
        while j < m:
            rest, second = m - j, max(m - j - LANES, 0)
            l0 = l1 = l2 = l3 = r0 = r1 = r2 = r3 = splat(0.0)
            for k in range(inner):
                left, right = load_n(b + k * m + j, rest), load_n(b + k * m + j + LANES, second)
                column = a + k * column_step
                l0, r0 = l0 + left * column[i * row_step], r0 + right * column[i * row_step]
                l1, r1 = l1 + left * column[i1 * row_step], r1 + right * column[i1 * row_step]
                l2, r2 = l2 + left * column[i2 * row_step], r2 + right * column[i2 * row_step]
                l3, r3 = l3 + left * column[i3 * row_step], r3 + right * column[i3 * row_step]
            if shift != NULL:
                left, right = load_n(shift + j, rest), load_n(shift + j + LANES, second)
                l0, l1, l2, l3 = l0 + left, l1 + left, l2 + left, l3 + left
                r0, r1, r2, r3 = r0 + right, r1 + right, r2 + right, r3 + right
            store_two(out + i * stride + j, l0, r0, rest)
            store_two(out + i1 * stride + j, l1, r1, rest)
            store_two(out + i2 * stride + j, l2, r2, rest)
            store_two(out + i3 * stride + j, l3, r3, rest)
            j += 2 * LANES


cdef inline void matmul(const double *a, Py_ssize_t row_step, Py_ssize_t column_step,
                        const double *b, Py_ssize_t n, Py_ssize_t inner, Py_ssize_t m, double *out,
                        Py_ssize_t stride) noexcept nogil:
    """out = a @ b."""
    affine(a, row_step, column_step, b, n, inner, m, NULL, out, stride)
