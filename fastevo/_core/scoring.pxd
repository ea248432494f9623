cdef extern from *:
    """
    #define FASTEVO_INFEASIBLE 0x1p1002
    """
    # The scores of infeasible and failed points start here.
    const double INFEASIBLE "FASTEVO_INFEASIBLE"
