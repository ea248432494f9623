"""Chromosomes of bits, packed into 64-bit words, a row each.

Locus `k` is bit `k % 64` of word `k // 64`. Variable `j` owns the `bits` loci from `j * bits` on,
least significant first, and the loci after the last variable are 0.

A variable's loci spell a whole number, its level, in plain binary or in Gray code. A point is
`origin + levels @ axes`, where `axes` is a square matrix or, for short, a diagonal.
"""

cimport numpy as cnp
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset
from numpy cimport ndarray

from .arrays cimport columns, doubles, indices_below, new_array, rows, words
from .rng cimport Random, below, gap, uniform, word
from .simd cimport (
    LANES, as_doubles, as_words, lane, load, load_n, splat, store, store_n, store_words,
    sum_lanes, uvec, vclip, vec, vlog,
)

cdef extern from "bits.h" nogil:
    uvec read_fields(const uint64_t *row, Py_ssize_t size, Py_ssize_t start, int bits)

cnp.import_array()

cdef enum:
    MOST_BITS = 52

cdef uint64_t ONE = 1, ALL = ~(<uint64_t> 0)
cdef double WHOLE = 2.0 ** 52  # from here up to twice this, a double's last 52 bits count in ones


cdef inline Py_ssize_t words_for(Py_ssize_t dim, int bits) except -1:
    if not (1 <= bits <= MOST_BITS and 1 <= dim <= 2 ** 31 - 1):
        raise ValueError(f"a chromosome needs variables, each of 1 to {MOST_BITS} bits")
    return (dim * bits + 63) // 64


cdef inline double *read_axes(ndarray axes, Py_ssize_t dim, bint *square) except NULL:
    square[0] = axes is not None and cnp.PyArray_NDIM(axes) == 2
    return doubles(axes, dim * dim if square[0] else dim)


cdef inline vec diagonal(const double *axes, bint square, Py_ssize_t dim,
                         Py_ssize_t j) noexcept nogil:
    """The factors for columns `j` onward. Square axes take a pass of their own, in `turn`."""
    return splat(1.0) if square else load_n(axes + j, dim - j)


cdef int turn(double *x, Py_ssize_t n, Py_ssize_t dim, const double *matrix) except -1:
    """Replaces `x` by `x @ matrix`, four rows at a time."""
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, 4 * dim)
    cdef double *spare = <double *> cnp.PyArray_DATA(memory)
    cdef Py_ssize_t i, j, k, count
    cdef vec a, b, c, d, row
    for i in range(0, n, 4):
        count = min(n - i, 4)
        memcpy(spare, x, count * dim * sizeof(double))
        if count < 4:
            memset(spare + count * dim, 0, (4 - count) * dim * sizeof(double))
        j = 0
        while j < dim:
            a = b = c = d = splat(0.0)
            for k in range(dim):
                row = load_n(matrix + k * dim + j, dim - j)
                a = a + row * spare[k]
                b = b + row * spare[dim + k]
                c = c + row * spare[2 * dim + k]
                d = d + row * spare[3 * dim + k]
            store_n(x + j, a, dim - j)
            if count > 1:
                store_n(x + dim + j, b, dim - j)
            if count > 2:
                store_n(x + 2 * dim + j, c, dim - j)
            if count > 3:
                store_n(x + 3 * dim + j, d, dim - j)
            j += LANES
        x += 4 * dim
    return 0


def decode(ndarray genes, int bits, bint gray, ndarray origin, ndarray axes, ndarray out):
    """Fills the rows of `out` with the chromosomes' points, and returns it."""
    cdef Py_ssize_t n = rows(out), dim = columns(out), size = words_for(dim, bits), i, j
    cdef const uint64_t *packed = words(genes, n * size)
    cdef const double *start = doubles(origin, dim)
    cdef bint square
    cdef const double *basis = read_axes(axes, dim, &square)
    cdef double *x = doubles(out, n * dim)
    cdef uint64_t own = (ONE << bits) - 1
    cdef vec whole = splat(WHOLE), factor, shift
    cdef uvec code
    j = 0
    while j < dim:
        factor = diagonal(basis, square, dim, j)
        shift = splat(0.0) if square else load_n(start + j, dim - j)
        for i in range(n):
            code = read_fields(packed + i * size, size, j * bits, bits) & own
            if gray:
                code ^= code >> 1
                code ^= code >> 2
                code ^= code >> 4
                code ^= code >> 8
                if bits > 16:
                    code ^= code >> 16
                    code ^= code >> 32
            store_n(x + i * dim + j, (as_doubles(code | as_words(whole)) - whole) * factor + shift,
                    dim - j)
        j += LANES
    if square:
        turn(x, n, dim, basis)
        j = 0
        while j < dim:
            shift = load_n(start + j, dim - j)
            for i in range(n):
                store_n(x + i * dim + j, load_n(x + i * dim + j, dim - j) + shift, dim - j)
            j += LANES
    return out


