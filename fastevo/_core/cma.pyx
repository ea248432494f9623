"""The linear algebra of CMA-ES, on a Cholesky factor, with no BLAS and so no threads.

A covariance C and its factor U, with C = UᵀU, are both kept as upper triangles. A diagonal
covariance and its factor are vectors.

A generation has a sample for each of its n steps, or two: sample n + i is then the mirror image of
sample i, with the opposite step.
"""

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, indices, indices_below, new_array, rows
from .linear cimport dot, scale
from .matmul cimport store_two
from .numpy_api cimport ndarray
from .rng cimport Random
from .simd cimport (
    LANES, any_lane, iota, less, load_n, splat, store_n, vabs, vclip, vec, vfloor, where,
)

cnp.import_array()


cdef inline void accumulate(const double *left, Py_ssize_t across, Py_ssize_t down,
                            Py_ssize_t count, const double *right, Py_ssize_t depth,
                            Py_ssize_t dim, Py_ssize_t j, double keep,
                            double *out) noexcept nogil:
    """out = keep * out + left @ right, for `count` rows and two vectors of columns from j.

    left[i, k] is at `i * down + k * across`. Four rows go at once, since eight sums hide the
    latency of a multiply-add. A block that would pass the last row repeats it.
    """
    cdef Py_ssize_t i = 0, k, rest = dim - j, more = max(rest - LANES, 0), i1, i2, i3
    cdef vec one, two, a0, a1, a2, a3, b0, b1, b2, b3
    cdef const double *w
    out += j
    while i < count:
        i1, i2, i3 = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
        if keep != 0:
            a0 = keep * load_n(out + i * dim, rest)
            b0 = keep * load_n(out + i * dim + LANES, more)
            a1 = keep * load_n(out + i1 * dim, rest)
            b1 = keep * load_n(out + i1 * dim + LANES, more)
            a2 = keep * load_n(out + i2 * dim, rest)
            b2 = keep * load_n(out + i2 * dim + LANES, more)
            a3 = keep * load_n(out + i3 * dim, rest)
            b3 = keep * load_n(out + i3 * dim + LANES, more)
        for k in range(depth):
            one = load_n(right + k * dim + j, rest)
            two = load_n(right + k * dim + j + LANES, more)
            w = left + k * across
            a0, b0 = a0 + w[i * down] * one, b0 + w[i * down] * two
            a1, b1 = a1 + w[i1 * down] * one, b1 + w[i1 * down] * two
            a2, b2 = a2 + w[i2 * down] * one, b2 + w[i2 * down] * two
            a3, b3 = a3 + w[i3 * down] * one, b3 + w[i3 * down] * two
        store_two(out + i * dim, a0, b0, rest)
        store_two(out + i1 * dim, a1, b1, rest)
        store_two(out + i2 * dim, a2, b2, rest)
        store_two(out + i3 * dim, a3, b3, rest)
        i += 4


cdef inline bint is_full(ndarray matrix) except -1:
    rows(matrix)
    return cnp.PyArray_NDIM(matrix) > 1


cdef inline Py_ssize_t samples(ndarray array, Py_ssize_t steps) except -1:
    cdef Py_ssize_t count = rows(array)
    if count != steps and count != 2 * steps:
        raise ValueError(f"{steps} steps do not make {count} samples")
    return count


def sample(Random random not None, ndarray factor, ndarray z, ndarray y, /):
    """Fills the rows of `z` from N(0, I), and those of `y` with zU, which is N(0, C)."""
    cdef Py_ssize_t n = rows(z), dim = columns(z), i, j = 0
    cdef bint full = is_full(factor)
    cdef const double *u = doubles(factor, dim * dim if full else dim)
    cdef double *white = doubles(z, n * dim)
    cdef double *shaped = doubles(y, n * dim)
    random.fill_normal(white, n * dim)
    if full:
        while j < dim:
            accumulate(white, 1, dim, n, u, min(j + 2 * LANES, dim), dim, j, 0, shaped)
            j += 2 * LANES
        return
    for i in range(n):
        j = 0
        while j < dim:
            store_n(
                shaped + i * dim + j,
                load_n(white + i * dim + j, dim - j) * load_n(u + j, dim - j),
                dim - j,
            )
            j += LANES


