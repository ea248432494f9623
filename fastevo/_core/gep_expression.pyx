"""Multicellular GEP chromosomes, and their expression. `gep_expression.h` computes the genes."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memset
from numpy cimport ndarray

import numpy as np

from .arrays cimport doubles, new_array, octets, rows
from .simd cimport LANES, less_equal, load_n, store, store_n, vclip, vec, vfloor, where


cdef extern from "gep_expression.h" nogil:
    enum: SIN, FIRST_TERMINAL, QUESTION_MARK, HEAD_LIMIT
    uint64_t pack_flags(const uint8_t *flags, Py_ssize_t count)
    vec normal_gene(uint8_t **genes, int head, bint has_unary, const double *pool, int count)
    vec homeotic_gene(uint8_t **genes, Py_ssize_t at, int head, bint has_unary,
                      const vec *normal_values, int count)
    void load_normal_values(uint8_t **records, int count, vec *out)
    void store_values(uint8_t **records, Py_ssize_t gene, vec values)


cnp.import_array()

cdef enum:
    SYMBOLS = 256
    GENE_LIMIT = 64
    QUEUE = 512

# The symbols: a function is its place in FUNCTIONS, and `?` is CONSTANT. TERMINAL + k is the digit
# k or, in a homeotic gene, normal gene k.
FUNCTIONS = ("+", "-", "*", "/", "sin", "cos", "sqrt", "exp", "abs", "log")
TERMINAL = FIRST_TERMINAL
CONSTANT = QUESTION_MARK
MAX_HEAD = HEAD_LIMIT
MAX_GENES = GENE_LIMIT
MAX_CONSTANTS = SYMBOLS


def _alphabet(*halves):
    """Each of `halves`, a list of symbols, is as likely as the other."""
    return np.concatenate([np.resize(half, DRAWS // len(halves)) for half in halves])


@cython.final
cdef class Layout:
    """What each locus of a chromosome is for, and what it may hold.

    A chromosome is `genes` normal genes (head, tail, DC domain), then `dim` homeotic genes (head,
    tail). A tail, and a DC domain, is one longer than its head: eq. 1, for two arguments at most.
    Half of the symbols drawn for a head are `functions`, and half of a normal gene's terminals `?`.
    With `rooted`, each homeotic gene begins with a function.
    """

    def __cinit__(self, Py_ssize_t dim, Py_ssize_t genes, Py_ssize_t head,
                  Py_ssize_t homeotic_head, Py_ssize_t constants, functions=FUNCTIONS[:4],
                  bint rooted=False):
        if not (1 <= head <= MAX_HEAD and 1 <= homeotic_head <= MAX_HEAD and 1 <= dim < 2 ** 24
                and 1 <= genes <= MAX_GENES and 1 <= constants <= MAX_CONSTANTS and functions):
            raise ValueError("no chromosome has this layout")
        codes = [FUNCTIONS.index(name) for name in functions]
        terminals = [*range(TERMINAL, CONSTANT), *[CONSTANT] * 10]
        links = range(TERMINAL, TERMINAL + genes)
        parts = [(codes, terminals), (terminals,), (range(constants),), (codes, links), (links,)]
        parts.append((codes,))
        self.alphabets = np.concatenate([_alphabet(*part) for part in parts]).astype(np.uint8)
        self.allowed = np.zeros((len(parts), DRAWS), np.uint8)  # a flag at each alphabet's symbols
        np.put_along_axis(self.allowed, self.alphabets.reshape(len(parts), DRAWS), True, axis=1)
        normal = [0] * head + [1] * (head + 1) + [2] * (head + 1)
        homeotic = [5 if rooted else 3] + [3] * (homeotic_head - 1) + [4] * (homeotic_head + 1)
        owners = np.repeat(np.arange(genes + dim), [len(normal)] * genes + [len(homeotic)] * dim)
        starts = DRAWS * np.array(normal * genes + homeotic * dim)
        self.loci = np.stack([owners, starts], axis=1).astype(np.uint32, order="C")

        cdef Shape *shape = &self.shape
        shape.genes, shape.dim, shape.head, shape.homeotic_head = genes, dim, head, homeotic_head
        shape.constants = constants
        shape.gene_length, shape.homeotic_length = len(normal), len(homeotic)
        shape.length, shape.has_unary = len(owners), max(codes) >= SIN
        shape.loci = <Locus *> cnp.PyArray_DATA(self.loci)
        shape.alphabets = <uint8_t *> cnp.PyArray_DATA(self.alphabets)
        shape.to_offsets = (genes + dim) * sizeof(double)
        shape.to_symbols = shape.to_offsets + dim * sizeof(double)
        shape.to_stale = shape.to_symbols + shape.length
        # Loads run on past what they need, by a word of symbols or a vector of values.
        shape.stride = (max(shape.to_stale + genes + dim + 8, 8 * genes + 64) + 63) // 64 * 64

    @property
    def length(self):
        return self.shape.length


@cython.final
cdef class Cells:
    """Room for `capacity` chromosomes, a row each, of which the first `size` are in use.

    Attributes:
        symbols: The chromosomes.
        values: What each gene computes, the normal ones first.
        stale: Which genes have changed since `express` computed them.
        offsets: A constant for each homeotic gene, which is inherited with it.
    """

    def __cinit__(self, Layout layout not None, Py_ssize_t capacity):
        cdef Shape *shape = &layout.shape
        self.layout, self.capacity = layout, capacity
        self.records = np.zeros((capacity, shape.stride), np.uint8)
        cuts = shape.to_offsets, shape.to_symbols, shape.to_stale
        values, offsets, self.symbols, rest = np.split(self.records, cuts, axis=1)
        self.values, self.offsets = values.view(np.float64), offsets.view(np.float64)
        self.stale = rest[:, : shape.genes + shape.dim].view(bool)

    def load(self, ndarray symbols, Py_ssize_t first_row=0):
        """Replaces the chromosomes by the rows of `symbols`. An error counts from `first_row`."""
        cdef Shape shape = self.layout.shape
        cdef Py_ssize_t count = rows(symbols), row, at
        cdef const uint8_t *source = octets(symbols, count * shape.length)
        cdef const uint8_t *allowed = <uint8_t *> cnp.PyArray_DATA(self.layout.allowed)
        cdef uint8_t *record = self.open(count)
        cdef uint8_t *copy
        self.size = 0
        for row in range(count):
            copy = <uint8_t *> memcpy(record + shape.to_symbols, source, shape.length)
            for at in range(shape.length):
                if not allowed[shape.loci[at].alphabet + copy[at]]:
                    raise ValueError(f"chromosome {first_row + row} has {copy[at]} in column {at}, "
                                     "which its layout does not allow there")
            memset(record + shape.to_stale, True, shape.genes + shape.dim + 1)
            record, source = record + shape.stride, source + shape.length
        self.size = count

    cdef uint8_t *open(self, Py_ssize_t size) except NULL:
        """The records, which must have room for `size` chromosomes."""
        if not 0 <= size <= self.capacity:
            raise ValueError(f"there is room for {self.capacity} chromosomes, not {size}")
        return octets(self.records, self.capacity * self.layout.shape.stride)


cdef struct Queue:
    # Stale genes that wait for a lane: for each, its record, its symbols and its value.
    Py_ssize_t waiting
    uint8_t *record[QUEUE + LANES]
    uint8_t *gene[QUEUE + LANES]
    double *value[QUEUE + LANES]


cdef inline void enqueue(Shape shape, Queue *queue, uint8_t *record, Py_ssize_t first,
                         Py_ssize_t end, Py_ssize_t locus, Py_ssize_t length) noexcept nogil:
    """Adds the stale ones among up to 64 genes of one `length`, the first of them at `locus`."""
    cdef uint64_t bits = pack_flags(record + shape.to_stale + first, end - first)
    cdef Py_ssize_t k, at = queue.waiting
    while bits:
        k = lowest_bit(bits)
        bits &= bits - 1
        queue.record[at] = record
        queue.gene[at] = record + shape.to_symbols + locus + k * length
        queue.value[at] = <double *> record + first + k
        at += 1
    queue.waiting = at


cdef void drain(Shape shape, Queue *queue, const double *pool) noexcept nogil:
    """Computes the waiting genes: normal ones if there is a `pool`, and otherwise homeotic."""
    cdef vec normal_values[GENE_LIMIT]
    cdef double results[LANES]
    cdef Py_ssize_t at = 0, k, to_mark = shape.to_stale + shape.genes + shape.dim
    for k in range(queue.waiting, queue.waiting + LANES if queue.waiting else 0):
        queue.record[k], queue.gene[k] = queue.record[0], queue.gene[0]  # spare lanes repeat one
        queue.value[k] = queue.value[0]
    while at < queue.waiting:
        if pool:
            store(results, normal_gene(queue.gene + at, shape.head, shape.has_unary, pool,
                                       shape.constants))
            for k in range(LANES):
                queue.record[at + k][to_mark] |= queue.value[at + k][0] != results[k]
        else:
            load_normal_values(queue.record + at, shape.genes, normal_values)
            store(results, homeotic_gene(queue.gene + at, 0, shape.homeotic_head, shape.has_unary,
                                         normal_values, shape.genes))
        for k in range(LANES):
            queue.value[at + k][0] = results[k]
        at += LANES
    queue.waiting = 0


cdef void sweep(Shape shape, uint8_t **records, Py_ssize_t count) noexcept nogil:
    """Computes every homeotic gene of 1 to LANES records, a record a lane."""
    cdef vec normal_values[GENE_LIMIT]
    cdef Py_ssize_t at = shape.to_symbols + shape.genes * shape.gene_length, k
    for k in range(count, LANES):
        records[k] = records[0]
    load_normal_values(records, shape.genes, normal_values)
    for k in range(shape.genes, shape.genes + shape.dim):
        store_values(records, k, homeotic_gene(records, at, shape.homeotic_head, shape.has_unary,
                                               normal_values, shape.genes))
        at += shape.homeotic_length


cdef void refresh_normal(Shape shape, Queue *queue, uint8_t *records, Py_ssize_t count,
                         const double *pool) noexcept nogil:
    """Where a gene gets a new value, this sets one more mark, after those of the genes."""
    cdef Py_ssize_t row
    for row in range(count):
        enqueue(shape, queue, records + row * shape.stride, 0, shape.genes, 0, shape.gene_length)
        if queue.waiting > QUEUE - 64:
            drain(shape, queue, pool)
    drain(shape, queue, pool)


cdef void refresh_homeotic(Shape shape, Queue *queue, uint8_t *records,
                           Py_ssize_t count) noexcept nogil:
    cdef uint8_t *changed[LANES]
    cdef uint8_t *record
    cdef Py_ssize_t end = shape.genes + shape.dim, step = shape.homeotic_length
    cdef Py_ssize_t waiting = 0, row, first, locus
    for row in range(count):
        record = records + row * shape.stride
        if record[shape.to_stale + end]:
            changed[waiting] = record
            waiting = (waiting + 1) % LANES
            if waiting == 0:
                sweep(shape, changed, LANES)
        else:
            for first in range(shape.genes, end, 64):
                locus = shape.genes * shape.gene_length + (first - shape.genes) * step
                enqueue(shape, queue, record, first, min(first + 64, end), locus, step)
                if queue.waiting > QUEUE - 64:
                    drain(shape, queue, NULL)
        memset(record + shape.to_stale, False, end + 1)
    if waiting:
        sweep(shape, changed, waiting)
    drain(shape, queue, NULL)


def express(Cells cells not None, ndarray pool, Py_ssize_t first=0):
    """Brings `cells.values` up to date, from row `first` on.

    It decodes the stale genes, and the homeotic genes of each chromosome in which a normal gene's
    value changed. The k-th `?` of a gene is the constant of `pool` that the k-th entry of its DC
    domain names. An operation that has no finite result gives its first argument.
    """
    cdef Shape shape = cells.layout.shape
    cdef Queue queue
    cdef double constants[SYMBOLS]  # whatever a DC domain holds, it names one of these
    if not 0 <= first <= cells.size:
        raise ValueError(f"there is no row {first} among the {cells.size} in use")
    cdef uint8_t *records = cells.open(cells.size) + first * shape.stride
    memset(constants, 0, sizeof(constants))
    memcpy(constants, doubles(pool, shape.constants), shape.constants * sizeof(double))
    queue.waiting = 0
    refresh_normal(shape, &queue, records, cells.size - first, constants)
    refresh_homeotic(shape, &queue, records, cells.size - first)


cdef inline int offset(Cells cells, ndarray low, ndarray high, double *x, Py_ssize_t first,
                       Py_ssize_t end, bint solve) except -1:
    """x = wrapped value + offset, for x or, with `solve`, for the offset."""
    cdef Shape shape = cells.layout.shape
    cdef Py_ssize_t dim = shape.dim, row, j, n
    cdef uint8_t *records = cells.open(end)
    cdef const double *lo = doubles(low, dim)
    cdef const double *hi = doubles(high, dim)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, dim)
    cdef double *inverse = doubles(memory, dim)
    cdef double *values
    cdef vec a, b, v, turns
    for j in range(dim):
        inverse[j] = 1 / (hi[j] - lo[j])
    x += first * dim
    for row in range(first, end):
        values = <double *> (records + row * shape.stride) + shape.genes
        j = 0
        while j < dim:
            n = dim - j
            a, b, v = load_n(lo + j, n), load_n(hi + j, n), load_n(values + j, n)
            turns = vfloor((v - a) * load_n(inverse + j, n))
            v = where(less_equal(a, v) & less_equal(v, b), v, vclip(v - turns * (b - a), a, b))
            if solve:
                store_n(values + dim + j, load_n(x + j, n) - v, n)
            else:
                store_n(x + j, v + load_n(values + dim + j, n), n)
            j += LANES
        x += dim
    return 0


def decode(Cells cells not None, ndarray low, ndarray high, ndarray out, Py_ssize_t first=0):
    """Writes the coordinates of each chromosome, from row `first` on, into its row of `out`.

    A coordinate is the value of its homeotic gene, wrapped into the box, plus the gene's offset.
    """
    cdef double *x = doubles(out, max(rows(out), cells.size) * cells.layout.shape.dim)
    offset(cells, low, high, x, max(first, 0), cells.size, False)


def anchor(Cells cells not None, ndarray low, ndarray high, ndarray coordinates):
    """Sets the first chromosomes' offsets so that they decode to the rows of `coordinates`."""
    cdef Py_ssize_t count = rows(coordinates)
    offset(cells, low, high, doubles(coordinates, count * cells.layout.shape.dim), 0, count, True)