cdef void pack(const uint64_t *codes, Py_ssize_t n, Py_ssize_t dim, int bits,
               uint64_t *packed) noexcept nogil:
    cdef Py_ssize_t _i, j
    cdef uint64_t pending
    cdef int used
    for _i in range(n):
        pending, used = 0, 0
        for j in range(dim):
            pending |= codes[j] << used
            used += bits
            if used >= 64:
                packed[0] = pending
                packed += 1
                used -= 64
                pending = codes[j] >> (bits - used)
        if used:
            packed[0] = pending
            packed += 1
        codes += dim


def encode(ndarray points, int bits, bint gray, ndarray origin, ndarray inverse, ndarray out):
    """Fills `out` with the chromosomes whose levels are nearest `(points - origin) @ inverse`."""
    cdef Py_ssize_t n = rows(points), dim = columns(points), size = words_for(dim, bits), i, j
    cdef const double *x = doubles(points, n * dim)
    cdef const double *start = doubles(origin, dim)
    cdef bint square
    cdef const double *basis = read_axes(inverse, dim, &square)
    cdef uint64_t *packed = words(out, n * size)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, n * dim + LANES)
    cdef double *levels = <double *> cnp.PyArray_DATA(memory)
    cdef uint64_t own = (ONE << bits) - 1
    cdef vec whole = splat(WHOLE), top = splat(<double> own), factor, shift
    cdef uvec code
    j = 0
    while j < dim:
        factor, shift = diagonal(basis, square, dim, j), load_n(start + j, dim - j)
        for i in range(n):
            store_n(levels + i * dim + j, (load_n(x + i * dim + j, dim - j) - shift) * factor,
                    dim - j)
        j += LANES
    if square:
        turn(levels, n, dim, basis)
    store(levels + n * dim, splat(0.0))
    j = 0
    while j < n * dim:
        code = as_words(vclip(load(levels + j), splat(0.0), top) + whole) & own
        store_words(<uint64_t *> levels + j, code ^ code >> 1 if gray else code)
        j += LANES
    pack(<uint64_t *> levels, n, dim, bits, packed)
    return out


def probe(Random random not None, ndarray points, ndarray parents, ndarray steps, ndarray axes,
          ndarray out):
    """Fills `out` with `points[parents] + steps[parents] * (z @ axes)`, for standard normal `z`."""
    cdef Py_ssize_t n = rows(out), dim = columns(out), known = rows(points), i, j
    cdef const double *start = doubles(points, known * dim)
    cdef const Py_ssize_t *parent = indices_below(parents, n, known)
    cdef const double *step = doubles(steps, known)
    cdef bint square
    cdef const double *basis = read_axes(axes, dim, &square)
    cdef double *x = doubles(out, n * dim)
    cdef vec factor
    random.fill_normal(x, n * dim)
    if square:
        turn(x, n, dim, basis)
    j = 0
    while j < dim:
        factor = diagonal(basis, square, dim, j)
        for i in range(n):
            store_n(x + i * dim + j, load_n(start + parent[i] * dim + j, dim - j)
                    + load_n(x + i * dim + j, dim - j) * factor * step[parent[i]], dim - j)
        j += LANES
    return out


def cross(Random random not None, ndarray genes, ndarray parents, ndarray rates, Py_ssize_t dim,
          int bits, bint one_point, ndarray out):
    """Copies each parent to a row of `out`, and at its rate crosses it with the next parent.

    The mate gives each variable with probability 1/2 or, with `one_point`, all loci on one side of
    a random cut. `rates` has an entry for each row of `genes`.
    """
    cdef Py_ssize_t size = words_for(dim, bits), known = rows(genes), n = rows(out), i, w, cut
    cdef const uint64_t *old = words(genes, known * size)
    cdef const Py_ssize_t *parent = indices_below(parents, n, known)
    cdef const double *rate = doubles(rates, known)
    cdef uint64_t *child = words(out, n * size)
    cdef ndarray memory = new_array(cnp.NPY_UINT64, (n + 1) * size)
    cdef uint64_t *starts = <uint64_t *> cnp.PyArray_DATA(memory)  # each variable's first locus
    cdef uint64_t *coins = starts + size
    cdef const uint64_t *own
    cdef const uint64_t *mate
    cdef uint64_t given, chosen, spill, side
    memset(starts, 0, size * sizeof(uint64_t))
    for i in range(dim):
        starts[i * bits >> 6] |= ONE << (i * bits & 63)
    if not one_point:
        random.fill_words(coins, n * size)
    for i in range(n):
        own = old + parent[i] * size
        mate = old + parent[i + 1 if i + 1 < n else 0] * size
        mate = mate if uniform(random) < rate[parent[i]] else own
        if one_point:
            cut, side = 1 + below(random, max(dim * bits - 1, 1)), -(word(random) & 1)
            for w in range(size):
                given = 0 if w < cut >> 6 else ALL << (cut & 63) if w == cut >> 6 else ALL
                child[w] = own[w] ^ (own[w] ^ mate[w]) & (given ^ side)
        else:
            spill = 0
            for w in range(size):  # times 2^bits - 1, a variable's first locus fills all of them
                chosen = coins[i * size + w] & starts[w]
                given = (chosen << bits) - chosen | spill
                spill = (chosen >> 64 - bits) - (chosen << bits < chosen)
                child[w] = own[w] ^ (own[w] ^ mate[w]) & given
        child += size
    return out


