from libc.stdint cimport uint8_t, uint16_t

from .numpy_api cimport ndarray


cdef enum:
    DRAWS = 1024  # the length of an alphabet, in which a symbol recurs as often as it is likely


cdef struct Shape:
    Py_ssize_t genes, dim, head, homeotic_head, constants
    Py_ssize_t gene_length, homeotic_length, normal_loci, length
    bint has_unary
    uint16_t *loci  # where each one's alphabet starts in `alphabets`
    uint8_t *alphabets


cdef class Layout:
    cdef Shape shape
    cdef ndarray loci, alphabets, allowed


cdef class Cells:
    cdef readonly Layout layout
    cdef readonly Py_ssize_t capacity, size
    cdef readonly ndarray symbols, offsets
    cdef uint8_t *first_symbol
    cdef double *first_offset
    cdef Py_ssize_t offset_stride  # 0 where all share their offsets

    cdef uint8_t *open(self, Py_ssize_t size) except NULL
