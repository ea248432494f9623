# What the kernels use of NumPy's C API. NumPy's own declarations make every module import and check
# sixteen types, which takes a fifth of the time to compile a small one.

cdef extern from "numpy/ndarrayobject.h":
    ctypedef class numpy.ndarray [object PyArrayObject, check_size ignore]:
        pass

    ctypedef Py_ssize_t npy_intp
    enum: NPY_BOOL, NPY_UINT8, NPY_UINT64, NPY_INTP, NPY_FLOAT64, NPY_ARRAY_IN_ARRAY

    int import_array "_import_array"() except -1

    void *PyArray_DATA(ndarray) nogil
    int PyArray_NDIM(ndarray) nogil
    npy_intp PyArray_DIM(ndarray, int axis) nogil
    npy_intp PyArray_SIZE(ndarray)
    npy_intp PyArray_ITEMSIZE(ndarray)
    int PyArray_TYPE(ndarray) nogil
    bint PyArray_ISCARRAY(ndarray) nogil
    bint PyArray_ISCARRAY_RO(ndarray) nogil
    bint PyTypeNum_ISNUMBER(int kind) nogil

    ndarray PyArray_EMPTY(int ndim, npy_intp *shape, int kind, int fortran)
    ndarray PyArray_GETCONTIGUOUS(ndarray)
    object PyArray_Arange(double start, double stop, double step, int kind)
    object PyArray_FROM_OTF(object, int kind, int requirements)
    int PyArray_FillWithScalar(ndarray, object) except -1
