# Checked access to NumPy arrays. A typed memoryview costs about as much to acquire as a small
# kernel takes to run, so kernels take `ndarray` and turn it into a pointer here. The array must be
# contiguous, and have that type and `size` elements.

from libc.stdint cimport uint8_t, uint64_t

from .numpy_api cimport ndarray


cdef extern from "arrays.h":
    void *checked(ndarray array, int kind, Py_ssize_t size) except NULL
    double *doubles(ndarray array, Py_ssize_t size) except NULL
    Py_ssize_t *indices(ndarray array, Py_ssize_t size) except NULL
    uint64_t *words(ndarray array, Py_ssize_t size) except NULL
    uint8_t *octets(ndarray array, Py_ssize_t size) except NULL
    uint8_t *flags(ndarray array, Py_ssize_t size) except NULL
    # Indices that are safe to use on `end` rows.
    Py_ssize_t *indices_below(ndarray array, Py_ssize_t size, Py_ssize_t end) except NULL

    Py_ssize_t extent(ndarray array, int axis) except -1
    Py_ssize_t rows(ndarray array) except -1
    Py_ssize_t columns(ndarray array) except -1
    ndarray new_array(int kind, Py_ssize_t size)
