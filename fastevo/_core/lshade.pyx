"""The operators of success-history differential evolution."""

from libc.math cimport sqrt
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, indices_below, new_array, rows
from .numpy_api cimport ndarray
from .rng cimport Random, below, normal
from .simd cimport (
    LANES, equal, first_lanes, iota, less, load_n, mask, splat, store_n, sum_lanes, vabs, vec,
    vfloor, vlog, vmin, where,
)

cnp.import_array()


def draw_rates(Random random not None, ndarray memory, double most_f, double least_cr,
               ndarray rates, /):
    """Draws each row of `rates`, (F, CR), around a random row of `memory`.

    F is Cauchy and CR is normal, both with scale 0.1. An F that is not positive is drawn again.
    """
    cdef Py_ssize_t n = rows(rates), slots = rows(memory), i, slot, _attempt
    if slots == 0:
        raise ValueError("draw_rates needs a memory")
    cdef const double *m = doubles(memory, 2 * slots)
    cdef double *out = doubles(rates, 2 * n)
    cdef ndarray drawn = new_array(cnp.NPY_FLOAT64, 4 * n)
    cdef double *u = doubles(drawn, 4 * n)
    cdef double *z = u + n
    cdef double f
    random.fill_uniform(u, n)
    random.fill_normal(z, 3 * n)
    for i in range(n):
        slot = <Py_ssize_t> (u[i] * slots)
        f = m[2 * slot] + 0.1 * z[i] / z[n + i]
        for _attempt in range(64):
            if f > 0:
                break
            f = normal(random)
            f = m[2 * slot] + 0.1 * f / normal(random)
        out[2 * i] = min(f, most_f) if f > 0 else most_f
        out[2 * i + 1] = min(max(m[2 * slot + 1] + 0.1 * z[2 * n + i], least_cr), 1.0)


def breed(Random random not None, ndarray pool, Py_ssize_t filled, ndarray order,
          Py_ssize_t leaders, double pull, bint adjacent, ndarray rates, ndarray low, ndarray high,
          ndarray out, /):
    """current-to-pbest/1 with crossover: a trial for each row of `out`, which it returns.

    The parents are the first rows of `pool`, and the archive follows them, up to row `filled`.
    The mutant is x + pull F (pbest - x) + F (r1 - r2), where pbest is among the `leaders` first
    of `order`, r1 is another parent and r2 is any other row. A value that leaves the box goes
    halfway from its parent's to the bound. Crossover is binomial or, with `adjacent`, exponential:
    it takes a run of variables, which goes on with probability CR and wraps around.
    """
    cdef Py_ssize_t n = rows(out), dim = columns(out), i, j, first, second, forced, rest
    if not (3 <= n <= filled <= rows(pool) and 1 <= leaders <= n and dim > 0):
        raise ValueError("breed needs 3 parents, all in the pool, and from 1 leader to all")
    cdef const double *x = doubles(pool, rows(pool) * dim)
    cdef const Py_ssize_t *index = indices_below(order, n, n)
    cdef const double *rate = doubles(rates, 2 * n)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef double *trial = doubles(out, n * dim)
    cdef const double *leader
    cdef double f
    cdef vec parent, mutant, a, b, place
    cdef mask crossed
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, 6 * n)
    cdef double *u = doubles(memory, 6 * n)  # four uniform numbers a trial
    cdef double *run = u + 4 * n
    cdef double *chance = run + n
    random.fill_uniform(u, 4 * n)
    if adjacent:
        random.fill_exponential(run, n)
        for i in range(n):
            chance[i] = rate[2 * i + 1]
        i = 0
        while i < n:
            place = load_n(run + i, n - i) / vabs(vlog(load_n(chance + i, n - i)))
            store_n(run + i, 1.0 + vfloor(vmin(place, splat(dim))), n - i)
            i += LANES
    else:
        random.fill_uniform(trial, n * dim)
    for i in range(n):
        leader = x + index[<Py_ssize_t> (u[0] * leaders)] * dim
        first = <Py_ssize_t> (u[1] * (n - 1))
        first += first >= i
        second = <Py_ssize_t> (u[2] * (filled - 2))
        second += second >= min(i, first)
        second += second >= max(i, first)
        forced, f, j = <Py_ssize_t> (u[3] * dim), rate[2 * i], 0
        while j < dim:
            rest = dim - j
            parent = load_n(x + i * dim + j, rest)
            a, b = load_n(lo + j, rest), load_n(hi + j, rest)
            mutant = parent + pull * f * (load_n(leader + j, rest) - parent) + f * (
                load_n(x + first * dim + j, rest) - load_n(x + second * dim + j, rest)
            )
            mutant = where(less(mutant, a), parent + 0.5 * (a - parent), mutant)
            mutant = where(less(b, mutant), parent + 0.5 * (b - parent), mutant)
            place = iota() + splat(j - forced)
            if adjacent:
                place = where(less(place, splat(0.0)), place + splat(dim), place)
                crossed = less(place, splat(run[i]))
            else:
                crossed = less(load_n(trial + j, rest), splat(rate[2 * i + 1]))
                crossed = crossed | equal(place, splat(0.0))
            store_n(trial + j, where(crossed, mutant, parent), rest)
            j += LANES
        trial, u = trial + dim, u + 4
    return out


