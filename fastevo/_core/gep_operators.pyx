"""The genetic operators of multicellular GEP.

`cross` and `mutate` take their parents from a span of rows, `(start, stop)`. They add the children
after the rows in use, mark the genes that changed as stale, and return the children's span.
"""

cimport numpy as cnp
from libc.math cimport expm1, log1p
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcmp, memcpy, memset
from numpy cimport ndarray

from .arrays cimport columns, doubles, indices, indices_below, new_array, rows
from .gep_expression cimport DRAWS, Cells, Locus, Shape, lowest_bit
from .rng cimport BLOCK, Random, below, exponential, gap, uniform, word
from .sorting cimport sort_indices

cnp.import_array()


cdef inline void redraw(Shape *shape, uint8_t *record, Py_ssize_t at, uint64_t bits) noexcept nogil:
    cdef Locus locus = shape.loci[at]
    (record + shape.to_symbols)[at] = shape.alphabets[locus.alphabet | bits % DRAWS]
    (record + shape.to_stale)[locus.gene] = True


cdef inline uint8_t *open_for(Cells cells, Py_ssize_t start, Py_ssize_t stop,
                              Py_ssize_t children) except NULL:
    """The records, which must have room for that many `children` of each parent."""
    if not 0 <= start <= stop <= cells.size:
        raise ValueError(f"rows {start} to {stop} are not among the {cells.size} in use")
    return cells.open(cells.size + children * (stop - start))


def populate(Random random not None, Cells cells not None, Py_ssize_t count):
    """Replaces what is in `cells` by `count` random chromosomes, whose offsets are 0."""
    cdef Shape shape = cells.layout.shape
    cdef uint8_t *records = cells.open(count)
    cdef Py_ssize_t row, at
    memset(records, 0, count * shape.stride)
    for row in range(count):
        for at in range(shape.length):
            redraw(&shape, records + row * shape.stride, at, word(random))
    cells.size = count


def mutate(Random random not None, Cells cells not None, tuple parents, double rate):
    """Each parent has a child, in which the share `rate` of the loci is drawn anew.

    Hits fall at random, with more for those that will coincide.
    """
    cdef Shape shape = cells.layout.shape
    cdef Py_ssize_t start, stop, first = cells.size, _row, hits, count, used = BLOCK, i
    start, stop = parents
    cdef uint8_t *records = open_for(cells, start, stop, 1)
    cdef uint8_t *child = records + first * shape.stride
    cdef uint64_t drawn[BLOCK]
    if not 0 <= rate < 1:
        raise ValueError(f"a mutation rate is at least 0 and below 1, not {rate}")
    cdef double mean = -log1p(-rate) * shape.length
    memcpy(child, records + start * shape.stride, (stop - start) * shape.stride)
    for _row in range(start, stop):
        hits = <Py_ssize_t> (mean + uniform(random))
        while hits:
            if used == BLOCK:
                random.fill_words(drawn, BLOCK)
                used = 0
            count = min(hits, BLOCK - used)
            for i in range(used, used + count):
                redraw(&shape, child, (drawn[i] >> 32) * shape.length >> 32, drawn[i])
            used += count
            hits -= count
        child += shape.stride
    cells.size += stop - start
    return first, cells.size


cdef inline void splice(Shape *shape, const uint8_t *mate, uint8_t *child, Py_ssize_t start,
                        Py_ssize_t stop) noexcept nogil:
    """Copies the loci from `start` to `stop`. An offset goes with the first locus of its gene."""
    cdef Py_ssize_t first = shape.loci[start].gene, end = shape.loci[stop - 1].gene + 1, at
    memcpy(child + shape.to_symbols + start, mate + shape.to_symbols + start, stop - start)
    memset(child + shape.to_stale + first, True, end - first)
    first = max(<Py_ssize_t> shape.loci[start - 1].gene + 1 if start else 0, shape.genes)
    if first < end:
        at = shape.to_offsets + (first - shape.genes) * sizeof(double)
        memcpy(child + at, mate + at, (end - first) * sizeof(double))


cdef inline void exchange(Shape *shape, const uint8_t *mate, uint8_t *child, Py_ssize_t first,
                          uint64_t bits) noexcept nogil:
    """Copies the homeotic genes, with their offsets, that `bits` marks from gene `first` on."""
    cdef Py_ssize_t gene, at, step = shape.homeotic_length
    while bits:
        gene = first + lowest_bit(bits)
        bits &= bits - 1
        at = shape.to_symbols + shape.genes * shape.gene_length + gene * step
        if step == 9:  # the paper's length, for which the compiler makes two moves
            memcpy(child + at, mate + at, 9)
        else:
            memcpy(child + at, mate + at, step)
        at = shape.to_offsets + gene * sizeof(double)
        memcpy(child + at, mate + at, sizeof(double))
        child[shape.to_stale + shape.genes + gene] = True


