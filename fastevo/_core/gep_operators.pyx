"""The genetic operators of multicellular GEP.

`cross` and `mutate` take their parents from a span of rows, `(start, stop)`. They add the children
after the rows in use, and return the children's span.
"""

from libc.math cimport log1p
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, indices, indices_below, new_array, rows
from .gep_expression cimport DRAWS, Cells, Shape
from .numpy_api cimport ndarray
from .rng cimport BLOCK, Random, below, gap, uniform, word
from .simd cimport LANES, as_words, iota, load_n, splat_words, store_n, store_words, uvec, vexpm1
from .sorting cimport sort_indices


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(unsigned long long bits)


cnp.import_array()


cdef inline void redraw(Shape *shape, uint8_t *row, Py_ssize_t at, uint64_t bits) noexcept nogil:
    row[at] = shape.alphabets[shape.loci[at] | bits % DRAWS]


cdef inline void copy(Cells cells, Py_ssize_t to, Py_ssize_t row, Py_ssize_t count) noexcept:
    """Copies `count` chromosomes, with their own offsets, to rows that they do not overlap."""
    cdef Py_ssize_t length = cells.layout.shape.length, dim = cells.offset_stride
    memcpy(cells.first_symbol + to * length, cells.first_symbol + row * length, count * length)
    if dim:
        memcpy(cells.first_offset + to * dim, cells.first_offset + row * dim,
               count * dim * sizeof(double))


cdef inline uint8_t *open_for(Cells cells, Py_ssize_t start, Py_ssize_t stop,
                              Py_ssize_t children) except NULL:
    """The symbols, which must have room for that many `children` of each parent."""
    if not 0 <= start <= stop <= cells.size:
        raise ValueError(f"rows {start} to {stop} are not among the {cells.size} in use")
    return cells.open(cells.size + children * (stop - start))


def populate(Random random not None, Cells cells not None, Py_ssize_t count, /):
    """Replaces the symbols in `cells` by `count` random chromosomes."""
    cdef Shape shape = cells.layout.shape
    cdef uint8_t *symbols = cells.open(count)
    cdef Py_ssize_t row, at
    for row in range(count):
        for at in range(shape.length):
            redraw(&shape, symbols + row * shape.length, at, word(random))
    cells.size = count


cdef int mutate_loci(Random random, Shape shape, uint8_t *child, Py_ssize_t children,
                     Py_ssize_t first, Py_ssize_t loci, double rate) except -1:
    """Hits fall at random among the `loci` from `first` on, with more for those that coincide.

    The children take them in turn, so that each gets the mean number, rounded up or down.
    """
    if not 0 <= rate < 1:
        raise ValueError(f"a mutation rate is at least 0 and below 1, not {rate}")
    cdef Py_ssize_t hits = <Py_ssize_t> (-log1p(-rate) * loci * children + uniform(random))
    cdef Py_ssize_t count, i
    if hits == 0:
        return 0
    # The row of each hit, with 32 bits after the point.
    cdef uint64_t spacing = (<uint64_t> children << 32) // hits
    cdef uint64_t row = <uint64_t> (uniform(random) * spacing)
    cdef uint64_t drawn[BLOCK]
    while hits:
        random.fill_words(drawn, BLOCK)
        count = min(hits, <Py_ssize_t> BLOCK)
        for i in range(count):
            redraw(&shape, child + (row >> 32) * shape.length,
                   first + ((drawn[i] >> 32) * loci >> 32), drawn[i])
            row += spacing
        hits -= count
    return 0


def mutate(Random random not None, Cells cells not None, tuple parents, tuple rates, /):
    """Each parent has a child, in which a share of the loci is drawn anew.

    `rates` has that share for the whole chromosome, or one for its normal genes and one for its
    homeotic genes. Each such part gets its mean number of hits, rounded up or down.
    """
    cdef Shape shape = cells.layout.shape
    cdef Py_ssize_t start, stop, first = cells.size, cut = shape.normal_loci
    start, stop = parents
    cdef uint8_t *child = open_for(cells, start, stop, 1) + first * shape.length
    copy(cells, first, start, stop - start)
    if len(rates) == 1:
        mutate_loci(random, shape, child, stop - start, 0, shape.length, rates[0])
    else:
        normal, homeotic = rates
        mutate_loci(random, shape, child, stop - start, 0, cut, normal)
        mutate_loci(random, shape, child, stop - start, cut, shape.length - cut, homeotic)
    cells.size += stop - start
    return first, cells.size


