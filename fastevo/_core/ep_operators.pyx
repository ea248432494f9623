"""A population's centre and spread, and the mutations that are scaled by them."""

from libc.math cimport log1p, sqrt
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, new_array, rows
from .box cimport reflected
from .numpy_api cimport ndarray
from .rng cimport Random, below, gap, normal
from .simd cimport LANES, lane, load_n, splat, store_n, sum_lanes, vec, vmax, vmin

cnp.import_array()

cdef double LEAD = 2.0  # the mean and the deviation of how many shifts ahead a follower starts
cdef double EXTENT_SHARE = 0.2  # the deviation of independent noise, as a share of the extent


cdef inline vec mean_and_extent(const double *x, Py_ssize_t n, Py_ssize_t dim, Py_ssize_t left,
                                vec *extent) noexcept nogil:
    """The mean of a few columns, and their maximum less their minimum."""
    cdef vec first = load_n(x, left), least = first, most = first, offset = splat(0.0), v
    cdef double share = 1.0 / n
    cdef Py_ssize_t i
    for i in range(1, n):
        v = load_n(x + i * dim, left)
        least, most, offset = vmin(least, v), vmax(most, v), offset + (v - first) * share
    extent[0] = most - least
    return first + offset


def measure(ndarray points, ndarray weights, ndarray centre, ndarray shift, ndarray extent, /):
    """Moves `centre` to the points' mean, and writes that move and each variable's max - min.

    Returns the lengths of `shift * weights` and of `extent * weights`.
    """
    cdef Py_ssize_t n = rows(points), dim = columns(points), j = 0, left
    cdef const double *x = doubles(points, n * dim)
    cdef const double *weight = doubles(weights, dim)
    cdef double *middle = doubles(centre, dim)
    cdef double *moved = doubles(shift, dim)
    cdef double *wide = doubles(extent, dim)
    cdef vec mean, move, width, sum_move = splat(0.0), sum_width = splat(0.0)
    if n == 0:
        raise ValueError("there are no points to measure")
    while j < dim:
        left = dim - j
        mean = mean_and_extent(x + j, n, dim, left, &width)
        move = mean - load_n(middle + j, left)
        store_n(middle + j, mean, left)
        store_n(moved + j, move, left)
        store_n(wide + j, width, left)
        move, width = move * load_n(weight + j, left), width * load_n(weight + j, left)
        sum_move, sum_width = sum_move + move * move, sum_width + width * width
        j += LANES
    return sqrt(sum_lanes(sum_move)), sqrt(sum_lanes(sum_width))


def dispersion(ndarray points, /):
    """The sum of the points' Euclidean distances from their mean."""
    cdef Py_ssize_t n = rows(points), dim = columns(points), i, j = 0
    cdef const double *x = doubles(points, n * dim)
    cdef ndarray centre = new_array(cnp.NPY_FLOAT64, dim)
    cdef double *middle = doubles(centre, dim)
    cdef double total = 0
    cdef vec v, squares
    while n and j < dim:
        store_n(middle + j, mean_and_extent(x + j, n, dim, dim - j, &v), dim - j)
        j += LANES
    for i in range(n):
        squares, j = splat(0.0), 0
        while j < dim:
            v = load_n(x + i * dim + j, dim - j) - load_n(middle + j, dim - j)
            squares = squares + v * v
            j += LANES
        total += sqrt(sum_lanes(squares))
    return total


def follow(Random random not None, ndarray centre, ndarray shift, ndarray out, /):
    """Sets each row of `out` to `centre + LEAD (1 + N) shift`, one draw a row. Returns it."""
    cdef Py_ssize_t n = rows(out), dim = columns(out), _i, j, left
    cdef const double *middle = doubles(centre, dim)
    cdef const double *moved = doubles(shift, dim)
    cdef double *y = doubles(out, n * dim)
    cdef double lead
    for _i in range(n):
        lead, j = LEAD + LEAD * normal(random), 0
        while j < dim:
            left = dim - j
            store_n(y + j, load_n(middle + j, left) + lead * load_n(moved + j, left), left)
            j += LANES
        y += dim
    return out