cdef inline void recombine(Random random, Shape *shape, const uint8_t *parent, const uint8_t *mate,
                           uint8_t *children) noexcept nogil:
    cdef uint8_t *second = children + shape.stride
    cdef Py_ssize_t kind = below(random, 3), a, b
    cdef uint64_t bits
    memcpy(children, parent, shape.stride)
    memcpy(second, mate, shape.stride)
    if kind < 2:
        a = below(random, shape.length)
        b = below(random, shape.length) if kind else shape.length - 1
        splice(shape, mate, children, min(a, b), max(a, b) + 1)
        splice(shape, parent, second, min(a, b), max(a, b) + 1)
    else:
        for a in range(0, shape.dim, 64):
            bits = word(random) >> max(0, a + 64 - shape.dim)
            exchange(shape, mate, children, a, bits)
            exchange(shape, parent, second, a, bits)


def cross(Random random not None, Cells cells not None, tuple parents, double rate):
    """With probability `rate`, a parent has two children with another from the same span.

    One-point, two-point and gene recombination are equally likely. The last swaps each homeotic
    gene with probability 1/2.
    """
    cdef Shape shape = cells.layout.shape
    cdef Py_ssize_t start, stop, first = cells.size, row, mate
    start, stop = parents
    cdef uint8_t *records = open_for(cells, start, stop, 2)
    cdef double scale = -1 / log1p(-rate)
    row = start + gap(random, scale)
    while row < stop and stop - start > 1:
        mate = start + below(random, stop - start - 1)
        recombine(random, &shape, records + row * shape.stride,
                  records + (mate + (mate >= row)) * shape.stride,
                  records + cells.size * shape.stride)
        cells.size += 2
        row += 1 + gap(random, scale)
    return first, cells.size


cdef inline uint64_t digest(const double *point, Py_ssize_t dim) noexcept nogil:
    """A 32-bit hash of a point."""
    cdef const uint64_t *bits = <const uint64_t *> point
    cdef uint64_t total = 0, factor = 0x9E3779B97F4A7C15ULL
    cdef Py_ssize_t j
    for j in range(dim):
        total += (bits[j] ^ (bits[j] >> 32)) * factor
        factor += 0xD1B54A32D192ED02ULL
    return ((total ^ (total >> 32)) * 0x9E3779B97F4A7C15ULL) >> 32


def distinct(ndarray points, Py_ssize_t known, ndarray slots):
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
           double tournament, ndarray out):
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
    cdef ndarray key_memory = new_array(cnp.NPY_FLOAT64, n)
    cdef Py_ssize_t *entrant = indices(index_memory, 2 * n + known)
    cdef Py_ssize_t *order = entrant + n
    cdef Py_ssize_t *seen = order + n
    cdef double *keys = doubles(key_memory, n)
    memset(seen, 0, known * sizeof(Py_ssize_t))
    for i in range(n - 1, -1, -1):
        entrant[entrants] = i
        keys[entrants] = score[slot[i]]
        entrants += 1 - seen[slot[i]]
        seen[slot[i]] = 1
    sort_indices(keys, entrants, order)
    for i in range(count):
        rank = i
        if i >= min(elite, entrants):
            rank = <Py_ssize_t> (-entrants * expm1(-exponential(random) / tournament))
        chosen[i] = entrant[order[min(rank, entrants - 1)]]
    return out


def clone(Cells cells not None):
    """Adds a copy of each chromosome in use."""
    cdef uint8_t *records = open_for(cells, 0, cells.size, 1)
    cdef Py_ssize_t size = cells.size * cells.layout.shape.stride
    memcpy(records + size, records, size)
    cells.size *= 2


def keep(Cells cells not None, ndarray chosen, ndarray slots, ndarray points, ndarray scores):
    """Leaves only the chromosomes in the rows `chosen`, and returns the new row of the first.

    Those that can stay where they are do. Row i's point and score are taken from row `slots[i]` of
    `points` and `scores`, and put into the same row as the chromosome.
    """
    cdef Shape shape = cells.layout.shape
    cdef Py_ssize_t n = rows(chosen), known = rows(scores), dim = shape.dim, moving = 0, i, row
    cdef const Py_ssize_t *source = indices_below(chosen, n, cells.size)
    cdef const Py_ssize_t *slot = indices_below(slots, cells.size, known)
    cdef double *x = doubles(points, known * dim)
    cdef double *score = doubles(scores, known)
    cdef uint8_t *records = cells.open(n)
    if not 1 <= n <= min(known, cells.size):
        raise ValueError(f"cannot keep {n} of {min(known, cells.size)} rows")
    cdef ndarray index_memory = new_array(cnp.NPY_INTP, 2 * n + 1)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, n * (dim + 1))
    cdef Py_ssize_t *mover = indices(index_memory, 2 * n + 1)
    cdef Py_ssize_t *taken = mover + n  # the last of these stands for all the later rows
    cdef double *kept = doubles(memory, n * (dim + 1))
    cdef Py_ssize_t first = source[0] if source[0] < n else -1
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
            memcpy(records + row * shape.stride, records + i * shape.stride, shape.stride)
            first = row if first < 0 else first
        memcpy(kept + n + row * dim, x + slot[i] * dim, dim * sizeof(double))
        kept[row] = score[slot[i]]
    memcpy(score, kept, n * sizeof(double))
    memcpy(x, kept + n, n * dim * sizeof(double))
    cells.size = n
    return first
