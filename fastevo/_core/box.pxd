from .numpy_api cimport ndarray
from .simd cimport any_lane, less, less_equal, vclip, vec, where


cdef inline vec reflected(vec x, vec low, vec high) noexcept nogil:
    """Mirrors `x` at the bound that it crossed. What is still outside stops at the other bound."""
    if not any_lane(~(less_equal(low, x) & less_equal(x, high))):
        return x
    x = where(less(x, low), low + (low - x), where(less(high, x), high - (x - high), x))
    return vclip(x, low, high)


cdef int confine(ndarray points, ndarray low, ndarray high, bint mirror) except -1
