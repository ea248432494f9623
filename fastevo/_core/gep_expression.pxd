from libc.stdint cimport uint8_t, uint32_t
from numpy cimport ndarray


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(unsigned long long bits)


cdef enum:
    DRAWS = 1024  # the length of an alphabet, in which a symbol recurs as often as it is likely


cdef struct Locus:
    uint32_t gene
    uint32_t alphabet  # where it starts in `alphabets`


cdef struct Shape:
    Py_ssize_t genes, dim, head, homeotic_head, constants, gene_length, homeotic_length, length
    bint has_unary
    Locus *loci
    uint8_t *alphabets
    # A chromosome's record: its values, then its offsets, symbols and stale marks. In bytes:
    Py_ssize_t to_offsets, to_symbols, to_stale, stride


cdef class Layout:
    cdef Shape shape
    cdef ndarray loci, alphabets, allowed


cdef class Cells:
    cdef readonly Layout layout
    cdef readonly Py_ssize_t capacity, size
    cdef readonly ndarray symbols, stale, values, offsets
    cdef ndarray records

    cdef uint8_t *open(self, Py_ssize_t size) except NULL