cdef inline void swap_offsets(Cells cells, Py_ssize_t first, Py_ssize_t end) noexcept:
    """Those of these homeotic genes, between the two rows after those in use."""
    cdef Py_ssize_t dim = cells.offset_stride, j
    cdef double *offsets = cells.first_offset + cells.size * dim
    for j in range(first, end if dim else 0):
        offsets[j], offsets[j + dim] = offsets[j + dim], offsets[j]


cdef inline Py_ssize_t genes_before(Shape *shape, Py_ssize_t at) noexcept nogil:
    """How many homeotic genes begin before this locus."""
    return (max(at - shape.normal_loci, 0) + shape.homeotic_length - 1) // shape.homeotic_length


cdef inline void recombine(Random random, Cells cells, Py_ssize_t parent, Py_ssize_t mate) noexcept:
    """Writes two children after the rows in use. An offset goes with its gene's first locus."""
    cdef Shape *shape = &cells.layout.shape
    cdef Py_ssize_t kind = below(random, 3), step = shape.homeotic_length, a, b, gene
    cdef const uint8_t *one = cells.first_symbol + parent * shape.length
    cdef const uint8_t *other = cells.first_symbol + mate * shape.length
    cdef uint8_t *child = cells.first_symbol + cells.size * shape.length
    cdef uint8_t *second = child + shape.length
    cdef uint64_t bits
    copy(cells, cells.size, parent, 1)
    copy(cells, cells.size + 1, mate, 1)
    if kind < 2:
        a = below(random, shape.length)
        b = below(random, shape.length) if kind else shape.length - 1
        a, b = min(a, b), max(a, b) + 1
        memcpy(child + a, other + a, b - a)
        memcpy(second + a, one + a, b - a)
        if cells.offset_stride:
            swap_offsets(cells, genes_before(shape, a), genes_before(shape, b))
        return
    for a in range(0, shape.dim, 64):
        bits = word(random) >> max(0, a + 64 - shape.dim)
        while bits:
            gene = a + lowest_bit(bits)
            bits &= bits - 1
            b = shape.normal_loci + gene * step
            if step == 9:  # the paper's length, for which the compiler makes two moves
                memcpy(child + b, other + b, 9)
                memcpy(second + b, one + b, 9)
            else:
                memcpy(child + b, other + b, step)
                memcpy(second + b, one + b, step)
            swap_offsets(cells, gene, gene + 1)


def cross(Random random not None, Cells cells not None, tuple parents, double rate, /):
    """With probability `rate`, a parent has two children with another from the same span.

    One-point, two-point and gene recombination are equally likely. The last swaps each homeotic
    gene with probability 1/2.
    """
    cdef Py_ssize_t start, stop, first = cells.size, row, mate
    start, stop = parents
    open_for(cells, start, stop, 2)
    cdef double scale = -1 / log1p(-rate)
    row = start + gap(random, scale)
    while row < stop and stop - start > 1:
        mate = start + below(random, stop - start - 1)
        recombine(random, cells, row, mate + (mate >= row))
        cells.size += 2
        row += 1 + gap(random, scale)
    return first, cells.size


cdef inline uint64_t digest(const double *point, Py_ssize_t dim) noexcept nogil:
    """A 32-bit hash of a point."""
    cdef uvec sums = splat_words(0), bits
    cdef uvec factors = as_words(iota() + 0.1) * 0xD1B54A32D192ED02ULL + 0x9E3779B97F4A7C15ULL
    cdef uint64_t lanes[LANES]
    cdef uint64_t total = 0
    cdef Py_ssize_t j = 0
    while j < dim:
        bits = as_words(load_n(point + j, dim - j))
        sums = (sums << 5) + sums + (bits ^ (bits >> 29))
        j += LANES
    store_words(lanes, sums * factors)
    for j in range(LANES):
        total += lanes[j]
    return ((total ^ (total >> 32)) * 0x9E3779B97F4A7C15ULL) >> 32


def distinct(ndarray points, Py_ssize_t known, ndarray slots, /):
    """Drops the repeats among the first `len(slots)` rows of `points`, and says how many remain.

    The first `known` rows stay as they are; the others move up to close the gaps. `slots[i]` is set
    to the first row that now holds what row i held.
    """
    cdef Py_ssize_t n = rows(slots), dim = columns(points), buckets = 4, end = known, row, at
    cdef double *x = doubles(points, max(rows(points), n) * dim)
    cdef Py_ssize_t *slot = indices(slots, n)
    if not 0 <= known <= n:
        raise ValueError(f"{known} of {n} rows cannot be known")
    while buckets < 4 * n:
        buckets *= 2
    cdef ndarray memory = new_array(cnp.NPY_INTP, buckets)
    cdef Py_ssize_t *table = indices(memory, buckets)
    memset(table, -1, buckets * sizeof(Py_ssize_t))
    for row in range(n):
        at = digest(x + row * dim, dim) & (buckets - 1)
        while table[at] >= 0 and memcmp(x + table[at] * dim, x + row * dim, dim * sizeof(double)):
            at = (at + 1) & (buckets - 1)
        if table[at] < 0:
            table[at] = min(row, end)
            if row > end:
                memcpy(x + end * dim, x + row * dim, dim * sizeof(double))
            end += row >= known
        slot[row] = table[at]
    return end


