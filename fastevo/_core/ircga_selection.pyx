"""Choosing parents and survivors, for IRCGA and adaptive EP.

Individuals are named by their rows, and lower fitness is better.
"""

from libc.stdint cimport int16_t, uint16_t, uint64_t
from libc.string cimport memcmp, memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, indices, indices_below, new_array, rows
from .numpy_api cimport ndarray
from .rng cimport Random, uniform
from .simd cimport LANES, iota, lane, less, load_n, mask, splat, vec, where
from .sorting cimport sort_indices

cnp.import_array()

cdef enum:
    GROUP = 32  # how many contestants play side by side
    ROUNDS = 32  # and how many of their bouts are drawn at a time


def mate(Random random not None, ndarray points, ndarray fitness, ndarray pairs, double rate, /):
    """Moves the pairs that cross to the front, better parent first, and returns their number.

    A pair crosses with probability `rate`, unless its parents are the same point.
    """
    cdef Py_ssize_t size = rows(points), dim = columns(points), n = rows(pairs), count = 0, i, a, b
    cdef const double *x = doubles(points, size * dim)
    cdef const double *f = doubles(fitness, size)
    cdef Py_ssize_t *pair = indices_below(pairs, 2 * n, size)
    for i in range(n):
        a, b = pair[2 * i], pair[2 * i + 1]
        if rate < 1 and uniform(random) >= rate:
            continue
        if f[a] == f[b] and memcmp(x + a * dim, x + b * dim, dim * sizeof(double)) == 0:
            continue
        if f[b] < f[a]:
            a, b = b, a
        pair[2 * i], pair[2 * i + 1] = pair[2 * count], pair[2 * count + 1]
        pair[2 * count], pair[2 * count + 1] = a, b
        count += 1
    return count


def choose(Random random not None, ndarray members, double rate, /):
    """Moves each member to the front with probability `rate`, and returns how many it moved."""
    cdef Py_ssize_t n = rows(members), count = 0, i
    cdef Py_ssize_t *member = indices(members, n)
    for i in range(n):
        if uniform(random) < rate:
            member[i], member[count] = member[count], member[i]
            count += 1
    return count


def best_two_of_six(ndarray fitness, Py_ssize_t start, ndarray out, /):
    """For each of the n rows of `out`, writes the rows of a family's best and second best.

    Family i has the rows `start + i + k * n`, for k below 6. The earlier row wins a tie.
    """
    cdef Py_ssize_t size = rows(fitness), n = rows(out), i = 0, k
    cdef const double *f = doubles(fitness, size)
    cdef Py_ssize_t *best = indices(out, 2 * n)
    cdef vec row, value, first, second, first_value, second_value
    cdef mask wins, places
    if not 0 <= start <= size - 6 * n:
        raise IndexError(f"{n} families from row {start} do not fit in {size} rows")
    while i < n:
        first = second = iota() + <double> (start + i)
        first_value = second_value = load_n(f + start + i, n - i)
        for k in range(1, 6):
            row = iota() + <double> (start + i + k * n)
            value = load_n(f + start + i + k * n, n - i)
            wins = less(value, first_value)
            places = less(value, second_value) | less(splat(k), splat(2.0))
            second = where(wins, first, where(places, row, second))
            second_value = where(wins, first_value, where(places, value, second_value))
            first, first_value = where(wins, row, first), where(wins, value, first_value)
        for k in range(min(n - i, LANES)):
            best[2 * (i + k)] = <Py_ssize_t> lane(first, k)
            best[2 * (i + k) + 1] = <Py_ssize_t> lane(second, k)
        i += LANES


