"""Parents and their children, for the binary methods.

Individuals are named by their rows, and lower scores are better. The population fills the first
rows of a pool, and the children follow it.
"""

from libc.math cimport INFINITY, exp, sqrt
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, indices, indices_below, new_array, rows, words
from .numpy_api cimport ndarray
from .rng cimport Random
from .simd cimport (
    LANES, equal, first_lanes, less, load_n, max_lanes, min_lanes, splat, store, store_n, sum_lanes,
    vec, vexp, vlog, vmax, vmin, vsqrt, where,
)
from .sorting cimport sort_indices

cnp.import_array()

cdef double CROSSOVER_DROP = 0.3 / 0.8  # eq. 2's constant, as a share of the paper's pc
cdef double MOST_MUTATION = 0.5  # eq. 3 has no limit, but this rate already gives random bits
cdef double TIED = 1e-12  # the relative lead of the best over the mean that is mere rounding
cdef double SUCCESS = 0.25  # the share of good trials at which a learner's step holds steady
# As shares of the box. The least only keeps a step from underflowing to 0.
cdef double LEAST_STEP = 1e-120, MOST_STEP = 0.3


def normalise(ndarray scores, double low, double high, double penalty, ndarray out, /):
    """Maps the scores linearly to `out`: the best to `high`, and the worst finite one to `low`.

    Infinity gets `penalty`, unless it is the best.
    """
    cdef Py_ssize_t n = rows(scores), i
    cdef const double *score = doubles(scores, n)
    cdef double *share = doubles(out, n)
    cdef vec v, value, never = splat(INFINITY), least = never, most = -never
    i = 0
    while i < n:
        v = where(first_lanes(n - i), load_n(score + i, n - i), never)
        least, most = vmin(v, least), vmax(where(less(v, never), v, most), most)
        i += LANES
    cdef double best = min_lanes(least), worst = 0.5 * max_lanes(most)  # halves cannot overflow
    cdef vec span = splat(max(worst - 0.5 * best, 5e-324))
    i = 0
    while i < n:
        v = load_n(score + i, n - i)
        value = low + (high - low) * ((worst - 0.5 * v) / span)
        value = where(less(v, never), value, splat(penalty))
        store_n(share + i, where(equal(v, splat(best)), splat(high), value), n - i)
        i += LANES
    return out


def adapt_rates(ndarray fitness, double pc, double pm, ndarray crossover, ndarray mutation, /):
    """Writes the niche GA's rates, by its eqs. 2 and 3, and returns their means."""
    cdef Py_ssize_t n = rows(fitness), i
    cdef const double *f = doubles(fitness, n)
    cdef double *cross = doubles(crossover, n)
    cdef double *mutate = doubles(mutation, n)
    cdef double mean = 0, top = 0
    for i in range(n):
        mean += f[i]
        top = max(f[i], top)
    mean /= max(n, 1)
    cdef double per_mean = 1 / mean if mean > 0 else 0
    cdef double per_lead = 1 / (top - mean) if top - mean > TIED * top else 0
    cdef vec shortfall, crossing, mutating, crossings = splat(0.0), mutations = splat(0.0)
    i = 0
    while i < n:
        shortfall = vmax(mean - load_n(f + i, n - i), splat(0.0))
        crossing = pc * (1.0 - CROSSOVER_DROP * vsqrt(shortfall * per_mean))
        mutating = vmin(pm * (1.0 + shortfall * per_lead), splat(max(pm, MOST_MUTATION)))
        store_n(cross + i, crossing, n - i)
        store_n(mutate + i, mutating, n - i)
        crossings = crossings + where(first_lanes(n - i), crossing, splat(0.0))
        mutations = mutations + where(first_lanes(n - i), mutating, splat(0.0))
        i += LANES
    return sum_lanes(crossings) / n, sum_lanes(mutations) / n


def tournament(Random random not None, Py_ssize_t n, Py_ssize_t size, ndarray out, /):
    """Fills `out` with winners among `n` sorted rows: each is the first of `size` random rows."""
    cdef Py_ssize_t count = rows(out), i = 0
    cdef Py_ssize_t *winner = indices(out, count)
    if not (1 <= n <= 2 ** 52 and size >= 1):
        raise ValueError("a tournament needs at least one row and one entrant")
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, count)
    cdef double *place = <double *> cnp.PyArray_DATA(memory)
    cdef vec least
    random.fill_exponential(place, count)
    while i < count:  # the least of k uniform numbers is 1 - exp(-E / k), for an exponential E
        least = 1.0 - vexp(load_n(place + i, count - i) * (-1.0 / size))
        store_n(place + i, vmin(least * <double> n, splat(n - 1)), count - i)
        i += LANES
    for i in range(count):
        winner[i] = <Py_ssize_t> place[i]
    return out


def preselect(ndarray scores, ndarray parents, ndarray child_scores, Py_ssize_t memory,
              ndarray out, /):
    """Lists the first `memory` rows, then each child if it beats its parent, or else the parent.

    Returns how many it listed. A parent in the memory is listed again only to fill a population.
    """
    cdef Py_ssize_t n = rows(scores), m = rows(parents), i, count = memory
    if not 0 <= memory <= n:
        raise ValueError(f"a memory of {memory} does not fit in {n} rows")
    cdef const double *score = doubles(scores, n)
    cdef const Py_ssize_t *parent = indices_below(parents, m, n)
    cdef const double *child = doubles(child_scores, m)
    cdef Py_ssize_t *member = indices(out, n + m)
    cdef Py_ssize_t row
    cdef bint wins
    for i in range(memory):
        member[i] = i
    for i in range(m):
        # Without branches, which would be mispredicted: the child's row if it wins.
        row = parent[i]
        wins = child[i] < score[row]
        member[count] = row + (n + i - row & -<Py_ssize_t> wins)
        count += wins | (row >= memory) | (count + m - i <= n)
    return count


