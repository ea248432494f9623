"""Crossover and mutation of real-coded chromosomes.

Parents are named by their rows in `points`. A new chromosome is mirrored back into the box.

A crossover of n pairs `(X1, X2)`, the better parent first, writes six blocks of n rows: the inner
candidates of the three directions, and then the outer ones.
"""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memcmp, memcpy, memset
from numpy cimport ndarray

from .arrays cimport columns, doubles, indices, indices_below, new_array, rows
from .box cimport reflected
from .rng cimport Random, below, uniform
from .simd cimport LANES, load_n, splat, store_n, sum_lanes, vec

cnp.import_array()


def jump(Random random not None, ndarray out):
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
    if dd > 0 and ee - de * (de / dd) > 1e-12 * ee:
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
                 ndarray low, ndarray high, ndarray out):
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
    cdef double widest = 1e-300
    cdef vec a, b, origin, reach
    cdef vec arm[3]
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
            arm[0] = load_n(x1 + j, left) - origin
            arm[1] = load_n(target + i * dim + j, left)
            arm[2] = 0.5 * arm[0] - 0.5 * arm[1]  # X4 - X2, by eq. 4
            for k in range(6):
                at = y + (k * n + i) * dim + j
                reach = 1.0 + load_n(at, left) * (-0.5 if k < 3 else 0.5)
                store_n(at, reflected(origin + reach * arm[k % 3], a, b), left)
            j += LANES


def cross_in_population(Random random not None, ndarray points, ndarray pairs, Py_ssize_t guides,
                        ndarray low, ndarray high, ndarray out):
    """Multi-directional crossover that takes its turned directions from the population.

    The second direction is 1.5 times the difference of two of the first `guides` rows. It and the
    third start at X1. An inner candidate lies on its direction, from half to all of the way along.
    An outer one goes from none to three times the way, by a draw for each variable.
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
    cdef vec a, b, better, worse, first, second, third, far0, far1, far2
    if not 2 <= guides <= size:
        raise ValueError(f"guides must be from 2 to {size}, not {guides}")
    random.fill_uniform(y + 3 * block, 3 * block)
    for i in range(n):
        x1, x2 = x + pair[2 * i] * dim, x + pair[2 * i + 1] * dim
        head = below(random, guides)
        tail = below(random, guides - 1)
        tail += tail >= head
        r0 = 1 - 0.5 * uniform(random)
        r1 = 1 - 0.5 * uniform(random)
        r2 = 1 - 0.5 * uniform(random)
        j = 0
        while j < dim:
            left, at = dim - j, y + i * dim + j
            a, b = load_n(lo + j, left), load_n(hi + j, left)
            better, worse = load_n(x1 + j, left), load_n(x2 + j, left)
            first = better - worse
            second = 1.5 * (load_n(x + head * dim + j, left) - load_n(x + tail * dim + j, left))
            third = 0.5 * (first - second)
            far0 = 3.0 * load_n(at + 3 * block, left)
            far1 = 3.0 * load_n(at + 4 * block, left)
            far2 = 3.0 * load_n(at + 5 * block, left)
            store_n(at, reflected(worse + r0 * first, a, b), left)
            store_n(at + block, reflected(better + r1 * second, a, b), left)
            store_n(at + 2 * block, reflected(better + r2 * third, a, b), left)
            store_n(at + 3 * block, reflected(worse + far0 * first, a, b), left)
            store_n(at + 4 * block, reflected(better + far1 * second, a, b), left)
            store_n(at + 5 * block, reflected(better + far2 * third, a, b), left)
            j += LANES


cdef inline void redraw_one(Random random, const double *parent, const double *lo,
                            const double *hi, Py_ssize_t dim, double *child) noexcept nogil:
    cdef Py_ssize_t j
    if dim:
        memcpy(child, parent, dim * sizeof(double))
        j = below(random, dim)
        child[j] = min(lo[j] + uniform(random) * (hi[j] - lo[j]), hi[j])


def mutate_uniform(Random random not None, ndarray points, ndarray parents, ndarray low,
                   ndarray high, ndarray out):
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
                    ndarray low, ndarray high, ndarray out):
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
                v = v + (load_n(leader + j, left) - v) * (1.0 / 3) * load_n(y + j, left)
                store_n(y + j, reflected(v, load_n(lo + j, left), load_n(hi + j, left)), left)
                j += LANES
        y += dim