def replace(ndarray fitness, ndarray members, Py_ssize_t former, Py_ssize_t elite, ndarray out, /):
    """Fills `out` with the best members, best first, and none twice.

    The first `former` members, the old elite and the parents of mutants, stay only if they are
    among the `elite` best of all.
    """
    cdef Py_ssize_t size = rows(fitness), n = rows(members), wanted = rows(out), i, row, count = 0
    cdef const double *f = doubles(fitness, size)
    cdef const Py_ssize_t *member = indices_below(members, n, size)
    cdef Py_ssize_t *survivor = indices(out, wanted)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, 2 * n + size // 8 + 1)
    cdef double *value = doubles(memory, 2 * n + size // 8 + 1)
    cdef Py_ssize_t *order = <Py_ssize_t *> (value + n)
    cdef char *taken = <char *> (value + 2 * n)
    cdef bint stays
    memset(taken, 0, size)
    for i in range(n):
        value[i] = f[member[i]]
    sort_indices(value, n, order)
    i = 0
    while count < wanted and i < n:
        survivor[count] = row = member[order[i]]
        stays = ((count < elite) | (order[i] >= former)) & (not taken[row])
        taken[row] |= stays
        count, i = count + stays, i + 1
    if count < wanted:
        raise ValueError(f"too few members for {wanted} survivors")


cdef void play(Random random, Py_ssize_t n, Py_ssize_t opponents, int *wins) noexcept nogil:
    """Draws the wins of each of `n` ranks. Rank i beats an opponent of rank i or worse.

    An opponent is a 15-bit place in the ranking, so a word serves four bouts.
    """
    cdef uint64_t words[GROUP * ROUNDS >> 2]
    cdef const uint16_t *drawn = <uint16_t *> words
    cdef int16_t place[GROUP]
    cdef int16_t won[GROUP]
    cdef Py_ssize_t start = 0, left, bouts, bout
    cdef int k
    cdef double per_rank = 32768.0 / n
    memset(wins, 0, n * sizeof(int))
    while start < n:
        for k in range(GROUP):
            place[k] = <int16_t> <int> min((<double> start + k) * per_rank, 32767.0)
        left = opponents
        while left > 0:
            bouts = min(left, ROUNDS)
            random.fill_words(words, bouts * (GROUP >> 2))
            memset(won, 0, sizeof(won))
            for bout in range(bouts):
                for k in range(GROUP):
                    won[k] += <int16_t> (drawn[bout * GROUP + k] >> 1) >= place[k]
            for k in range(min(n - start, GROUP)):
                wins[start + k] += won[k]
            left -= bouts
        start += GROUP


cdef int rank_generations(const double *f, Py_ssize_t mu, Py_ssize_t *children,
                          Py_ssize_t *order) except -1:
    """Sorts `mu` children, and merges in the `mu` sorted parents after them. Children win ties.

    It merges from both ends at once. The two chains of comparisons are independent, so they overlap
    in the processor, and in `mu` steps neither can run out of rows.
    """
    cdef Py_ssize_t child = 0, parent = mu, last_child = mu - 1, last_parent = 2 * mu - 1
    cdef Py_ssize_t at, row, older
    sort_indices(f, mu, children)
    for at in range(mu):
        row = children[child]
        older = f[parent] < f[row]
        order[at] = row + ((parent - row) & -older)
        parent, child = parent + older, child + 1 - older
        row = children[last_child]
        older = f[last_parent] >= f[row]
        order[2 * mu - 1 - at] = row + ((last_parent - row) & -older)
        last_parent, last_child = last_parent - older, last_child - 1 + older
    return 0


cdef inline int count_above(const int *wins, Py_ssize_t n, int level) noexcept nogil:
    cdef int count = 0
    cdef Py_ssize_t i
    for i in range(n):
        count += wins[i] > level
    return count


def tournament(Random random not None, ndarray fitness, int opponents, ndarray out, /):
    """The (μ + μ) q-tournament. `fitness` holds μ children, and then μ parents, best first.

    Each meets random `opponents`, and the μ with most wins fill `out`, best first. Better fitness
    settles a tie, so the best always survives. Returns how many of the survivors are children.
    """
    cdef Py_ssize_t mu = rows(out), n = 2 * mu, i, count = 0, children = 0
    cdef const double *f = doubles(fitness, n)
    cdef Py_ssize_t *survivor = indices(out, mu)
    if mu < 1 or opponents < 1:
        raise ValueError("a tournament needs contestants and opponents")
    cdef ndarray memory = new_array(cnp.NPY_INTP, 2 * n)
    cdef Py_ssize_t *order = indices(memory, 2 * n)
    cdef int *wins = <int *> (order + n)
    rank_generations(f, mu, order + n, order)
    play(random, n, opponents, wins)
    # Bisects for the fewest wins of a survivor. `spare` places go to those with just so many.
    cdef int fewest = 0, most = opponents, middle
    while fewest < most:
        middle = fewest + (most - fewest) // 2
        if count_above(wins, n, middle) >= mu:
            fewest = middle + 1
        else:
            most = middle
    cdef Py_ssize_t spare = mu - count_above(wins, n, fewest)
    i = 0
    while count < mu:
        survivor[count] = order[i]
        count += wins[i] + (spare > 0) > fewest
        spare -= wins[i] == fewest
        i += 1
    for i in range(mu):
        children += survivor[i] < mu
    return children
