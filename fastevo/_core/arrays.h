/* The checks behind arrays.pxd. In C, they add a call to each kernel and little to its build. */
#ifndef FASTEVO_ARRAYS_H
#define FASTEVO_ARRAYS_H

#include <Python.h>
#include <numpy/ndarrayobject.h>

#define CHECK static __attribute__((noinline, unused))

CHECK void *checked(PyArrayObject *array, int kind, Py_ssize_t size) {
    if ((PyObject *)array == Py_None || !PyArray_ISCARRAY_RO(array)
        || (PyArray_TYPE(array) != kind && !PyArray_EquivTypenums(PyArray_TYPE(array), kind))) {
        PyArray_Descr *wanted = PyArray_DescrFromType(kind);
        PyErr_Format(PyExc_TypeError, "a kernel needs a contiguous %S array", wanted);
        Py_DecRef((PyObject *)wanted);
        return NULL;
    }
    Py_ssize_t found = 1;
    for (int axis = 0; axis < PyArray_NDIM(array); axis++) found *= PyArray_DIM(array, axis);
    if (found == size) return PyArray_DATA(array);
    return PyErr_Format(PyExc_ValueError, "a kernel needs an array of %zd elements, not %zd", size,
                        found);
}

CHECK Py_ssize_t *indices_below(PyArrayObject *array, Py_ssize_t size, Py_ssize_t end) {
    Py_ssize_t *index = checked(array, NPY_INTP, size), signs = 0;
    if (index == NULL) return NULL;
    for (Py_ssize_t i = 0; i < size; i++) signs |= index[i] | (Py_ssize_t)(end - 1 - (size_t)index[i]);
    if (signs >= 0) return index;
    PyErr_Format(PyExc_IndexError, "a kernel got an index outside its %zd rows", end);
    return NULL;
}

CHECK Py_ssize_t extent(PyArrayObject *array, int axis) {
    if ((PyObject *)array != Py_None && axis < PyArray_NDIM(array)) return PyArray_DIM(array, axis);
    PyErr_Format(PyExc_ValueError, "a kernel needs an array of at least %d dimensions", axis + 1);
    return -1;
}

CHECK PyArrayObject *new_array(int kind, npy_intp size) {
    return (PyArrayObject *)PyArray_SimpleNew(1, &size, kind);
}

#define doubles(array, size) ((double *)checked(array, NPY_FLOAT64, size))
#define indices(array, size) ((Py_ssize_t *)checked(array, NPY_INTP, size))
#define words(array, size) ((uint64_t *)checked(array, NPY_UINT64, size))
#define octets(array, size) ((uint8_t *)checked(array, NPY_UINT8, size))
#define flags(array, size) ((uint8_t *)checked(array, NPY_BOOL, size))
#define rows(array) extent(array, 0)
#define columns(array) extent(array, 1)

#endif