cdef inline Py_ssize_t pick(double u, Py_ssize_t n, double *weight) noexcept nogil:
    """Splits a uniform number into a row below `n` and a weight within [-1, 1)."""
    cdef Py_ssize_t row = <Py_ssize_t> (u * n)
    weight[0] = 2 * (u * n - row) - 1
    return row


def scatter(Random random not None, ndarray origins, ndarray points, ndarray centre, ndarray extent,
            double step, Py_ssize_t period, ndarray low, ndarray high, ndarray out, /):
    """Adds noise to each row of `origins`, about `step` times as wide as the cloud of `points`.

    In one row of every `period`, each variable has a normal draw in proportion to its
    `extent`. The other rows sum three points' offsets from `centre`, with weights within [-1, 1),
    which has the cloud's covariance. `out` is mirrored into the box.
    """
    cdef Py_ssize_t n = rows(points), dim = columns(points), i, j, left
    cdef const double *origin = doubles(origins, n * dim)
    cdef const double *x = doubles(points, n * dim)
    cdef const double *middle = doubles(centre, dim)
    cdef const double *wide = doubles(extent, dim)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef double *y = doubles(out, n * dim)
    if not 1 <= period <= 1 << 30:
        raise ValueError(f"the period must be from 1 to 2^30, not {period}")
    cdef Py_ssize_t wait = below(random, period)  # rows until the next with independent noise
    cdef Py_ssize_t count = (n - wait + period - 1) // period * dim
    cdef ndarray draws = new_array(cnp.NPY_FLOAT64, 3 * n + count)
    cdef double *u = doubles(draws, 3 * n + count)
    cdef double *z = u + 3 * n
    cdef const double *a
    cdef const double *b
    cdef const double *c
    cdef double of_a, of_b, of_c
    cdef vec mean, v
    random.fill_uniform(u, 3 * n)
    random.fill_normal(z, count)
    for i in range(n):
        j = 0
        if wait:
            a = x + pick(u[3 * i], n, &of_a) * dim
            b = x + pick(u[3 * i + 1], n, &of_b) * dim
            c = x + pick(u[3 * i + 2], n, &of_c) * dim
            of_a, of_b, of_c = step * of_a, step * of_b, step * of_c
            while j < dim:
                left = dim - j
                mean = load_n(middle + j, left)
                v = of_a * (load_n(a + j, left) - mean) + of_b * (load_n(b + j, left) - mean)
                v = v + of_c * (load_n(c + j, left) - mean)
                v = load_n(origin + j, left) + v
                store_n(y + j, reflected(v, load_n(lo + j, left), load_n(hi + j, left)), left)
                j += LANES
        else:
            while j < dim:
                left = dim - j
                v = step * EXTENT_SHARE * load_n(wide + j, left) * load_n(z + j, left)
                v = load_n(origin + j, left) + v
                store_n(y + j, reflected(v, load_n(lo + j, left), load_n(hi + j, left)), left)
                j += LANES
            wait, z = period, z + dim
        wait, origin, y = wait - 1, origin + dim, y + dim


def escape(Random random not None, ndarray points, ndarray widths, double step, double rate,
           ndarray low, ndarray high, ndarray out, /):
    """With probability `rate`, makes a row of `out` its row of `points` with one variable moved.

    The move is normal, with a deviation of `step` times its width, and is mirrored into the box.
    """
    cdef Py_ssize_t n = rows(points), dim = columns(points), i, j
    cdef const double *x = doubles(points, n * dim)
    cdef const double *width = doubles(widths, dim)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef double *y = doubles(out, n * dim)
    cdef double scale = -1 / log1p(-rate), moved
    i = gap(random, scale) if dim else n
    while i < n:
        memcpy(y + i * dim, x + i * dim, dim * sizeof(double))
        j = below(random, dim)
        moved = x[i * dim + j] + step * width[j] * normal(random)
        y[i * dim + j] = lane(reflected(splat(moved), splat(lo[j]), splat(hi[j])), 0)
        i += 1 + gap(random, scale)
