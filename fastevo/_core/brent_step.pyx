"""Global search along each variable's line through one point.

Row j of `places` holds, in rising order, the `counts[j]` values of variable j that have been tried,
and the same row of `heights` holds their scores.
"""

from libc.math cimport INFINITY, NAN, fabs, isnan, rint, sqrt
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, flags, indices_below, rows
from .numpy_api cimport ndarray
from .scoring cimport INFEASIBLE

cnp.import_array()


cdef inline double between(double t, double left, double right, bint whole) noexcept nogil:
    """`t`, rounded for an integer variable, or NaN if that is not strictly inside the interval."""
    t = rint(t) if whole else t
    return t if left < t < right else NAN


cdef double promising_vertex(const double *t, const double *f, Py_ssize_t n, double goal,
                             bint whole) noexcept nogil:
    """The lowest vertex below `goal` of the parabolas through the dips, or NaN."""
    cdef double found = NAN, left, right, rise_left, rise_right, bend, slope, step, place
    cdef Py_ssize_t i
    for i in range(1, n - 1):
        if f[i] <= f[i - 1] and f[i] <= f[i + 1]:
            left = (t[i] - t[i - 1]) / (t[i + 1] - t[i - 1])
            right = 1 - left
            rise_left, rise_right = (f[i - 1] - f[i]) / left, (f[i + 1] - f[i]) / right
            bend = rise_left + rise_right
            slope = rise_right - bend * right
            step = -0.5 * slope / bend
            if f[i] + 0.5 * slope * step < goal:
                place = t[i] + step * (t[i + 1] - t[i - 1])
                if step < 0:
                    place = between(place, t[i - 1], t[i], whole)
                else:
                    place = between(place, t[i], t[i + 1], whole)
                if not isnan(place):
                    found, goal = place, f[i] + 0.5 * slope * step
    return found


cdef double easiest_middle(const double *t, const double *f, Py_ssize_t n, double goal,
                           double ceiling, bint whole) noexcept nogil:
    """The middle of the interval in which the flattest parabola would reach `goal`, or NaN."""
    cdef double found = NAN, easiest = -1, ease, place, left, right
    cdef Py_ssize_t i
    right = sqrt(min(f[0], ceiling) - goal)
    for i in range(1, n):
        left, right = right, sqrt(min(f[i], ceiling) - goal)
        ease = (t[i] - t[i - 1]) / (left + right)
        if ease > easiest:
            place = between(t[i - 1] + 0.5 * (t[i] - t[i - 1]), t[i - 1], t[i], whole)
            if not isnan(place):
                found, easiest = place, ease
    return found


def propose(ndarray places, ndarray heights, ndarray counts, ndarray integer, double depth,
            bint parabolas, ndarray out, /):
    """Sets `out[j]` to the next value to try for variable j, or to NaN if none is left.

    The goal lies below the line's best score, by `depth` times the way from there to its mean. This
    is Brent-STEP: with `parabolas`, a dip that promises to reach the goal comes first.
    """
    cdef Py_ssize_t dim = rows(places), room = columns(places), j, i, n, usable
    cdef const double *t = doubles(places, dim * room)
    cdef const double *f = doubles(heights, dim * room)
    cdef const Py_ssize_t *count = indices_below(counts, dim, room + 1)
    cdef const unsigned char *whole = flags(integer, dim)
    cdef double *proposal = doubles(out, dim)
    cdef double best, worst, total, margin
    for j in range(dim):
        n, best, worst, total, usable = count[j], INFINITY, -INFINITY, 0, 0
        for i in range(n):
            best = min(best, f[i])
        for i in range(n):
            if f[i] < INFEASIBLE:
                worst, total, usable = max(worst, f[i]), total + (f[i] - best), usable + 1
        proposal[j] = NAN
        if usable:
            margin = max(depth * total / usable, 1e-15 * fabs(best), 1e-308)
            if parabolas:
                proposal[j] = promising_vertex(t, f, n, best - margin, whole[j])
            if isnan(proposal[j]):
                proposal[j] = easiest_middle(t, f, n, best - margin, worst, whole[j])
        t += room
        f += room


def spread(ndarray base, ndarray values, ndarray out, /):
    """Writes a copy of `base` with variable j set to `values[j]`, for each value that is not NaN.

    Returns how many rows of `out` that takes.
    """
    cdef Py_ssize_t dim = rows(base), j, n = 0
    cdef const double *x = doubles(base, dim)
    cdef const double *value = doubles(values, dim)
    cdef double *points = doubles(out, dim * dim)
    for j in range(dim):
        if not isnan(value[j]):
            memcpy(points + n * dim, x, dim * sizeof(double))
            points[n * dim + j] = value[j]
            n += 1
    return n


def record(ndarray places, ndarray heights, ndarray counts, ndarray values, ndarray scores, /):
    """Inserts the values that are not NaN, and the scores of their `spread`, in their rows."""
    cdef Py_ssize_t dim = rows(places), room = columns(places), left = rows(scores), j, i
    cdef double *t = doubles(places, dim * room)
    cdef double *f = doubles(heights, dim * room)
    cdef Py_ssize_t *count = indices_below(counts, dim, room)
    cdef const double *value = doubles(values, dim)
    cdef const double *score = doubles(scores, left)
    for j in range(dim):
        if not isnan(value[j]):
            if left == 0:
                raise ValueError("record needs a score for each value")
            i = count[j]
            while i > 0 and t[i - 1] > value[j]:
                t[i], f[i] = t[i - 1], f[i - 1]
                i -= 1
            t[i], f[i] = value[j], score[0]
            count[j] += 1
            score += 1
            left -= 1
        t += room
        f += room
