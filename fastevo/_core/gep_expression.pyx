"""Multicellular GEP chromosomes, and their expression. `gep_expression.h` computes the genes."""

cimport cython
from libc.stdint cimport uint8_t, uint16_t
from libc.string cimport memcpy, memset

import numpy as np

from . cimport numpy_api as cnp
from .arrays cimport doubles, new_array, octets, rows
from .numpy_api cimport ndarray
from .simd cimport LANES, less_equal, load_n, store, store_n, vclip, vec, vfloor, where


cdef extern from "gep_expression.h" nogil:
    enum: SIN, FIRST_TERMINAL, QUESTION_MARK, HEAD_LIMIT, OVERRUN
    vec normal_genes(const uint8_t **starts, int head, bint has_unary, const double *pool,
                     int count)
    void homeotic_genes(const uint8_t *start, Py_ssize_t dim, int head, bint has_unary,
                        const double *values, int count, double *out)


cnp.import_array()

cdef enum:
    SYMBOLS = 256
    GENE_LIMIT = 64
    BLOCK = 16  # chromosomes whose normal genes are computed together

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

    def __cinit__(self, Py_ssize_t dim, Py_ssize_t genes, Py_ssize_t head, Py_ssize_t homeotic_head,
                  Py_ssize_t constants, functions=FUNCTIONS[:4], bint rooted=False, /):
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
        self.loci = DRAWS * np.array(normal * genes + homeotic * dim, np.uint16)

        cdef Shape *shape = &self.shape
        shape.genes, shape.dim, shape.head, shape.homeotic_head = genes, dim, head, homeotic_head
        shape.constants, shape.has_unary = constants, max(codes) >= SIN
        shape.gene_length, shape.homeotic_length = len(normal), len(homeotic)
        shape.normal_loci, shape.length = genes * len(normal), len(self.loci)
        shape.loci = <uint16_t *> cnp.PyArray_DATA(self.loci)
        shape.alphabets = <uint8_t *> cnp.PyArray_DATA(self.alphabets)

    @property
    def length(self):
        return self.shape.length

    @property
    def homeotic_loci(self):
        return self.shape.length - self.shape.normal_loci


@cython.final
cdef class Cells:
    """Room for `capacity` chromosomes, a row each, of which the first `size` are in use.

    Attributes:
        symbols: The chromosomes.
        offsets: A constant for each homeotic gene. With `own_offsets` each chromosome has a row of
            them, which is inherited with the genes. Otherwise there is one row for all.
    """

    def __cinit__(self, Layout layout not None, Py_ssize_t capacity, bint own_offsets=False, /):
        length, dim = layout.shape.length, layout.shape.dim
        self.layout, self.capacity = layout, capacity
        self.offsets = np.zeros((capacity if own_offsets else 1, dim))
        padded = np.zeros(length * capacity + OVERRUN, np.uint8)
        self.symbols = padded[: length * capacity].reshape(capacity, length)
        self.first_symbol = <uint8_t *> cnp.PyArray_DATA(self.symbols)
        self.first_offset = <double *> cnp.PyArray_DATA(self.offsets)
        self.offset_stride = dim if own_offsets else 0

    def load(self, ndarray symbols, Py_ssize_t first_row=0, /):
        """Replaces the chromosomes by the rows of `symbols`. An error counts from `first_row`."""
        cdef Shape shape = self.layout.shape
        cdef Py_ssize_t count = rows(symbols), row, at
        cdef const uint8_t *source = octets(symbols, count * shape.length)
        cdef const uint8_t *allowed = <uint8_t *> cnp.PyArray_DATA(self.layout.allowed)
        memcpy(self.open(count), source, count * shape.length)
        self.size = count
        for row in range(count):
            for at in range(shape.length):
                if not allowed[shape.loci[at] + source[at]]:
                    raise ValueError(f"chromosome {first_row + row} has {source[at]} in column "
                                     f"{at}, which its layout does not allow there")
            source += shape.length

    cdef uint8_t *open(self, Py_ssize_t size) except NULL:
        """The symbols, which must have room for `size` chromosomes."""
        if not 0 <= size <= self.capacity:
            raise ValueError(f"there is room for {self.capacity} chromosomes, not {size}")
        return self.first_symbol


