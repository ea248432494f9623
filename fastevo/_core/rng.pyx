"""Random numbers in vector blocks: eight interleaved xoshiro256++ streams (Blackman and Vigna)."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .arrays cimport doubles, indices, new_array, words
from .numpy_api cimport ndarray
from .simd cimport (
    LANES, as_doubles, as_words, load, load_words, log_normal_range, splat, splat_words, store,
    store_n, store_words, uvec, vabs, vcospi, vec, vsinpi, vsqrt,
)

cnp.import_array()

SEED_WORDS = 4 * STREAMS


cdef inline uvec rotate(uvec x, int k) noexcept nogil:
    return (x << k) | (x >> (64 - k))


cdef inline void advance(uint64_t *state, uint64_t *out, Py_ssize_t steps, int shift,
                         uvec put) noexcept nogil:
    """Writes `steps` words of each stream, each as `word >> shift | put`."""
    cdef uvec a, b, c, d, carry
    cdef Py_ssize_t step, part, at
    for part in range(STREAMS // LANES):
        at = part * LANES
        a = load_words(state + at)
        b = load_words(state + at + STREAMS)
        c = load_words(state + at + 2 * STREAMS)
        d = load_words(state + at + 3 * STREAMS)
        for step in range(steps):
            store_words(out + step * STREAMS + at, (rotate(a + d, 23) + a) >> shift | put)
            carry = b << 17
            c = c ^ a
            d = d ^ b
            b = b ^ c
            a = a ^ d
            c = c ^ carry
            d = rotate(d, 45)
        store_words(state + at, a)
        store_words(state + at + STREAMS, b)
        store_words(state + at + 2 * STREAMS, c)
        store_words(state + at + 3 * STREAMS, d)


cdef inline void draw_one_to_two(uint64_t *state, double *out) noexcept nogil:
    """Writes two steps of each stream as doubles within [1, 2)."""
    advance(state, <uint64_t *> out, 2, 12, as_words(splat(1.0)))


@cython.final
cdef class Random:
    """The source of every random number of a run. `seed` is `SEED_WORDS` random 64-bit words."""

    def __cinit__(self, ndarray seed, /):
        memcpy(self.state, words(seed, 4 * STREAMS), sizeof(self.state))
        cdef int k
        for k in range(STREAMS):
            self.state[k] |= 1  # a stream of zeros would stay zero

    cdef void fill_words(self, uint64_t *out, Py_ssize_t n) noexcept nogil:
        cdef uint64_t last[STREAMS]
        cdef Py_ssize_t whole = n // STREAMS, rest = n % STREAMS
        advance(self.state, out, whole, 0, splat_words(0))
        if rest:
            advance(self.state, last, 1, 0, splat_words(0))
            memcpy(out + n - rest, last, rest * sizeof(uint64_t))

    cdef void fill_uniform(self, double *out, Py_ssize_t n) noexcept nogil:
        """Within [0, 1)."""
        cdef Py_ssize_t i = 0
        cdef uvec one = as_words(splat(1.0))
        self.fill_words(<uint64_t *> out, n)
        while i + LANES <= n:
            store(out + i, as_doubles(as_words(load(out + i)) >> 12 | one) - 1.0)
            i += LANES
        while i < n:
            out[i] = <long long> ((<uint64_t *> out)[i] >> 12) * (1.0 / 4503599627370496.0)
            i += 1

    cdef void fill_normal(self, double *out, Py_ssize_t n) noexcept nogil:
        """By the Box-Muller transform, which has no branch to break the vectors up."""
        cdef double drawn[2 * STREAMS]
        cdef vec radius, angle
        cdef Py_ssize_t i = 0, part, at
        while i < n:
            draw_one_to_two(self.state, drawn)
            for part in range(STREAMS // LANES):
                at = part * LANES
                radius = vsqrt(-2.0 * log_normal_range(2.0 - load(drawn + at)))
                angle = 2.0 * load(drawn + STREAMS + at) - 3.0
                if i + at < n:
                    store_n(out + i + at, radius * vcospi(angle), n - i - at)
                at += STREAMS
                if i + at < n:
                    store_n(out + i + at, radius * vsinpi(angle), n - i - at)
            i += 2 * STREAMS

    cdef void fill_exponential(self, double *out, Py_ssize_t n) noexcept nogil:
        cdef double drawn[2 * STREAMS]
        cdef Py_ssize_t i = 0, at
        while i < n:
            at = i % (2 * STREAMS)
            if at == 0:
                draw_one_to_two(self.state, drawn)
            store_n(out + i, vabs(log_normal_range(2.0 - load(drawn + at))), n - i)
            i += LANES

    def random(self):
        """One number within [0, 1)."""
        return uniform(self)

    def integer(self, Py_ssize_t n, /):
        """One integer within [0, n)."""
        if n < 1:
            raise ValueError("there is no integer to draw")
        return below(self, n)

    def words(self, ndarray out not None, /):
        """Fills `out` with random bits, and returns it."""
        cdef Py_ssize_t n = cnp.PyArray_SIZE(out)
        self.fill_words(words(out, n), n)
        return out

    def uniform(self, ndarray out not None, /):
        """Fills `out` with numbers within [0, 1), and returns it."""
        cdef Py_ssize_t n = cnp.PyArray_SIZE(out)
        self.fill_uniform(doubles(out, n), n)
        return out

    def normal(self, ndarray out not None, /):
        """Fills `out` with standard normal numbers, and returns it."""
        cdef Py_ssize_t n = cnp.PyArray_SIZE(out)
        self.fill_normal(doubles(out, n), n)
        return out

    def exponential(self, ndarray out not None, /):
        """Fills `out` with exponential numbers of mean 1, and returns it."""
        cdef Py_ssize_t n = cnp.PyArray_SIZE(out)
        self.fill_exponential(doubles(out, n), n)
        return out

    def permutation(self, Py_ssize_t n, /):
        """The integers below `n` in random order."""
        cdef ndarray out = new_array(cnp.NPY_INTP, n)
        cdef Py_ssize_t *order = indices(out, n)
        cdef Py_ssize_t i, j
        for i in range(n):
            j = below(self, i + 1)
            order[i] = i
            order[i], order[j] = order[j], order[i]
        return out
