"""Chromosomes of bits, packed into 64-bit words, a row each.

Locus `k` is bit `k % 64` of word `k // 64`. Variable `j` owns the `bits` loci from `j * bits` on,
least significant first, and the loci after the last variable are 0.

A variable's loci spell a whole number, its level, in plain binary or in Gray code. A point is
`origin + levels @ axes`, where `axes` is a square matrix or, for short, a diagonal.
"""

from libc.math cimport log1p
from libc.stdint cimport uint16_t, uint64_t
from libc.string cimport memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, indices_below, new_array, rows, words
from .matmul cimport affine, matmul
from .numpy_api cimport ndarray
from .rng cimport Random, below, exponential, uniform, word
from .simd cimport (
    LANES, as_doubles, as_words, load, load_n, load_words, splat, splat_words, store, store_n,
    store_words, sum_lanes, uvec, vclip, vec, vlog, vmin,
)

cdef extern from "bits.h" nogil:
    uvec read_fields(const uint64_t *row, Py_ssize_t size, Py_ssize_t start, int bits)
    bint any_bit(uvec words)

cnp.import_array()

cdef enum:
    MOST_BITS = 52
    GAPS = 64  # between flips, drawn at a time
    ROWS = 16  # how many go through all passes together, so that they stay in the cache

cdef uint64_t ONE = 1, ALL = ~(<uint64_t> 0)
cdef double CERTAIN = 1e3  # a hazard that no exponential wait exceeds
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
    """The factors for columns `j` onward. Square axes take a pass of their own."""
    return splat(1.0) if square else load_n(axes + j, dim - j)


cdef inline double *start_of(ndarray memory) noexcept:
    return <double *> cnp.PyArray_DATA(memory)


cdef inline uvec read_words(const uint64_t *row, Py_ssize_t count) noexcept nogil:
    return as_words(load_n(<const double *> row, count))


cdef inline uvec from_gray(uvec code, int bits) noexcept nogil:
    code ^= code >> 1
    code ^= code >> 2
    code ^= code >> 4
    code ^= code >> 8
    if bits > 16:
        code ^= code >> 16
        code ^= code >> 32
    return code


def decode(ndarray genes, int bits, bint gray, ndarray origin, ndarray axes, ndarray out, /):
    """Fills the rows of `out` with the chromosomes' points, and returns it."""
    cdef Py_ssize_t n = rows(out), dim = columns(out), size = words_for(dim, bits), count, i, j
    cdef const uint64_t *packed = words(genes, n * size)
    cdef const double *start = doubles(origin, dim)
    cdef bint square
    cdef const double *basis = read_axes(axes, dim, &square)
    cdef double *x = doubles(out, n * dim)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, ROWS * dim) if square else None
    cdef double *levels
    cdef uint64_t own = (ONE << bits) - 1
    cdef vec whole = splat(WHOLE), factor, shift, level
    cdef uvec code
    while n > 0:
        count, levels, j = min(n, ROWS), start_of(memory) if square else x, 0
        while j < dim:
            factor = diagonal(basis, square, dim, j)
            shift = splat(0.0) if square else load_n(start + j, dim - j)
            for i in range(count):
                code = read_fields(packed + i * size, size, j * bits, bits) & own
                code = from_gray(code, bits) if gray else code
                level = as_doubles(code | as_words(whole)) - whole
                store_n(levels + i * dim + j, level * factor + shift, dim - j)
            j += LANES
        if square:
            affine(levels, dim, 1, basis, count, dim, dim, start, x, dim)
        n, packed, x = n - count, packed + count * size, x + count * dim
    return out


cdef void pack(const uint64_t *codes, Py_ssize_t n, Py_ssize_t dim, int bits,
               uint64_t *packed) noexcept nogil:
    cdef Py_ssize_t i, _i, j
    cdef uint64_t pending
    cdef int used
    cdef Py_ssize_t size = (dim * bits + 63) // 64
    if bits == 16:  # the default for many variables, in a loop that the compiler vectorises
        for i in range(n):
            packed[(i + 1) * size - 1] = 0
            for j in range(dim):
                (<uint16_t *> (packed + i * size))[j] = <uint16_t> codes[i * dim + j]
        return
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


