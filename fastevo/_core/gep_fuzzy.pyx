"""Mamdani inference over five fuzzy sets, and the measure of diversity that feeds it."""

cimport cython
from libc.math cimport fabs

from . cimport numpy_api as cnp
from .arrays cimport doubles, rows
from .numpy_api cimport ndarray

cnp.import_array()

cdef enum:
    SETS = 5


cdef inline double membership(double x, int k) noexcept nogil:
    """Of `x` in set `k`. The peaks lie at 1/6 ... 5/6, and the outer sets stay 1 beyond theirs."""
    cdef double place = 6 * x - 1
    place = min(place, SETS - 1.0) if place > 0 else 0.0
    return max(0.0, 1 - fabs(place - k))


cdef double centroid(const double *cut) noexcept nogil:
    """Of the union of the sets, each cut off at its height. Exact: sets less their overlaps."""
    cdef double area = 0, moment = 0, h, part, slope
    cdef int k
    for k in range(SETS):
        h = cut[k]
        part = h * (2 - h)
        area += part
        moment += part * (k + 1)
        if k == 0 or k == SETS - 1:
            # A trapezoid is a triangle and the corner outside it.
            part = h * h / 2
            slope = 1 if k == 0 else -1
            area += part
            moment += part * (3 - slope * (3 - h / 3))
        if k > 0:
            h = min(h, cut[k - 1], 0.5)
            part = h * (1 - h)
            area -= part
            moment -= part * (k + 0.5)
    return moment / area / 6


@cython.final
cdef class Controller:
    """A rule table, whose output runs from `low` to `high`.

    `rules[i][j]` is the output's set when `y` is in set i and `x` in set j. A table of one row
    ignores `y`. A rule holds as far as its weaker condition does.
    """

    cdef int rules[SETS][SETS]
    cdef int count
    cdef double low, high

    def __cinit__(self, double low, double high, *rules):
        if len(rules) not in (1, SETS) or any(
            [len(row) != SETS or not set(row) <= set(range(SETS)) for row in rules]
        ):
            raise ValueError(f"a rule table has 1 or {SETS} rows of {SETS} sets")
        self.low, self.high, self.count = low, high, len(rules)
        for i in range(self.count):
            self.rules[i] = rules[i]

    def infer(self, double x, double y=0.0, /):
        """The centroid of what the rules conclude. The inputs are shares of their ranges."""
        cdef double cut[SETS]
        cdef double strength
        cdef int i, j, output
        for j in range(SETS):
            cut[j] = 0
        for i in range(self.count):
            strength = membership(y, i) if self.count > 1 else 1.0
            for j in range(SETS):
                output = self.rules[i][j]
                cut[output] = max(cut[output], min(strength, membership(x, j)))
        return self.low + (self.high - self.low) * centroid(cut)


def summarize(ndarray scores, double limit, /):
    """The least, the mean and the greatest of the scores below `limit`, or `None` if none is."""
    cdef Py_ssize_t n = rows(scores), count = 0, i
    cdef const double *score = doubles(scores, n)
    cdef double least = limit, greatest = -limit, mean = 0, share
    for i in range(n):
        if score[i] < limit:
            least = score[i] if count == 0 else min(least, score[i])
            greatest = score[i] if count == 0 else max(greatest, score[i])
            count += 1
    if count == 0:
        return None
    share = 1.0 / count
    for i in range(n):
        if score[i] < limit:
            mean += (0.5 * score[i] - 0.5 * least) * share
    return least, min(least + mean + mean, greatest), greatest
