"""Crossover and mutation of real-coded chromosomes.

Parents are named by their rows in `points`. A new chromosome is mirrored back into the box.

A crossover of n pairs `(X1, X2)`, the better parent first, writes six blocks of n rows: the inner
candidates of the three directions, and then the outer ones.
"""

from libc.float cimport DBL_MIN
from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy, memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, indices, indices_below, new_array, rows
from .box cimport reflected
from .numpy_api cimport ndarray
from .rng cimport Random, below, uniform
from .simd cimport (
    LANES, any_lane, as_doubles, as_words, less, load_n, splat, store_n, sum_lanes, uvec, vec, vmax,
    vmin,
)

cnp.import_array()

cdef double PARALLEL = 1e-12  # the squared sine of an angle that is mere rounding
cdef double STRAY = 0.5  # eq. 5: how far a candidate may lie from its direction's end, as a share
cdef double TURNED_LENGTH = 1.5  # of the second direction, in differences of two members
cdef double OUTER_LENGTH = 3.0  # how many times its direction an outer candidate may go
cdef double GAUSSIAN_WIDTH = 1.0 / 3  # as a share of the distance to the best point


def jump(Random random not None, ndarray out, /):
    """Jumping genes: writes the order of a population of n after a block of it has jumped.

    A random block of the rows below n is cut out. As many fresh rows, numbered from n, are shared
    out among a random number of random sites. Returns the length of the block.
    """
    cdef Py_ssize_t n = rows(out), i, _i, site, at = 0, fresh = n
    cdef Py_ssize_t *order = indices(out, n)
    if n == 0:
        return 0
    cdef Py_ssize_t one = below(random, n), other = below(random, n)
    cdef Py_ssize_t start = min(one, other), length = max(one, other) - start + 1
    cdef Py_ssize_t kept = n - length, count = 1 + below(random, length)
    cdef ndarray memory = new_array(cnp.NPY_INTP, n + 1)
    cdef Py_ssize_t *arrivals = indices(memory, n + 1)  # before each kept row, and after the last
    cdef Py_ssize_t *sites = arrivals + kept + 1
    memset(arrivals, 0, (kept + 1) * sizeof(Py_ssize_t))
    for i in range(count):
        sites[i] = below(random, kept + 1)
    for i in range(length):
        arrivals[sites[i if i < count else below(random, count)]] += 1
    for site in range(kept + 1):
        for _i in range(arrivals[site]):
            order[at] = fresh
            at, fresh = at + 1, fresh + 1
        if site < kept:
            order[at] = site if site < start else site + length
            at += 1
    return length


cdef inline void turn(const double *x1, const double *x2, Py_ssize_t dim, double unit,
                      double *point) noexcept nogil:
    """Turns `point` into X3 - X2 of eq. 3: as long as X1 - X2, and at a right angle to it.

    Where no such direction exists, as with one variable, it becomes X2 - X1.
    """
    cdef vec d, e, sum_dd = splat(0.0), sum_de = splat(0.0), sum_ee = splat(0.0)
    cdef Py_ssize_t j = 0, left
    while j < dim:
        left = dim - j
        d = (load_n(x1 + j, left) - load_n(x2 + j, left)) * unit
        e = (load_n(point + j, left) - load_n(x2 + j, left)) * unit
        sum_dd, sum_de, sum_ee = sum_dd + d * d, sum_de + d * e, sum_ee + e * e
        j += LANES
    cdef double dd = sum_lanes(sum_dd), de = sum_lanes(sum_de), ee = sum_lanes(sum_ee)
    cdef double of_e = 0, of_d = -1
    if dd > 0 and ee - de * (de / dd) > PARALLEL * ee:
        of_e = sqrt(dd / (ee - de * (de / dd)))
        of_d = -of_e * (de / dd)
    j = 0
    while j < dim:
        left = dim - j
        d = load_n(x1 + j, left) - load_n(x2 + j, left)
        e = load_n(point + j, left) - load_n(x2 + j, left)
        store_n(point + j, of_e * e + of_d * d, left)
        j += LANES


def cross_in_box(Random random not None, ndarray points, ndarray pairs, ndarray targets,
                 ndarray low, ndarray high, ndarray out, /):
    """The published multi-directional crossover, eqs. 3 to 5.

    `targets` holds a random point X' for each pair, and is overwritten.
    """
    cdef Py_ssize_t size = rows(points), dim = columns(points), n = rows(pairs), i, j, k, left
    cdef const double *x = doubles(points, size * dim)
    cdef const Py_ssize_t *pair = indices_below(pairs, 2 * n, size)
    cdef double *target = doubles(targets, n * dim)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef double *y = doubles(out, 6 * n * dim)
    cdef const double *x1
    cdef const double *x2
    cdef double *at
    cdef double widest = DBL_MIN
    cdef vec a, b, origin, length
    cdef vec way[3]
    for j in range(dim):
        widest = max(widest, hi[j] - lo[j])
    random.fill_uniform(y, 6 * n * dim)
    for i in range(n):
        x1, x2 = x + pair[2 * i] * dim, x + pair[2 * i + 1] * dim
        turn(x1, x2, dim, 1 / widest, target + i * dim)
        j = 0
        while j < dim:
            left = dim - j
            a, b, origin = load_n(lo + j, left), load_n(hi + j, left), load_n(x2 + j, left)
            way[0] = load_n(x1 + j, left) - origin
            way[1] = load_n(target + i * dim + j, left)
            way[2] = 0.5 * way[0] - 0.5 * way[1]  # X4 - X2, by eq. 4
            for k in range(6):
                at = y + (k * n + i) * dim + j
                length = 1.0 + load_n(at, left) * (-STRAY if k < 3 else STRAY)
                store_n(at, reflected(origin + length * way[k % 3], a, b), left)
            j += LANES