def encode(ndarray points, int bits, bint gray, ndarray origin, ndarray inverse, ndarray out, /):
    """Fills `out` with the chromosomes whose levels are nearest `(points - origin) @ inverse`."""
    cdef Py_ssize_t n = rows(points), dim = columns(points), size = words_for(dim, bits)
    cdef const double *x = doubles(points, n * dim)
    cdef const double *start = doubles(origin, dim)
    cdef bint square
    cdef const double *basis = read_axes(inverse, dim, &square)
    cdef uint64_t *packed = words(out, n * size)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, (1 + square) * ROWS * dim + LANES)
    cdef double *offsets = start_of(memory)
    cdef double *levels = offsets + square * ROWS * dim
    cdef uint64_t own = (ONE << bits) - 1
    cdef vec whole = splat(WHOLE), top = splat(<double> own), factor, shift
    cdef uvec code
    cdef Py_ssize_t count, i, j
    while n > 0:
        count, j = min(n, ROWS), 0
        while j < dim:
            factor, shift = diagonal(basis, square, dim, j), load_n(start + j, dim - j)
            for i in range(count):
                store_n(offsets + i * dim + j, (load_n(x + i * dim + j, dim - j) - shift) * factor,
                        dim - j)
            j += LANES
        if square:
            matmul(offsets, dim, 1, basis, count, dim, dim, levels, dim)
        store(levels + count * dim, splat(0.0))
        j = 0
        while j < count * dim:
            code = as_words(vclip(load(levels + j), splat(0.0), top) + whole) & own
            store_words(<uint64_t *> levels + j, code ^ code >> 1 if gray else code)
            j += LANES
        pack(<uint64_t *> levels, count, dim, bits, packed)
        n, packed, x = n - count, packed + count * size, x + count * dim
    return out


def probe(Random random not None, ndarray points, ndarray parents, ndarray steps, ndarray axes,
          ndarray out, /):
    """Fills `out` with `points[parents] + steps[parents] * (z @ axes)`, for standard normal `z`."""
    cdef Py_ssize_t n = rows(out), dim = columns(out), known = rows(points), i, j
    cdef const double *start = doubles(points, known * dim)
    cdef const Py_ssize_t *parent = indices_below(parents, n, known)
    cdef const double *step = doubles(steps, known)
    cdef bint square
    cdef const double *basis = read_axes(axes, dim, &square)
    cdef double *x = doubles(out, n * dim)
    cdef vec factor
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, n * dim) if square else out
    random.fill_normal(start_of(memory), n * dim)
    if square:
        matmul(start_of(memory), dim, 1, basis, n, dim, dim, x, dim)
    j = 0
    while j < dim:
        factor = diagonal(basis, square, dim, j)
        for i in range(n):
            store_n(x + i * dim + j, load_n(start + parent[i] * dim + j, dim - j)
                    + load_n(x + i * dim + j, dim - j) * factor * step[parent[i]], dim - j)
        j += LANES
    return out


cdef inline uint64_t loci_from(Py_ssize_t cut, Py_ssize_t w) noexcept nogil:
    """The loci of word `w` from locus `cut` on."""
    return 0 if w < cut >> 6 else ALL << (cut & 63) if w == cut >> 6 else ALL


cdef inline uvec variables(const uint64_t *coins, const uint64_t *starts, int bits) noexcept nogil:
    """The loci of each variable whose first locus, as marked in `starts`, is set in `coins`.

    Times 2^bits - 1, a first locus fills all of its variable's. A variable that began in the word
    before takes the loci below the place at which its next would begin.
    """
    cdef uvec chosen = load_words(coins) & load_words(starts)
    cdef uvec carried = ((load_words(coins - 1) & load_words(starts - 1)) >> 64 - bits) - ONE
    return (chosen << bits) - chosen | carried + (carried >> 63)