def place(ndarray mean, double sigma, ndarray units, ndarray y, ndarray low, ndarray high,
          double margin, ndarray out, /):
    """Folds each point `mean + sigma * units * y[i]` into the box, as `out[i]`. Returns `out`.

    Space is mirrored at walls that stand `margin` of each range outside the box. Within that
    distance of a bound, on both sides, a parabola maps to the box, so that an optimum on the bound
    becomes a smooth one on the wall.
    """
    cdef Py_ssize_t n = rows(y), dim = columns(y), count = samples(out, n), i, j = 0, rest
    cdef const double *m = doubles(mean, dim)
    cdef const double *unit = doubles(units, dim)
    cdef const double *steps = doubles(y, n * dim)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef double *points = doubles(out, count * dim)
    cdef vec a, b, pad, span, per_span, bend, centre, size, x, t, r
    while j < dim:
        rest = dim - j
        a, b, centre = load_n(lo + j, rest), load_n(hi + j, rest), load_n(m + j, rest)
        size, pad = sigma * load_n(unit + j, rest), margin * (b - a)
        span = b - a + 2.0 * pad
        per_span, bend = splat(0.5) / span, splat(0.25) / pad
        for i in range(count):
            if i == n:
                size = -size
            x = centre + size * load_n(steps + (i if i < n else i - n) * dim + j, rest)
            if any_lane(less(x, a + pad) | less(b - pad, x)):
                t = x - (a - pad)
                t = vabs(t - vfloor(t * per_span + 0.5) * 2.0 * span)
                r = span - t
                x = where(less(x, a) | less(b, x), a - pad + t, x)
                x = where(less(t, 2.0 * pad), a + t * bend * t, x)
                x = where(less(r, 2.0 * pad), b - r * bend * r, x)
            store_n(points + i * dim + j, vclip(x, a, b), rest)
        j += LANES
    return out


def winners_first(ndarray order, ndarray out, /):
    """Returns `order` with the better of each mirrored pair ahead of all the worse, as `out`."""
    cdef Py_ssize_t count = rows(order), n = count // 2, winners = 0, losers = n, i, pair
    cdef const Py_ssize_t *index = indices_below(order, count, 2 * n)
    cdef Py_ssize_t *ranked = indices(out, count)
    cdef ndarray flags = new_array(cnp.NPY_UINT8, n)
    cdef char *seen = <char *> cnp.PyArray_DATA(flags)
    memset(seen, 0, n)
    for i in range(count):
        pair = index[i] if index[i] < n else index[i] - n
        if seen[pair] > 1:
            raise ValueError("the order names a sample twice")
        ranked[losers if seen[pair] else winners] = index[i]
        losers, winners = losers + seen[pair], winners + 1 - seen[pair]
        seen[pair] += 1
    return out


def recombine(ndarray source, ndarray order, ndarray weights, double keep, double gain,
              ndarray path, ndarray mean, /):
    """Sets `mean` to the weighted sum of the samples' steps in `order`, and cumulates it in `path`.

    `path` becomes `keep * path + gain * mean`. Returns its squared length.
    """
    cdef Py_ssize_t n = rows(source), dim = columns(source), parents = rows(weights), i, j = 0
    cdef Py_ssize_t count = samples(order, n)
    if parents > count:
        raise ValueError("recombine needs a sample for each weight")
    cdef const double *x = doubles(source, n * dim)
    cdef const Py_ssize_t *index = indices_below(order, count, count)
    cdef const double *w = doubles(weights, parents)
    cdef double *p = doubles(path, dim)
    cdef double *m = doubles(mean, dim)
    cdef vec total, step
    cdef Py_ssize_t image
    while j < dim:
        total = splat(0.0)
        for i in range(parents):
            image = index[i] >= n
            step = load_n(x + (index[i] - image * n) * dim + j, dim - j)
            total = total + w[i] * (1 - 2 * image) * step
        store_n(m + j, total, dim - j)
        store_n(p + j, keep * load_n(p + j, dim - j) + gain * total, dim - j)
        j += LANES
    return dot(p, p, dim)


def shift(ndarray mean, double sigma, ndarray units, ndarray step, /):
    """Adds `sigma * units * step` to `mean`."""
    cdef Py_ssize_t dim = rows(mean), j
    cdef const double *unit = doubles(units, dim)
    cdef const double *y = doubles(step, dim)
    cdef double *m = doubles(mean, dim)
    for j in range(dim):
        m[j] += sigma * unit[j] * y[j]


