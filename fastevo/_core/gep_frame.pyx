"""The axes of a moving frame: the rows of an upper triangular matrix, or just its diagonal."""

from libc.math cimport INFINITY, copysign, exp, fabs, log, sqrt
from libc.string cimport memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, new_array, rows
from .box cimport reflected
from .matmul cimport matmul
from .numpy_api cimport ndarray
from .simd cimport LANES, load_n, splat, store_n, vec

cnp.import_array()

cdef double RESOLUTION = 1e-16  # of a coordinate, relative to its size
cdef double SHORTEST = 1e-300  # an axis whose inverse is still finite


cdef inline bint is_full(ndarray axes) except -1:
    rows(axes)
    return cnp.PyArray_NDIM(axes) > 1


cdef inline double *entries(ndarray axes, Py_ssize_t dim) except NULL:
    return doubles(axes, dim * dim if is_full(axes) else dim)


cdef inline void add_multiple(double *y, double a, const double *x, Py_ssize_t start,
                              Py_ssize_t end) noexcept nogil:
    """`y += a x`, where `x` is 0 before `start`. Whole vectors let a load reuse the last store."""
    start -= start % LANES
    while start < end:
        store_n(y + start, load_n(y + start, end - start) + a * load_n(x + start, end - start),
                end - start)
        start += LANES


cdef inline void multiply(const double *x, const double *a, Py_ssize_t n, Py_ssize_t dim,
                          double *y) noexcept nogil:
    """`y = x @ a`, where `a` is upper triangular and `y` may be `x`. Four rows share each load."""
    cdef Py_ssize_t i, j, row = 0, r1, r2, r3
    cdef vec v, y0, y1, y2, y3
    while row < n * dim:
        r1, r2 = min(row + dim, (n - 1) * dim), min(row + 2 * dim, (n - 1) * dim)
        r3 = min(row + 3 * dim, (n - 1) * dim)
        j = (dim - 1) // LANES * LANES
        while j >= 0:
            y0 = y1 = y2 = y3 = splat(0.0)
            for i in range(min(j + LANES, dim)):
                v = load_n(a + i * dim + j, dim - j)
                y0, y1 = y0 + x[row + i] * v, y1 + x[r1 + i] * v
                y2, y3 = y2 + x[r2 + i] * v, y3 + x[r3 + i] * v
            store_n(y + row + j, y0, dim - j)
            store_n(y + r1 + j, y1, dim - j)
            store_n(y + r2 + j, y2, dim - j)
            store_n(y + r3 + j, y3, dim - j)
            j -= LANES
        row += 4 * dim


def place(ndarray coordinates, ndarray axes, ndarray centre, ndarray low, ndarray high,
          ndarray out, /):
    """Sets `out` to `centre + coordinates @ axes`, mirrored into the box."""
    cdef Py_ssize_t n = rows(coordinates), dim = columns(coordinates), row, j
    cdef const double *u = doubles(coordinates, n * dim)
    cdef const double *a = entries(axes, dim)
    cdef const double *c = doubles(centre, dim)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef double *y = doubles(out, n * dim)
    cdef bint full = is_full(axes)
    cdef vec v
    if full:
        multiply(u, a, n, dim, y)
        u = y
    for row in range(n):
        j = 0
        while j < dim:
            v = load_n(u + row * dim + j, dim - j)
            v = (v if full else v * load_n(a + j, dim - j)) + load_n(c + j, dim - j)
            v = reflected(v, load_n(lo + j, dim - j), load_n(hi + j, dim - j))
            store_n(y + row * dim + j, v, dim - j)
            j += LANES


def locate(ndarray points, ndarray inverse, ndarray centre, ndarray out, /):
    """Sets `out` to `(points - centre) @ inverse`, and returns it."""
    cdef Py_ssize_t n = rows(points), dim = columns(points), row, j
    cdef const double *x = doubles(points, n * dim)
    cdef const double *b = entries(inverse, dim)
    cdef const double *c = doubles(centre, dim)
    cdef double *y = doubles(out, n * dim)
    cdef bint full = is_full(inverse)
    cdef vec v
    for row in range(n):
        j = 0
        while j < dim:
            v = load_n(x + row * dim + j, dim - j) - load_n(c + j, dim - j)
            store_n(y + row * dim + j, v if full else v * load_n(b + j, dim - j), dim - j)
            j += LANES
    if full:
        multiply(y, b, n, dim, y)
    return out


