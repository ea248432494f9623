from .numpy_api cimport ndarray


cdef extern from *:
    """
    #define FASTEVO_INFEASIBLE 0x1p1002
    """
    # The scores of infeasible and failed points start here.
    const double INFEASIBLE "FASTEVO_INFEASIBLE"

cdef Py_ssize_t score_rows(ndarray values, ndarray violation, double sign, ndarray out) except -1