cdef inline vec third_of(uvec bits, int which) noexcept nogil:
    """Uniform numbers within [0, 1), from one of the three sets of 21 bits in each word."""
    return as_doubles(bits << 21 * which >> 43 << 31 | as_words(splat(1.0))) - 1.0


def cross_in_population(Random random not None, ndarray points, ndarray pairs, Py_ssize_t donors,
                        ndarray low, ndarray high, ndarray out, /):
    """Multi-directional crossover that takes its turned directions from the population.

    The second direction follows the difference of two of the first `donors` rows. It and the third
    start at X1. An inner candidate lies on its direction, from half to all of the way along. An
    outer one goes from none to OUTER_LENGTH times the way, by a draw for each variable.
    """
    cdef Py_ssize_t size = rows(points), dim = columns(points), n = rows(pairs), i, j, left
    cdef const double *x = doubles(points, size * dim)
    cdef const Py_ssize_t *pair = indices_below(pairs, 2 * n, size)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef double *y = doubles(out, 6 * n * dim)
    cdef Py_ssize_t block = n * dim, head, tail
    cdef const double *x1
    cdef const double *x2
    cdef double *at
    cdef double r0, r1, r2
    cdef vec a, b, better, worse, first, second, third, y0, y1, y2, y3, y4, y5, least, most
    cdef uvec bits
    if not 2 <= donors <= size:
        raise ValueError(f"donors must be from 2 to {size}, not {donors}")
    random.fill_words(<uint64_t *> y, block)
    for i in range(n):
        x1, x2 = x + pair[2 * i] * dim, x + pair[2 * i + 1] * dim
        head = below(random, donors)
        tail = below(random, donors - 1)
        tail += tail >= head
        r0 = 1 - STRAY * uniform(random)
        r1 = 1 - STRAY * uniform(random)
        r2 = 1 - STRAY * uniform(random)
        j = 0
        while j < dim:
            left, at = dim - j, y + i * dim + j
            a, b = load_n(lo + j, left), load_n(hi + j, left)
            better, worse = load_n(x1 + j, left), load_n(x2 + j, left)
            first = better - worse
            second = load_n(x + head * dim + j, left) - load_n(x + tail * dim + j, left)
            second = TURNED_LENGTH * second
            third = 0.5 * (first - second)  # by eq. 4
            bits = as_words(load_n(at, left))
            y0, y1, y2 = worse + r0 * first, better + r1 * second, better + r2 * third
            y3 = worse + OUTER_LENGTH * third_of(bits, 0) * first
            y4 = better + OUTER_LENGTH * third_of(bits, 1) * second
            y5 = better + OUTER_LENGTH * third_of(bits, 2) * third
            least = vmin(vmin(vmin(y0, y1), vmin(y2, y3)), vmin(y4, y5))
            most = vmax(vmax(vmax(y0, y1), vmax(y2, y3)), vmax(y4, y5))
            if any_lane(less(least, a) | less(b, most)):
                y0, y1, y2 = reflected(y0, a, b), reflected(y1, a, b), reflected(y2, a, b)
                y3, y4, y5 = reflected(y3, a, b), reflected(y4, a, b), reflected(y5, a, b)
            store_n(at, y0, left)
            store_n(at + block, y1, left)
            store_n(at + 2 * block, y2, left)
            store_n(at + 3 * block, y3, left)
            store_n(at + 4 * block, y4, left)
            store_n(at + 5 * block, y5, left)
            j += LANES


cdef inline void redraw_one(Random random, const double *parent, const double *lo,
                            const double *hi, Py_ssize_t dim, double *child) noexcept nogil:
    cdef Py_ssize_t j
    if dim:
        memcpy(child, parent, dim * sizeof(double))
        j = below(random, dim)
        child[j] = min(lo[j] + uniform(random) * (hi[j] - lo[j]), hi[j])


def mutate_uniform(Random random not None, ndarray points, ndarray parents, ndarray low,
                   ndarray high, ndarray out, /):
    """Copies each parent to a row of `out`, and draws one of its variables afresh."""
    cdef Py_ssize_t size = rows(points), dim = columns(points), n = rows(parents), i
    cdef const double *x = doubles(points, size * dim)
    cdef const Py_ssize_t *parent = indices_below(parents, n, size)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef double *y = doubles(out, n * dim)
    for i in range(n):
        redraw_one(random, x + parent[i] * dim, lo, hi, dim, y + i * dim)


def mutate_gaussian(Random random not None, ndarray points, ndarray parents, ndarray best,
                    ndarray low, ndarray high, ndarray out, /):
    """Adds normal noise to each parent: in each variable, a third of its distance to `best`.

    That would leave a copy of `best` unchanged, so it gets the uniform mutation.
    """
    cdef Py_ssize_t size = rows(points), dim = columns(points), n = rows(parents), i, j, left
    cdef const double *x = doubles(points, size * dim)
    cdef const Py_ssize_t *parent = indices_below(parents, n, size)
    cdef const double *leader = doubles(best, dim)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef double *y = doubles(out, n * dim)
    cdef const double *old
    cdef vec v
    random.fill_normal(y, n * dim)
    for i in range(n):
        old = x + parent[i] * dim
        if memcmp(old, leader, dim * sizeof(double)) == 0:
            redraw_one(random, old, lo, hi, dim, y)
        else:
            j = 0
            while j < dim:
                left = dim - j
                v = load_n(old + j, left)
                v = v + (load_n(leader + j, left) - v) * GAUSSIAN_WIDTH * load_n(y + j, left)
                store_n(y + j, reflected(v, load_n(lo + j, left), load_n(hi + j, left)), left)
                j += LANES
        y += dim