def cross(Random random not None, ndarray genes, ndarray parents, ndarray rates, Py_ssize_t dim,
          int bits, bint one_point, ndarray out, /):
    """Copies each parent to a row of `out`, and at its rate crosses it with the next parent.

    The mate gives each variable with probability 1/2 or, with `one_point`, all loci on one side of
    a random cut. `rates` has an entry for each row of `genes`.
    """
    cdef Py_ssize_t size = words_for(dim, bits), known = rows(genes), n = rows(out), i, w, cut
    cdef const uint64_t *old = words(genes, known * size)
    cdef const Py_ssize_t *parent = indices_below(parents, n, known)
    cdef const double *rate = doubles(rates, known)
    cdef uint64_t *child = words(out, n * size)
    # Both rows of words follow a word of zeros, and have room to read a vector past their end.
    cdef Py_ssize_t room = 1 + size + LANES, mate
    cdef ndarray memory = new_array(cnp.NPY_UINT64, 2 * room + n * size)
    cdef uint64_t *starts = <uint64_t *> start_of(memory) + 1  # each variable's first locus
    cdef uint64_t *coins = starts + room
    cdef const uint64_t *own
    cdef uint64_t side
    cdef uvec given, kept
    memset(starts - 1, 0, (2 * room + n * size) * sizeof(uint64_t))
    for i in range(dim):
        starts[i * bits >> 6] |= ONE << (i * bits & 63)
    if not one_point:
        random.fill_words(coins, n * size)
    for i in range(n):
        own, mate = old + parent[i] * size, parent[i + 1 if i + 1 < n else 0] - parent[i]
        mate = size * (mate & -<Py_ssize_t> (uniform(random) < rate[parent[i]]))  # words from `own`
        if one_point:
            cut, side = 1 + below(random, max(dim * bits - 1, 1)), -(word(random) & 1)
            for w in range(size):
                child[w] = own[w] ^ (own[w] ^ own[mate + w]) & (loci_from(cut, w) ^ side)
        else:
            w = 0
            while w < size:
                given, kept = variables(coins + w, starts + w, bits), read_words(own + w, size - w)
                kept ^= (kept ^ read_words(own + mate + w, size - w)) & given
                store_n(<double *> child + w, as_doubles(kept), size - w)
                w += LANES
        child, coins = child + size, coins + size
    return out