cdef void compute_normal(Shape *shape, const uint8_t *chromosome, Py_ssize_t count,
                         const double *pool, double *out) noexcept nogil:
    """The normal genes of `count` chromosomes. The lanes run on from one to the next."""
    cdef const uint8_t *starts[BLOCK * GENE_LIMIT + LANES]
    cdef Py_ssize_t total = count * shape.genes, at = 0, row, k
    for row in range(count):
        for k in range(shape.genes):
            starts[row * shape.genes + k] = chromosome + row * shape.length + k * shape.gene_length
    for k in range(LANES):
        starts[total + k] = chromosome
    while at < total:
        store(out + at, normal_genes(starts + at, shape.head, shape.has_unary, pool,
                                     shape.constants))
        at += LANES


cdef inline void wrap(double *x, const double *low, const double *high, const double *inverse,
                      const double *offsets, Py_ssize_t dim) noexcept nogil:
    cdef Py_ssize_t j = 0, n
    cdef vec a, b, v, turns
    while j < dim:
        n = dim - j
        a, b, v = load_n(low + j, n), load_n(high + j, n), load_n(x + j, n)
        turns = vfloor((v - a) * load_n(inverse + j, n))
        v = where(less_equal(a, v) & less_equal(v, b), v, vclip(v - turns * (b - a), a, b))
        store_n(x + j, v + load_n(offsets + j, n), n)
        j += LANES


def express(Cells cells not None, ndarray pool, ndarray out, Py_ssize_t first=0, ndarray low=None,
            ndarray high=None, /):
    """Writes what each chromosome computes, from row `first` on, into its row of `out`.

    That is the value of each homeotic gene or, with `low` and `high`, its coordinate: the value,
    wrapped into that window, plus the gene's offset. The k-th `?` of a normal gene is the constant
    of `pool` that the k-th entry of its DC domain names. An operation that has no finite result
    gives its first argument.

    No value is kept for later: most children have a new normal gene, which most trees use.
    """
    cdef Shape shape = cells.layout.shape
    cdef Py_ssize_t dim = shape.dim, count, row, j
    if not 0 <= first <= cells.size:
        raise ValueError(f"there is no row {first} among the {cells.size} in use")
    cdef double *x = doubles(out, max(rows(out), cells.size) * dim)
    # Whatever byte a terminal is, it names an entry of these two.
    cdef double constants[SYMBOLS]
    cdef double table[FIRST_TERMINAL + BLOCK * GENE_LIMIT + SYMBOLS]
    cdef double *values = &table[FIRST_TERMINAL]
    memset(constants, 0, sizeof(constants))
    memset(table, 0, (FIRST_TERMINAL + BLOCK * shape.genes + SYMBOLS) * sizeof(double))
    memcpy(constants, doubles(pool, shape.constants), shape.constants * sizeof(double))

    cdef bint wraps = low is not None
    cdef const double *lo = doubles(low, dim) if wraps else NULL
    cdef const double *hi = doubles(high, dim) if wraps else NULL
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, dim)
    cdef double *inverse = doubles(memory, dim)
    for j in range(dim if wraps else 0):
        inverse[j] = 1 / (hi[j] - lo[j])

    while first < cells.size:
        count = min(<Py_ssize_t> BLOCK, cells.size - first)
        compute_normal(&shape, cells.first_symbol + first * shape.length, count, constants, values)
        for row in range(first, first + count):
            homeotic_genes(cells.first_symbol + row * shape.length + shape.normal_loci, dim,
                           shape.homeotic_head, shape.has_unary,
                           values + (row - first) * shape.genes, shape.genes, x + row * dim)
        for row in range(first, first + count if wraps else 0):
            wrap(x + row * dim, lo, hi, inverse, cells.first_offset + row * cells.offset_stride,
                 dim)
        first += count