def confine(ndarray mean, double sigma, ndarray units, ndarray covariance, ndarray least,
            ndarray most, /):
    """Changes `units` where a variable's standard deviation is not between `least` and `most`.

    Returns the largest deviation, each as a share of the size of its mean, or of a millionth of
    `most` if that is more.
    """
    cdef Py_ssize_t dim = rows(mean), j
    cdef bint full = is_full(covariance)
    cdef const double *c = doubles(covariance, dim * dim if full else dim)
    cdef const double *m = doubles(mean, dim)
    cdef const double *lower = doubles(least, dim)
    cdef const double *upper = doubles(most, dim)
    cdef double *unit = doubles(units, dim)
    cdef double largest = 0, root
    for j in range(dim):
        root = sigma * sqrt(c[j * (dim + 1) if full else j])
        unit[j] = min(max(unit[j], lower[j] / root), upper[j] / root)
        largest = max(largest, root * unit[j] / max(fabs(m[j]), 1e-6 * upper[j]))
    return largest


def adapt(ndarray covariance, double keep, double rank_one, ndarray path, ndarray weights,
          ndarray order, ndarray z, ndarray y, ndarray work, /):
    """C = keep C + rank_one ppᵀ + Σ weights[i] y[order[i]] y[order[i]]ᵀ.

    A negative weight is first multiplied by dim / |z|², which keeps C positive definite. A mirrored
    pair has one outer product. `work` has the shape of `y`.
    """
    cdef Py_ssize_t n = rows(y), dim = columns(y), count = samples(order, n), i, j = 0, k, rest
    cdef bint full = is_full(covariance)
    cdef double *c = doubles(covariance, dim * dim if full else dim)
    cdef const double *p = doubles(path, dim)
    cdef const double *w = doubles(weights, count)
    cdef const Py_ssize_t *index = indices_below(order, count, count)
    cdef const double *white = doubles(z, n * dim)
    cdef const double *shaped = doubles(y, n * dim)
    cdef double *weighted = doubles(work, n * dim)
    cdef double weight
    cdef vec total
    if not dim:
        return
    for i in range(n):
        weighted[i * dim] = 0  # for now, the sum of the step's weights
    for i in range(count):
        k, weight = (index[i] - (index[i] >= n) * n) * dim, w[i]
        if weight < 0:
            weight *= dim / (dot(white + k, white + k, dim) + 1e-300)
        weighted[k] += weight
    for i in range(n):
        k, weight, j = i * dim, weighted[i * dim], 0
        while j < dim:
            store_n(weighted + k + j, weight * load_n(shaped + k + j, dim - j), dim - j)
            j += LANES
    j = 0
    while j < dim:
        rest = dim - j
        if full:
            if j % (2 * LANES) == 0:
                accumulate(weighted, dim, 1, min(j + 2 * LANES, dim), shaped, n, dim, j, keep, c)
            for i in range(min(j + LANES, dim)):
                total = load_n(c + i * dim + j, rest) + rank_one * p[i] * load_n(p + j, rest)
                store_n(c + i * dim + j, total, rest)
        else:
            total = load_n(p + j, rest)
            total = keep * load_n(c + j, rest) + rank_one * total * total
            for i in range(n):
                k = i * dim + j
                total = total + load_n(weighted + k, rest) * load_n(shaped + k, rest)
            store_n(c + j, total, rest)
        j += LANES


def factorize(ndarray covariance, ndarray factor, /):
    """Sets `factor` to the Cholesky factor. Returns False if C is singular to working precision."""
    cdef Py_ssize_t dim = rows(covariance), first, count, i, j, k
    cdef bint full = is_full(covariance)
    cdef const double *c = doubles(covariance, dim * dim if full else dim)
    cdef double *u = doubles(factor, dim * dim if full else dim)
    cdef double pivot
    cdef vec total
    for i in range(dim):
        if not full:
            if not (c[i] > 0 and isfinite(c[i])):
                return False
            u[i] = sqrt(c[i])
            continue
        j, first = i - i % LANES, i - i % 4
        if i == first:  # four rows at once become UᵀU - C, over the rows of U that are known
            count = min(dim - i, 4)
            memcpy(u + i * dim, c + i * dim, count * dim * sizeof(double))
            for k in range((dim - j + 2 * LANES - 1) // (2 * LANES)):
                accumulate(u + i, dim, 1, count, u, i, dim, j + 2 * LANES * k, -1, u + i * dim)
        memset(u + i * dim, 0, j * sizeof(double))
        while j < dim:
            total = -load_n(u + i * dim + j, dim - j)
            for k in range(first, i):
                total = total - u[k * dim + i] * load_n(u + k * dim + j, dim - j)
            store_n(u + i * dim + j, where(less(iota(), splat(i - j)), splat(0.0), total), dim - j)
            j += LANES
        pivot = u[i * dim + i]
        if not (pivot > 1e-15 * c[i * dim + i] and pivot > 0 and isfinite(pivot)):
            return False
        j = i - i % LANES
        scale(u + i * dim + j, 1 / sqrt(pivot), dim - j)
    return True