cdef void flip_rows(Random random, uint64_t *child, Py_ssize_t n, Py_ssize_t length,
                    double rate) noexcept nogil:
    """Flips each locus with probability `rate`, by drawing the gaps between those that flip.

    It takes all rows as one chromosome, and then clears the loci after each row's last variable.
    """
    cdef Py_ssize_t size = (length + 63) >> 6, count = 64 * n * size, locus = -1, i
    cdef double scale = -1 / log1p(-rate)
    cdef double gaps[GAPS]
    while rate > 0 and locus < count:
        random.fill_exponential(gaps, GAPS)
        for i in range(GAPS // LANES):
            store(gaps + i * LANES, vmin(load(gaps + i * LANES) * scale, splat(count)))
        for i in range(GAPS):
            locus += 1 + <Py_ssize_t> gaps[i]
            if locus >= count:
                break
            child[locus >> 6] ^= ONE << (locus & 63)
    for i in range(n):
        child[(i + 1) * size - 1] &= ALL >> (-length & 63)


cdef void flip_by_parent(Random random, uint64_t *child, Py_ssize_t n, Py_ssize_t length,
                         const Py_ssize_t *parent, const double *hazard) noexcept nogil:
    """Flips each locus with probability `1 - exp(-hazard)`, by its parent's entry.

    An exponential wait has no memory, so what one row leaves of it serves the next.
    """
    cdef Py_ssize_t size = (length + 63) >> 6, i, locus
    cdef double wait = exponential(random), each
    for i in range(n):
        each, locus = hazard[parent[i]], 0
        while wait < each * (length - locus):
            locus = min(locus + <Py_ssize_t> (wait / each), length - 1)
            child[i * size + (locus >> 6)] ^= ONE << (locus & 63)
            locus, wait = locus + 1, exponential(random)
        wait -= each * (length - locus)


cdef void change_copies(Random random, const uint64_t *old, const Py_ssize_t *parent,
                        uint64_t *child, Py_ssize_t n, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t size = (length + 63) >> 6, i, w, locus
    cdef uvec changed
    cdef bint copy
    for i in range(n):
        changed, w = splat_words(0), 0
        while w < size:
            changed |= (read_words(child + w, size - w)
                        ^ read_words(old + parent[i] * size + w, size - w))
            w += LANES
        copy, locus = not any_bit(changed), below(random, length)  # a branch would be mispredicted
        child[locus >> 6] ^= <uint64_t> copy << (locus & 63)
        child += size


def mutate(Random random not None, ndarray genes, ndarray parents, ndarray rates, Py_ssize_t length,
           ndarray children, /):
    """Flips each of the `length` loci of each child at its parent's rate, in place.

    A child that is still a copy of its parent, a row of `genes`, gets one random flip.
    """
    cdef Py_ssize_t size = words_for(length, 1), known = rows(genes), n = rows(children), i
    cdef const uint64_t *old = words(genes, known * size)
    cdef const Py_ssize_t *parent = indices_below(parents, n, known)
    cdef const double *rate = doubles(rates, known)
    cdef uint64_t *child = words(children, n * size)
    # Most parents have the least rate, p, so all children get that at once. Flipping again at the
    # rate q makes it p + q (1 - 2 p), which can reach any rate up to 1 - p.
    cdef double p = 1, most = 0
    for i in range(known):
        p, most = min(rate[i], p), max(rate[i], most)
    p = p if p + most < 1 else 0
    flip_rows(random, child, n, length, p)
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, known)
    cdef double *hazard = start_of(memory)
    cdef vec q
    i = 0
    while i < known:
        q = (load_n(rate + i, known - i) - p) * (1 / (1 - 2 * p))
        store_n(hazard + i, vmin(-vlog(1.0 - q), splat(CERTAIN)), known - i)
        i += LANES
    flip_by_parent(random, child, n, length, parent, hazard)
    change_copies(random, old, parent, child, n, length)
    return children


def hypermutate(Random random not None, ndarray genes, ndarray parents, double rate,
                Py_ssize_t length, ndarray out, /):
    """Fills `out` with clones of `genes[parents]`, mutated as by `mutate`, at one rate."""
    cdef Py_ssize_t size = words_for(length, 1), known = rows(genes), n = rows(out), i, w = 0
    cdef const uint64_t *old = words(genes, known * size)
    cdef const Py_ssize_t *parent = indices_below(parents, n, known)
    cdef uint64_t *clone = words(out, n * size)
    while w < size:
        for i in range(n):
            store_n(<double *> clone + i * size + w,
                    as_doubles(read_words(old + parent[i] * size + w, size - w)), size - w)
        w += LANES
    flip_rows(random, clone, n, length, rate)
    change_copies(random, old, parent, clone, n, length)
    return out


def concentration(ndarray genes, Py_ssize_t length, /):
    """The share of the `length` loci at which two different rows agree, averaged over all pairs.

    A locus with k ones among n rows differs in k (n - k) pairs, so no pair is ever compared.
    """
    cdef Py_ssize_t size = words_for(length, 1), n = rows(genes), i, w, first, bit, k
    cdef const uint64_t *packed = words(genes, n * size)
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
            for i in range(first, min(first + 255, n)):  # as many as a byte can count
                row = read_words(packed + i * size + w, size - w)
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