def recentre(ndarray centre, ndarray points, /):
    """Moves `centre` to the mean of `points`."""
    cdef Py_ssize_t n = rows(points), dim = columns(points), row, j = 0
    cdef const double *x = doubles(points, n * dim)
    cdef double *c = doubles(centre, dim)
    cdef double share = 1.0 / max(n, 1)
    cdef vec old, shift
    while j < dim:
        old = load_n(c + j, dim - j)
        shift = splat(0.0)
        for row in range(n):
            shift = shift + (load_n(x + row * dim + j, dim - j) - old) * share
        store_n(c + j, old + shift, dim - j)
        j += LANES


cdef void second_moments(const double *u, Py_ssize_t n, Py_ssize_t dim, bint full,
                         double *out) noexcept nogil:
    """`u.T @ u` if `full`, and otherwise its diagonal."""
    cdef Py_ssize_t j = 0, row
    cdef vec total, v
    if full:
        matmul(u, 1, dim, u, dim, n, dim, out, dim)
        return
    while j < dim:
        total = splat(0.0)
        for row in range(n):
            v = load_n(u + row * dim + j, dim - j)
            total = total + v * v
        store_n(out + j, total, dim - j)
        j += LANES


def reshape(ndarray axes, ndarray coordinates, double rate, /):
    """Moves the axes' shape by the share `rate` to that of a cloud, and keeps their volume.

    With C the second moments of `coordinates`, scaled to a mean diagonal of 1, the axes are
    multiplied by the Cholesky factor of `(1 - rate) I + rate C`. Returns the coordinates' root mean
    square. If that is 0 or not finite, the axes stay as they are.
    """
    cdef Py_ssize_t n = rows(coordinates), dim = columns(coordinates), i, j, k
    cdef double *a = entries(axes, dim)
    cdef bint full = is_full(axes)
    cdef Py_ssize_t size = dim * dim if full else dim, step = dim + 1 if full else 1
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, size)
    cdef double *m = doubles(memory, size)
    cdef double trace = 0, volume = 0, scale
    if not 0 <= rate < 1:
        raise ValueError(f"rate must be at least 0 and below 1, not {rate}")
    second_moments(doubles(coordinates, n * dim), n, dim, full, m)
    for i in range(dim):
        trace += m[i * step]
    if not 1e-300 < trace < INFINITY:
        return 0.0 if trace <= 1e-300 else INFINITY
    for i in range(size):
        m[i] *= rate * dim / trace
    for i in range(dim):
        m[i * step] = sqrt(m[i * step] + (1 - rate))
        volume += log(m[i * step])
        if full:
            scale = 1 / m[i * step]
            memset(m + i * dim, 0, i * sizeof(double))
            for j in range(i + 1, dim):
                m[i * dim + j] *= scale
            for k in range(i + 1, dim):
                add_multiple(m + k * dim, -m[i * dim + k], m + i * dim, k, dim)
    scale = exp(-volume / dim)
    if full:
        multiply(m, a, dim, dim, m)
    for i in range(size):
        a[i] = scale * (m[i] if full else m[i] * a[i])
    return sqrt(trace / (n * dim))


def zoom(ndarray axes, double factor, double most, ndarray centre, ndarray width, /):
    """Multiplies the axes by `factor`.

    A variable's steps stay within the share `most` of its `width`, and large enough to move it from
    `centre` in floating point.
    """
    cdef Py_ssize_t dim = rows(centre), i, j
    cdef double *a = entries(axes, dim)
    cdef const double *c = doubles(centre, dim)
    cdef const double *w = doubles(width, dim)
    cdef bint full = is_full(axes)
    cdef Py_ssize_t step = dim + 1 if full else 1
    cdef double total, scale, least
    for j in range(dim):
        total = 0
        for i in range(j + 1 if full else 1):
            total += (a[i * dim + j] / w[j]) * (a[i * dim + j] / w[j])
        scale = min(factor, most / sqrt(total)) if total > 0 else factor
        for i in range(j + 1 if full else 1):
            a[i * dim + j] *= scale
        least = max(RESOLUTION * fabs(c[j]), SHORTEST)
        if not fabs(a[j * step]) >= least:
            a[j * step] = copysign(least, a[j * step])


def invert(ndarray axes, ndarray out, /):
    """Sets `out`, which is another array, to the inverse of the axes."""
    cdef Py_ssize_t dim = rows(axes), i, j, k
    cdef const double *a = entries(axes, dim)
    cdef bint full = is_full(axes)
    cdef double *b = doubles(out, dim * dim if full else dim)
    if not full:
        for i in range(dim):
            b[i] = 1 / a[i]
        return
    memset(b, 0, dim * dim * sizeof(double))
    for i in range(dim - 1, -1, -1):
        b[i * dim + i] = 1 / a[i * dim + i]
        for k in range(i + 1, dim):
            add_multiple(b + i * dim, -a[i * dim + k], b + k * dim, k, dim)
        for j in range(i + 1, dim):
            b[i * dim + j] *= b[i * dim + i]