def best_of_families(ndarray scores, ndarray parents, ndarray child_scores, ndarray out, /):
    """Writes for each individual the row of its best child or, if none is better, its own."""
    cdef Py_ssize_t n = rows(scores), m = rows(parents), i, row
    cdef const double *score = doubles(scores, n)
    cdef const Py_ssize_t *parent = indices_below(parents, m, n)
    cdef const double *child = doubles(child_scores, m)
    cdef Py_ssize_t *best = indices(out, n)
    for i in range(n):
        best[i] = i
    for i in range(m):
        row = best[parent[i]]
        if child[i] < (score[row] if row < n else child[row - n]):
            best[parent[i]] = n + i
    return out


cdef void reorder(double *table, Py_ssize_t size, const Py_ssize_t *row, Py_ssize_t n,
                  double *spare) noexcept nogil:
    """Moves the given rows of `size` words to the top of `table`."""
    cdef Py_ssize_t i, j
    if size == 1:
        for i in range(n):
            spare[i] = table[row[i]]
    else:
        for i in range(n):
            j = 0
            while j < size:
                store(spare + i * size + j, load_n(table + row[i] * size + j, size - j))
                j += LANES
    memcpy(table, spare, n * size * sizeof(double))


def keep_best(ndarray members, ndarray keys, ndarray genes, ndarray points, ndarray scores,
              ndarray kept_keys, /):
    """Moves the members with the lowest keys to the top of the pool, and returns their former rows.

    `keys` has an entry for each member, and `kept_keys` gets those of the rows that are kept.
    """
    cdef Py_ssize_t count = rows(members), n = rows(kept_keys), total = rows(scores), i
    cdef Py_ssize_t dim = columns(points), size = columns(genes)
    cdef const Py_ssize_t *member = indices_below(members, count, total)
    cdef const double *key = doubles(keys, count)
    cdef double *packed = <double *> words(genes, total * size)
    cdef double *x = doubles(points, total * dim)
    cdef double *score = doubles(scores, total)
    cdef double *kept_key = doubles(kept_keys, n)
    if n > min(count, total):
        raise ValueError(f"too few members for a population of {n}")
    cdef ndarray kept = new_array(cnp.NPY_INTP, n)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, count + n * max(dim, size, 1) + LANES)
    cdef Py_ssize_t *row = <Py_ssize_t *> cnp.PyArray_DATA(kept)
    cdef Py_ssize_t *order = <Py_ssize_t *> cnp.PyArray_DATA(memory)
    sort_indices(key, count, order)
    for i in range(n):
        row[i], kept_key[i] = member[order[i]], key[order[i]]
    reorder(packed, size, row, n, <double *> (order + count))
    reorder(x, dim, row, n, <double *> (order + count))
    reorder(score, 1, row, n, <double *> (order + count))
    return kept


def danger(ndarray affinity, double concentration, double alpha, double beta, ndarray out, /):
    """Fills `out` with the danger signal `alpha + beta * affinity ** concentration`."""
    cdef Py_ssize_t n = rows(affinity), i = 0
    cdef const double *f = doubles(affinity, n)
    cdef double *signal = doubles(out, n)
    cdef vec v, power
    while i < n:
        v = load_n(f + i, n - i)
        power = vexp(vlog(where(less(splat(0.0), v), v, splat(1.0))) * concentration)
        store_n(signal + i, where(less(splat(0.0), v), power, splat(0.0)) * beta + alpha, n - i)
        i += LANES
    return out


def clone(ndarray signal, double factor, ndarray out, /):
    """Lists each row `floor(factor * signal)` times, but at least once. Returns the count."""
    cdef Py_ssize_t n = rows(signal), room = rows(out), i, _k, count = 0
    cdef const double *g = doubles(signal, n)
    cdef Py_ssize_t *parent = indices(out, room)
    cdef double wanted
    for i in range(n):
        wanted = factor * g[i] if factor * g[i] > 1 else 1
        if wanted >= room - count + 1:
            raise ValueError(f"the clones do not fit in {room} rows")
        for _k in range(<Py_ssize_t> wanted):
            parent[count] = i
            count += 1
    return count


def adapt_steps(ndarray scores, ndarray learners, ndarray trial_scores, ndarray steps, /):
    """Lengthens a learner's step if over SUCCESS of its trials were no worse; else shortens it.

    Ties count for it, so that steps grow on a plateau.
    `learners` names the learner of each trial, and a learner's trials are adjacent.
    """
    cdef Py_ssize_t n = rows(scores), m = rows(learners), i = 0, row, trials, wins
    cdef const double *score = doubles(scores, n)
    cdef const Py_ssize_t *learner = indices_below(learners, m, n)
    cdef const double *trial = doubles(trial_scores, m)
    cdef double *step = doubles(steps, n)
    while i < m:
        row, trials, wins = learner[i], 0, 0
        while i < m and learner[i] == row:
            wins += trial[i] <= score[row]
            trials += 1
            i += 1
        step[row] *= exp((wins - SUCCESS * trials) / sqrt(trials))
        step[row] = min(max(step[row], LEAST_STEP), MOST_STEP)