def select(Random random not None, ndarray scores, ndarray slots, Py_ssize_t elite,
           double tournament, ndarray out, /):
    """Fills `out` with the `elite` best rows, in order, and then with winners of tournaments.

    Row i scores `scores[slots[i]]`. Of rows that share a slot only the last competes, and the later
    of two equal scores wins, so that neutral changes spread. A winner is drawn by its rank.
    """
    cdef Py_ssize_t n = rows(slots), count = rows(out), known = rows(scores), entrants = 0, i, rank
    cdef const double *score = doubles(scores, known)
    cdef const Py_ssize_t *slot = indices_below(slots, n, known)
    cdef Py_ssize_t *chosen = indices(out, count)
    if n == 0 or not tournament >= 1:
        raise ValueError("a tournament needs at least one entrant")
    cdef ndarray index_memory = new_array(cnp.NPY_INTP, 2 * n + known)
    cdef ndarray key_memory = new_array(cnp.NPY_FLOAT64, max(n, count))
    cdef Py_ssize_t *entrant = indices(index_memory, 2 * n + known)
    cdef Py_ssize_t *order = entrant + n
    cdef Py_ssize_t *seen = order + n
    cdef double *keys = doubles(key_memory, max(n, count))
    memset(seen, 0, known * sizeof(Py_ssize_t))
    for i in range(n - 1, -1, -1):
        entrant[entrants] = i
        keys[entrants] = score[slot[i]]
        entrants += 1 - seen[slot[i]]
        seen[slot[i]] = 1
    sort_indices(keys, entrants, order)
    random.fill_exponential(keys, count)
    i = 0
    while i < count:  # the least of k uniform numbers is 1 - exp(-E / k), for an exponential E
        store_n(keys + i, -vexpm1(load_n(keys + i, count - i) * (-1 / tournament)), count - i)
        i += LANES
    for i in range(count):
        rank = i if i < min(elite, entrants) else <Py_ssize_t> (entrants * keys[i])
        chosen[i] = entrant[order[min(rank, entrants - 1)]]
    return out


def clone(Cells cells not None, /):
    """Adds a copy of each chromosome in use."""
    open_for(cells, 0, cells.size, 1)
    copy(cells, cells.size, 0, cells.size)
    cells.size *= 2


def keep(Cells cells not None, ndarray chosen, ndarray slots, ndarray points, ndarray scores, /):
    """Leaves only the chromosomes in the rows `chosen`.

    Those that can stay where they are do. Row i's point and score are taken from row `slots[i]` of
    `points` and `scores`, and put into the same row as the chromosome.
    """
    cdef Py_ssize_t n = rows(chosen), known = rows(scores), dim = cells.layout.shape.dim
    cdef Py_ssize_t moving = 0, i, row
    cdef const Py_ssize_t *source = indices_below(chosen, n, cells.size)
    cdef const Py_ssize_t *slot = indices_below(slots, cells.size, known)
    cdef double *x = doubles(points, known * dim)
    cdef double *score = doubles(scores, known)
    if not 1 <= n <= min(known, cells.size):
        raise ValueError(f"cannot keep {n} of {min(known, cells.size)} rows")
    cdef ndarray index_memory = new_array(cnp.NPY_INTP, 2 * n + 1)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, n * (dim + 1))
    cdef Py_ssize_t *mover = indices(index_memory, 2 * n + 1)
    cdef Py_ssize_t *taken = mover + n  # the last of these stands for all the later rows
    cdef double *kept = doubles(memory, n * (dim + 1))
    memset(taken, 0, n * sizeof(Py_ssize_t))
    taken[n] = True
    for i in range(n):
        row = min(source[i], n)
        mover[moving] = source[i]
        moving += taken[row]
        taken[row] = True
    for row in range(n):
        i = row
        if not taken[row]:
            i = mover[0]
            mover += 1
            copy(cells, row, i, 1)
        memcpy(kept + n + row * dim, x + slot[i] * dim, dim * sizeof(double))
        kept[row] = score[slot[i]]
    memcpy(score, kept, n * sizeof(double))
    memcpy(x, kept + n, n * dim * sizeof(double))
    cells.size = n
