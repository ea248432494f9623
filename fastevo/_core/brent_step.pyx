"""Global search along each variable's line through one point.

Row j of `places` holds, in rising order, the `counts[j]` values of variable j that have been tried,
and the same row of `heights` holds their scores.
"""

from libc.math cimport INFINITY, NAN, fabs, isnan, rint
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, flags, indices_below, rows
from .numpy_api cimport ndarray
from .scoring cimport INFEASIBLE
from .simd cimport (
    LANES, equal, first_lanes, lane_bits, less, less_equal, load_n, mask, max_lanes, min_lanes,
    splat, sum_lanes, vec, vmax, vmin, vround, vsqrt, where,
)


cdef extern from "bits.h" nogil:
    int lowest_one(unsigned long long x)


cnp.import_array()


cdef inline double between(double t, double left, double right, bint whole) noexcept nogil:
    """`t`, rounded for an integer variable, or NaN if that is not strictly inside the interval."""
    t = rint(t) if whole else t
    return t if left < t < right else NAN


cdef inline double vertex(const double *t, const double *f, double *goal,
                          bint whole) noexcept nogil:
    """That of the parabola through three points, if it lies below `goal`, which it then lowers."""
    cdef double left = (t[1] - t[0]) / (t[2] - t[0]), right = 1 - left
    cdef double rise_left = (f[0] - f[1]) / left, rise_right = (f[2] - f[1]) / right
    cdef double bend = rise_left + rise_right, slope = rise_right - bend * right
    cdef double step = -0.5 * slope / bend, place = t[1] + step * (t[2] - t[0])
    if not f[1] + 0.5 * slope * step < goal[0]:
        return NAN
    place = between(place, t[0], t[1], whole) if step < 0 else between(place, t[1], t[2], whole)
    if not isnan(place):
        goal[0] = f[1] + 0.5 * slope * step
    return place


cdef double promising_vertex(const double *t, const double *f, Py_ssize_t n, double goal,
                             bint whole) noexcept nogil:
    """The lowest vertex below `goal` of the parabolas through the dips, or NaN."""
    cdef double found = NAN, place
    cdef Py_ssize_t i = 0, rest, at
    cdef vec middle
    cdef unsigned dips
    while i < n - 2:
        rest = n - 2 - i
        middle = load_n(f + i + 1, rest)
        dips = lane_bits(first_lanes(rest) & less_equal(middle, load_n(f + i, rest))
                         & less_equal(middle, load_n(f + i + 2, rest)))
        while dips:
            at, dips = i + lowest_one(dips), dips & (dips - 1)
            place = vertex(t + at, f + at, &goal, whole)
            found = found if isnan(place) else place
        i += LANES
    return found


cdef double easiest_middle(const double *t, const double *f, Py_ssize_t n, double goal,
                           double ceiling, bint whole) noexcept nogil:
    """The middle of the interval in which the flattest parabola would reach `goal`, or NaN."""
    cdef Py_ssize_t i = 0, rest
    cdef vec left, right, place, ease, easiest = splat(-1.0), found = splat(INFINITY)
    cdef mask better
    while i < n - 1:
        rest = n - 1 - i
        left, right = load_n(t + i, rest), load_n(t + i + 1, rest)
        ease = (right - left) / (vsqrt(vmin(load_n(f + i, rest), splat(ceiling)) - goal)
                                 + vsqrt(vmin(load_n(f + i + 1, rest), splat(ceiling)) - goal))
        place = left + 0.5 * (right - left)
        place = vround(place) if whole else place
        better = less(easiest, ease) & less(left, place) & less(place, right)
        easiest, found = where(better, ease, easiest), where(better, place, found)
        i += LANES
    cdef double most = max_lanes(easiest)
    found = where(equal(easiest, splat(most)), found, splat(INFINITY))
    return NAN if most < 0 else min_lanes(found)


cdef inline double mean_excess(const double *f, Py_ssize_t n, double *best,
                               double *worst) noexcept nogil:
    """How far the feasible scores lie above the `best`, on average. NaN if there are none."""
    cdef vec v, least = splat(INFINITY), most = -least, total = splat(0.0), count = total
    cdef mask usable
    cdef Py_ssize_t i = 0
    while i < n:
        least = vmin(where(first_lanes(n - i), load_n(f + i, n - i), least), least)
        i += LANES
    best[0], i = min_lanes(least), 0
    while i < n:
        v = load_n(f + i, n - i)
        usable = first_lanes(n - i) & less(v, splat(INFEASIBLE))
        most = vmax(where(usable, v, most), most)
        total = where(usable, total + (v - best[0]), total)
        count = where(usable, count + 1.0, count)
        i += LANES
    worst[0] = max_lanes(most)
    return sum_lanes(total) / sum_lanes(count)


def propose(ndarray places, ndarray heights, ndarray counts, ndarray integer, double depth,
            bint parabolas, ndarray out, /):
    """Sets `out[j]` to the next value to try for variable j, or to NaN if none is left.

    The goal lies below the line's best score, by `depth` times the way from there to its mean. This
    is Brent-STEP: with `parabolas`, a dip that promises to reach the goal comes first.
    """
    cdef Py_ssize_t dim = rows(places), room = columns(places), j, n
    cdef const double *t = doubles(places, dim * room)
    cdef const double *f = doubles(heights, dim * room)
    cdef const Py_ssize_t *count = indices_below(counts, dim, room + 1)
    cdef const unsigned char *whole = flags(integer, dim)
    cdef double *proposal = doubles(out, dim)
    cdef double best, worst, excess, margin
    for j in range(dim):
        n, proposal[j] = count[j], NAN
        excess = mean_excess(f, n, &best, &worst)
        if best < INFEASIBLE:
            margin = max(depth * excess, 1e-15 * fabs(best), 1e-308)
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