cdef inline void flip(Random random, const uint64_t *parent, uint64_t *child, Py_ssize_t length,
                      double scale) noexcept nogil:
    cdef Py_ssize_t locus = gap(random, scale), w
    cdef uint64_t changed = 0
    while locus < length:
        child[locus >> 6] ^= ONE << (locus & 63)
        locus += 1 + gap(random, scale)
    for w in range((length + 63) >> 6):
        changed |= child[w] ^ parent[w]
    if not changed:
        locus = below(random, length)
        child[locus >> 6] ^= ONE << (locus & 63)


cdef inline vec gap_scale(vec rate) noexcept nogil:
    return splat(-1.0) / vlog(1.0 - rate)


def mutate(Random random not None, ndarray genes, ndarray parents, ndarray rates, Py_ssize_t length,
           ndarray children):
    """Flips each of the `length` loci of each child at its parent's rate, in place.

    A child that is still a copy of its parent, a row of `genes`, gets one random flip.
    """
    cdef Py_ssize_t size = words_for(length, 1), known = rows(genes), n = rows(children), i = 0
    cdef const uint64_t *old = words(genes, known * size)
    cdef const Py_ssize_t *parent = indices_below(parents, n, known)
    cdef const double *rate = doubles(rates, known)
    cdef uint64_t *child = words(children, n * size)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, known + LANES)
    cdef double *scales = <double *> cnp.PyArray_DATA(memory)
    while i < known:
        store(scales + i, gap_scale(load_n(rate + i, known - i)))
        i += LANES
    for i in range(n):
        flip(random, old + parent[i] * size, child + i * size, length, scales[parent[i]])
    return children


def hypermutate(Random random not None, ndarray genes, ndarray parents, double rate,
                Py_ssize_t length, ndarray out):
    """Fills `out` with clones of `genes[parents]`, mutated as by `mutate`, at one rate."""
    cdef Py_ssize_t size = words_for(length, 1), known = rows(genes), n = rows(out), i, w
    cdef const uint64_t *old = words(genes, known * size)
    cdef const Py_ssize_t *parent = indices_below(parents, n, known)
    cdef uint64_t *clone = words(out, n * size)
    cdef double scale = lane(gap_scale(splat(rate)), 0)
    for i in range(n):
        for w in range(size):
            clone[i * size + w] = old[parent[i] * size + w]
    for i in range(n):
        flip(random, old + parent[i] * size, clone + i * size, length, scale)
    return out


def concentration(ndarray genes, Py_ssize_t length):
    """The share of the `length` loci at which two different rows agree, averaged over all pairs.

    A locus with k ones among n rows differs in k (n - k) pairs, so no pair is ever compared.
    """
    cdef Py_ssize_t size = words_for(length, 1), n = rows(genes), i, w, first, bit, k
    cdef const double *packed = <const double *> words(genes, n * size)
    cdef uint64_t each = 0x0101010101010101
    cdef uvec tallies[8]  # byte k of tallies[bit] counts locus 8 k + bit
    cdef uvec row
    cdef double ones[64 * LANES]
    cdef vec total = splat(0.0), count
    if n < 2:
        return 1.0
    w = 0
    while w < size:
        memset(ones, 0, sizeof(ones))
        first = 0
        while first < n:
            memset(tallies, 0, sizeof(tallies))
            for i in range(first, min(first + 255, n)):
                row = as_words(load_n(packed + i * size + w, size - w))
                for bit in range(8):
                    tallies[bit] += row >> bit & each
            for k in range(64):
                count = as_doubles(tallies[k & 7] >> (k & 56) & 255 | as_words(splat(WHOLE)))
                store(ones + k * LANES, load(ones + k * LANES) + (count - WHOLE))
            first += 255
        for k in range(64):
            count = load(ones + k * LANES)
            total = total + count * (<double> n - count)
        w += LANES
    return 1 - sum_lanes(total) / (0.5 * n * (n - 1.0) * length)