def select(Random random not None, ndarray pool, Py_ssize_t filled, ndarray keys, ndarray trials,
           ndarray trial_keys, ndarray rates, ndarray width, ndarray memory, Py_ssize_t slot, /):
    """Replaces each parent whose trial is no worse. Returns how many rows of `pool` are filled.

    A beaten parent goes to the archive, over a random member once `pool` is full. `memory[slot]`
    moves halfway to the Lehmer means of the winners' rates, each weighted by the length of its
    move in the unit box, so that the objective counts only through comparisons.
    """
    cdef Py_ssize_t n = rows(trials), dim = columns(trials), room = rows(pool), i, j, place
    if not (n <= filled <= room and n < room and 0 <= slot < rows(memory)):
        raise ValueError("select needs the parents and an archive in the pool, and a memory slot")
    cdef double *x = doubles(pool, room * dim)
    cdef double *key = doubles(keys, n)
    cdef const double *trial = doubles(trials, n * dim)
    cdef const double *trial_key = doubles(trial_keys, n)
    cdef const double *rate = doubles(rates, 2 * n)
    cdef const double *w = doubles(width, dim)
    cdef double *m = doubles(memory, 2 * rows(memory)) + 2 * slot
    cdef double weight, f = 0, ff = 0, cr = 0, crcr = 0
    cdef vec move, total
    for i in range(n):
        if trial_key[i] < key[i]:
            place = filled if filled < room else n + below(random, room - n)
            filled += filled < room
            total, j = splat(0.0), 0
            while j < dim:
                move = load_n(x + i * dim + j, dim - j)
                store_n(x + place * dim + j, move, dim - j)
                move = (load_n(trial + i * dim + j, dim - j) - move) / load_n(w + j, dim - j)
                total = total + where(first_lanes(dim - j), move * move, splat(0.0))
                j += LANES
            weight = sqrt(sum_lanes(total))
            f += weight * rate[2 * i]
            ff += weight * rate[2 * i] * rate[2 * i]
            cr += weight * rate[2 * i + 1]
            crcr += weight * rate[2 * i + 1] * rate[2 * i + 1]
        if trial_key[i] <= key[i]:
            key[i] = trial_key[i]
            memcpy(x + i * dim, trial + i * dim, dim * sizeof(double))
    if f > 0:
        m[0] = 0.5 * (m[0] + ff / f)
        m[1] = 0.5 * (m[1] + (crcr / cr if cr > 0 else 0))
    return filled
