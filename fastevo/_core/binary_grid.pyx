"""Where the grid of the binary methods lies: the `origin`, `axes` and `inverse` of
`binary_genes`.

`top` is the highest level of a variable. The windows' edges are random, which shifts the grid and
so changes what one flip of a Gray code can deviations.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt
from libc.string cimport memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, new_array, rows
from .matmul cimport matmul
from .numpy_api cimport ndarray
from .rng cimport Random, below, uniform
from .simd cimport LANES, load, load_n, splat, store, store_n, vec

cnp.import_array()

# A zoom stays open where the points agree, or lie on a line. Its least variance along an axis is
# the sum of a share of the variable's own, the rounding of its mean, and a guard against underflow.
cdef double RIDGE = 1e-12, ROUNDING = DBL_EPSILON / 4, LEAST_VARIANCE = 1e-240


def widen(Random random not None, ndarray low, ndarray width, double overhang, double top,
          ndarray origin, ndarray axes, ndarray inverse, /):
    """Covers the box, and overhangs each side by a random share of it, up to `overhang`."""
    cdef Py_ssize_t dim = rows(low), j
    cdef const double *lo = doubles(low, dim)
    cdef const double *size = doubles(width, dim)
    cdef double *start = doubles(origin, dim)
    cdef double *step = doubles(axes, dim)
    cdef double *per_step = doubles(inverse, dim)
    cdef double before, after
    for j in range(dim):
        before = overhang * uniform(random)
        after = overhang * uniform(random)
        start[j] = lo[j] - before * size[j]
        step[j] = size[j] * ((1 + before + after) / top)
        per_step[j] = 1 / step[j]


cdef void standardise(const double *x, Py_ssize_t n, Py_ssize_t dim, const double *width,
                      double *centre, double *offsets, double *variance) noexcept nogil:
    """Finds the mean, and the offsets from it and their variance as shares of `width`.

    `offsets` may be `NULL`.
    """
    cdef Py_ssize_t i, j = 0
    cdef vec first, scale, mean, square, offset
    cdef double share = 1.0 / n
    while j < dim:
        first, scale = load_n(x + j, dim - j), splat(1.0) / load_n(width + j, dim - j)
        mean = square = splat(0.0)
        for i in range(n):
            mean = mean + (load_n(x + i * dim + j, dim - j) - first) * share
        mean = mean + first
        for i in range(n):
            offset = (load_n(x + i * dim + j, dim - j) - mean) * scale
            if offsets != NULL:
                store_n(offsets + i * dim + j, offset, dim - j)
            square = square + offset * offset
        store_n(centre + j, mean, dim - j)
        store_n(variance + j, square * share, dim - j)
        j += LANES


def spread(ndarray points, ndarray width, ndarray out, /):
    """Fills `out` with each variable's standard deviation as a share of its `width`, never 0.

    Returns their mean.
    """
    cdef Py_ssize_t n = rows(points), dim = columns(points), j
    cdef double *share = doubles(out, dim)
    cdef double mean = 0
    if n == 0:
        raise ValueError("there are no points to measure")
    # The mean goes where the variance then overwrites it.
    standardise(doubles(points, n * dim), n, dim, doubles(width, dim), share, NULL, share)
    for j in range(dim):
        share[j] = sqrt(share[j] + LEAST_VARIANCE)
        mean += share[j] / dim
    return mean


cdef inline void add_multiple(double *row, const double *other, double factor,
                              Py_ssize_t size) noexcept nogil:
    """For rows of whole vectors."""
    cdef Py_ssize_t j = 0
    while j < size:
        store(row + j, load(row + j) + load(other + j) * factor)
        j += LANES


cdef void factorise(Random random, Py_ssize_t dim, Py_ssize_t stride, const double *least,
                    double *a, double *b, Py_ssize_t *left) noexcept nogil:
    """Cholesky's method, in a random order of the variables, with pivots of at least `least`.

    The covariance in `a` becomes A, where A'A is the covariance, and `b` the transpose of A⁻¹.
    """
    cdef Py_ssize_t count, k, p, q
    cdef double pivot
    memset(b, 0, dim * stride * sizeof(double))
    for k in range(dim):
        left[k], b[k * stride + k] = k, 1
    for count in range(dim - 1, -1, -1):
        k = below(random, count + 1)
        p = left[k]
        left[k] = left[count]
        pivot = max(a[p * stride + p], least[p])
        a[p * stride + p] = pivot
        for k in range(count):
            q = left[k]
            add_multiple(a + q * stride, a + p * stride, -a[p * stride + q] / pivot, stride)
            add_multiple(b + q * stride, b + p * stride, -a[p * stride + q] / pivot, stride)
            a[q * stride + p] = 0
        pivot = 1 / sqrt(pivot)
        for q in range(dim):
            a[p * stride + q] *= pivot
            b[p * stride + q] *= pivot


def zoom(Random random not None, ndarray points, ndarray width, double deviations, double top,
         ndarray origin, ndarray axes, ndarray inverse, ndarray shape, /):
    """Surrounds `points`, by `deviations` to twice as many standard deviations along each axis.

    If `axes` is square, the points are uncorrelated along the new axes; otherwise the axes are the
    variables. `shape` gets the axes in proportion to those deviations, at the scale of `width`.
    """
    cdef Py_ssize_t n = rows(points), dim = columns(points), j, k
    cdef bint square = axes is not None and cnp.PyArray_NDIM(axes) == 2
    cdef Py_ssize_t entries = dim * dim if square else dim
    cdef Py_ssize_t stride = (dim + LANES - 1) // LANES * LANES if square else 0
    cdef const double *x = doubles(points, n * dim)
    cdef const double *size = doubles(width, dim)
    cdef double *start = doubles(origin, dim)
    cdef double *step = doubles(axes, entries)
    cdef double *per_step = doubles(inverse, entries)
    cdef double *form = doubles(shape, entries)
    if n == 0:
        raise ValueError("a window needs a point to surround")
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, dim * (n + 3 + 2 * stride))
    cdef double *offsets = <double *> cnp.PyArray_DATA(memory)
    cdef double *variance = offsets + n * dim
    cdef double *least = variance + dim
    cdef double *a = least + dim
    cdef double *b = a + dim * stride
    cdef double mean = LEAST_VARIANCE, before, span, axis

    standardise(x, n, dim, size, start, offsets, variance)
    for j in range(dim):
        mean += variance[j] / dim
        least[j] = RIDGE * variance[j] + (ROUNDING * start[j] / size[j]) ** 2 + LEAST_VARIANCE
    if square:
        memset(a, 0, dim * stride * sizeof(double))
        matmul(offsets, 1, dim, offsets, dim, n, dim, a, stride)
        for j in range(dim * stride):
            a[j] *= 1.0 / n
        for j in range(dim):
            a[j * stride + j] += least[j]
        factorise(random, dim, stride, least, a, b, <Py_ssize_t *> (b + dim * stride))

    cdef double to_box = 1 / sqrt(mean)
    for k in range(dim):
        before = deviations * (1 + uniform(random))
        span = (before + deviations * (1 + uniform(random))) / top
        if square:
            for j in range(dim):
                axis = a[k * stride + j] * size[j]
                start[j] -= before * axis
                step[k * dim + j], form[k * dim + j] = span * axis, to_box * axis
                per_step[j * dim + k] = b[k * stride + j] / (span * size[j])
        else:
            axis = sqrt(variance[k] + least[k]) * size[k]
            start[k] -= before * axis
            step[k], form[k], per_step[k] = span * axis, to_box * axis, 1 / (span * axis)
