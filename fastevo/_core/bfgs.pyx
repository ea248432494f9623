"""The operators of a quasi-Newton descent, for many starting points at once.

Each descent keeps a factor of its inverse Hessian. The factor's rows are its axes: directions along
which the second derivative of `score / unit` is believed to be 1, and across which it is 0.
Gradients and steps are given along the axes.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, hypot, isfinite, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, rows
from .linear cimport add_scaled, combine, dot, scale
from .numpy_api cimport ndarray
from .scoring cimport INFEASIBLE
from .simd cimport (
    LANES, less, load_n, max_lanes, min_lanes, splat, store_n, vabs, vclip, vec, vmax, vmin, where,
)

import numpy as np

cnp.import_array()

cdef int MOST_CRAWLS = 12
cdef int MOST_TRIALS = 12  # in one line search
cdef int MOST_BLOCKED = 4  # steps in a row that end short of a region without values
cdef double FIRST_SPACING = 1e-4  # as a share of the first axes


ctypedef struct Descent:
    double *x
    double *axes
    double *gradient
    double *before  # the gradient before the last step
    double *step
    double *sides  # for the axis of a variable on a bound, the sign that leads inwards; else 0
    double *offsets  # of the probes
    double *direction  # the step, in the variables
    double score, unit
    double noise  # the standard deviation of the score's errors, if they exceed a double's
    double start  # the score before this step
    double length  # of the last step, but falling by at most ten times a step
    double slope, shortest, edge  # along the direction: the fall, the least move, the bound
    double t, best, too_far  # multiples of the direction: on trial, the best, the least that failed
    int trials, failures, slow
    int crawls  # steps that failed, or hardly rose above the rounding errors of x
    int blocked  # how many line searches in a row have met a point without a value
    bint going, searching, walled
    bint careful  # whether to measure the curvature along each axis too
    bint secant  # whether the last step can teach the axes anything


cdef inline double room(const double *x, const double *direction, double sign, const double *low,
                        const double *high, Py_ssize_t dim) noexcept nogil:
    """How many times `sign * direction` fits between `x` and the edge of the box."""
    cdef vec least = splat(INFINITY), d, here, gap
    cdef Py_ssize_t j = 0
    while j < dim:
        d = sign * load_n(direction + j, dim - j)
        here = load_n(x + j, dim - j)
        gap = where(
            less(d, splat(0.0)), here - load_n(low + j, dim - j), load_n(high + j, dim - j) - here
        )
        least = vmin(gap / vabs(d), least)
        j += LANES
    return min_lanes(least)


cdef inline double resolution(const double *x, const double *direction, const double *span,
                              Py_ssize_t dim) noexcept nogil:
    """The least multiple of `direction` that moves `x` by more than a rounding error."""
    cdef vec least = splat(INFINITY), size
    cdef Py_ssize_t j = 0
    while j < dim:
        size = vabs(load_n(x + j, dim - j)) + 1e-9 * load_n(span + j, dim - j)
        least = vmin(size / vabs(load_n(direction + j, dim - j)), least)
        j += LANES
    return DBL_EPSILON * min_lanes(least)


cdef inline double largest(const double *axis, const double *weights,
                           Py_ssize_t dim) noexcept nogil:
    """The largest size of a weighted entry. An entry of 0 counts as 0, whatever its weight."""
    cdef vec most = splat(0.0)
    cdef Py_ssize_t j = 0
    while j < dim:
        most = vmax(vabs(load_n(axis + j, dim - j)) * load_n(weights + j, dim - j), most)
        j += LANES
    return max_lanes(most)


cdef void rotate_into(double *pivot, double *other, Py_ssize_t j, Py_ssize_t dim) noexcept nogil:
    """The Givens rotation of two axes that leaves `other` with no part in variable j."""
    cdef double length = hypot(pivot[j], other[j]), c = pivot[j] / length, s = other[j] / length
    cdef Py_ssize_t i = 0
    cdef vec a, b
    while i < dim:
        a, b = load_n(pivot + i, dim - i), load_n(other + i, dim - i)
        store_n(pivot + i, c * a + s * b, dim - i)
        store_n(other + i, c * b - s * a, dim - i)
        i += LANES
    other[j] = 0


cdef bint pin(Descent *d, Py_ssize_t n, Py_ssize_t dim, const double *low,
              const double *high) noexcept nogil:
    """Gives each variable that is on a bound an axis to itself. Returns whether an axis changed."""
    cdef Py_ssize_t i, j, k, owner
    cdef bint changed = False
    memset(d.sides, 0, n * sizeof(double))
    for j in range(dim):
        if low[j] < d.x[j] < high[j]:
            continue
        owner = -1
        for k in range(n):
            if d.axes[k * dim + j] != 0 and owner < 0:
                owner = k
            elif d.axes[k * dim + j] != 0:
                rotate_into(d.axes + owner * dim, d.axes + k * dim, j, dim)
                changed = True
        if owner >= 0:
            for i in range(dim):
                if i != j and d.axes[owner * dim + i] != 0:
                    d.axes[owner * dim + i] = 0
                    changed = True
            d.sides[owner] = copysign(1, d.axes[owner * dim + j]) * (1 if d.x[j] <= low[j] else -1)
    return changed


cdef inline double error(const Descent *d) noexcept nogil:
    """By how much a score may be off."""
    return max(DBL_EPSILON * fabs(d.score), d.noise)


cdef double spacing(const Descent *d, double grain) noexcept nogil:
    """The difference step: small beside the last step, yet clear of the score's errors.

    Rounding moves a probe by `grain`, which changes its score by that times the slope. Near a
    minimum of 0, this is far more than the rounding of the score itself.
    """
    cdef double blur = sqrt(max(error(d) / d.unit, grain * d.length))
    if not d.careful:
        return max(2 * blur, 1e-5 * d.length)
    return max((6 if d.noise else 30) * blur, 1e-3 * d.length)


cdef inline double quotient(const Descent *d, const double *scores, Py_ssize_t i) noexcept nogil:
    return (scores[i] - d.score) / d.unit / d.offsets[i] if scores[i] < INFEASIBLE else INFINITY


cdef void calibrate(Descent *d, const double *scores, Py_ssize_t n, Py_ssize_t dim) noexcept nogil:
    """Takes the gradient from two probes an axis, and rescales each axis to a curvature of 1.

    An axis with a failed probe gets no slope that leads that way. The first calibration chooses
    the unit, and keeps the Newton step within the first axes.
    """
    cdef bint first = d.unit == 0
    cdef Py_ssize_t k
    cdef double one, two, slope, bend, least, factor
    if first:
        for k in range(2 * n):
            if scores[k] < INFEASIBLE:
                d.unit = max(d.unit, min(1e4 * fabs(scores[k] - d.score), INFEASIBLE))
        d.unit = d.unit or 1
    for k in range(n):
        one, two, bend = quotient(d, scores, k), quotient(d, scores, n + k), 0
        if not isfinite(one):
            slope = two if two * d.offsets[k] > 0 else 0
        elif not isfinite(two):
            slope = one if one * d.offsets[n + k] > 0 else 0
        else:
            bend = 2 * (one - two) / (d.offsets[k] - d.offsets[n + k])
            slope = one - 0.5 * bend * d.offsets[k]
        d.gradient[k] = 0
        if isfinite(slope) and isfinite(bend) and (slope != 0 or bend != 0):
            least = max(fabs(slope), 1e-12) if first else 1e-4
            least = max(least, 2 * d.noise / d.unit / d.offsets[k] / d.offsets[k])  # or it is noise
            factor = 1 / sqrt(max(fabs(bend), least))
            scale(d.axes + k * dim, factor, dim)
            d.gradient[k] = factor * slope


cdef void update(Descent *d, Py_ssize_t n, Py_ssize_t dim) noexcept nogil:
    """The BFGS update of the factor, which rewrites the gradient along the new axes.

    With s the step, y the change of the gradient and v = s / sqrt(s·y s·s) - y / s·y, axis k gains
    v[k] times the move. Where the objective proves flatter than believed, all axes first grow by
    sqrt(s·y / y·y): Al-Baali's self-scaling.
    """
    cdef Py_ssize_t j, k
    cdef vec moved
    cdef double *axis
    cdef double *s = d.step
    cdef double *y = d.before
    for k in range(n):
        y[k] = d.gradient[k] - y[k] if d.sides[k] == 0 else 0
    cdef double sy = dot(s, y, n), ss = dot(s, s, n), yy = dot(y, y, n), sg = dot(s, d.gradient, n)
    if not (sy > 1e-10 * sqrt(ss) * sqrt(yy) and sy * ss > 0 and isfinite(sy * ss)):
        return
    cdef double growth = sqrt(min(max(sy / yy, 1.0), 100.0)), v
    combine(s, d.axes, n, dim, d.direction)
    for k in range(n):
        if d.sides[k] == 0:
            v = s[k] / sqrt(sy * ss) - growth * y[k] / sy
            axis, j = d.axes + k * dim, 0
            while j < dim:
                moved = growth * load_n(axis + j, dim - j) + v * load_n(d.direction + j, dim - j)
                store_n(axis + j, moved, dim - j)
                j += LANES
            d.gradient[k] = growth * d.gradient[k] + v * sg


cdef bint next_trial(Descent *d, double score) noexcept nogil:
    """Chooses `t` from the parabola through the last trial. Returns False if the search is over."""
    cdef double t = d.t, bend = (score - d.start) / d.unit / d.slope / t + 1
    cdef double lowest = min(t / (2 * bend), 10 * t) if bend > 0 else 4 * t
    if d.best == t:
        d.t = min(lowest, (t + d.too_far) / 2)
        return not (0.8 * t < lowest < 1.25 * t or d.too_far < 2 * t)
    if d.best:
        return False
    d.too_far, d.t = t, max(0.1 * t, lowest)
    if d.t < d.edge < t:
        d.t = d.edge
        return True
    return d.t >= d.shortest and d.t * d.slope * d.unit >= error(d)


@cython.final
cdef class Descents:
    """A descent from each row of `points`, all with the same first `axes` and `unit`.

    A `unit` of 0 means that the curvature is unknown. `span` is the width against which each
    variable's steps are measured. `probe` and `trials` return rows of a buffer that the next call
    overwrites.
    """

    cdef Descent *descents
    cdef double *memory
    cdef double *low
    cdef double *high
    cdef double *span
    cdef double first_spacing
    cdef ndarray buffer
    cdef Py_ssize_t count, n, dim

    def __cinit__(self, ndarray points, ndarray scores, ndarray axes, double unit, ndarray low,
                  ndarray high, ndarray span, /):
        cdef Py_ssize_t count = rows(points), dim = columns(points), n = rows(axes), i
        cdef Py_ssize_t each = (n + 2) * dim + 6 * n
        cdef const double *x = doubles(points, count * dim)
        cdef const double *f = doubles(scores, count)
        cdef const double *first = doubles(axes, n * dim)
        self.buffer = np.empty((count * (2 * n + 1), dim))
        self.descents = <Descent *> calloc(count + 1, sizeof(Descent))
        self.memory = <double *> calloc(count * each + 3 * dim + 1, sizeof(double))
        if self.descents == NULL or self.memory == NULL:
            raise MemoryError()
        self.low = self.memory + count * each
        self.high, self.span = self.low + dim, self.low + 2 * dim
        self.first_spacing = FIRST_SPACING
        memcpy(self.span, doubles(span, dim), dim * sizeof(double))
        memcpy(self.low, doubles(low, dim), dim * sizeof(double))
        memcpy(self.high, doubles(high, dim), dim * sizeof(double))
        cdef Descent *d
        for i in range(count):
            d = self.descents + i
            d.x = self.memory + i * each
            d.direction, d.axes, d.gradient = d.x + dim, d.x + 2 * dim, d.x + (n + 2) * dim
            d.before, d.step = d.gradient + n, d.gradient + 2 * n
            d.sides, d.offsets = d.gradient + 3 * n, d.gradient + 4 * n
            memcpy(d.x, x + i * dim, dim * sizeof(double))
            memcpy(d.axes, first, n * dim * sizeof(double))
            d.score, d.unit, d.length = f[i], unit, 1
            d.careful, d.going = unit == 0, n > 0 and -INFINITY < f[i] < INFEASIBLE
        self.count, self.n, self.dim = count, n, dim

    def __dealloc__(self):
        free(self.descents)
        free(self.memory)

    cdef double *room_for_points(self) except NULL:
        return doubles(self.buffer, self.count * (2 * self.n + 1) * self.dim)

    def allow_for(self, ndarray noise, double first_spacing, /):
        """Takes the noise in each descent's score, and a spacing at which curvature shows."""
        cdef const double *each = doubles(noise, self.count)
        cdef Py_ssize_t i
        for i in range(self.count):
            self.descents[i].noise = each[i]
        self.first_spacing = max(first_spacing, FIRST_SPACING)

    def probe(self):
        """The points for the finite differences of every descent that is still going.

        Each axis has one, or for a careful descent two: opposite, if the box allows.
        """
        cdef Py_ssize_t n = self.n, dim = self.dim, used = 0, i, j, k
        cdef double *out = self.room_for_points()
        cdef double *axis
        cdef double *weights
        cdef double finest, grain, h, ahead, behind
        cdef Descent *d
        for i in range(self.count):
            d = self.descents + i
            if not d.going:
                continue
            if pin(d, n, dim, self.low, self.high):
                d.secant = False
            # Weights in place of `resolution` and `room`, which divide for each entry of an axis.
            weights, finest = d.direction, INFINITY
            for j in range(dim):
                weights[j] = 1 / (fabs(d.x[j]) + 1e-9 * self.span[j])
            for k in range(n):  # rounding a probe moves it along every axis
                finest = min(finest, largest(d.axes + k * dim, weights, dim))
            grain = DBL_EPSILON / finest
            for j in range(dim):
                weights[j] = 1 / fabs(min(d.x[j] - self.low[j], self.high[j] - d.x[j]))
            h = max(spacing(d, grain) if d.unit else self.first_spacing, 16 * grain)
            for k in range(n):
                axis = d.axes + k * dim
                ahead = behind = h
                if not h * largest(axis, weights, dim) < 0.5:
                    ahead = min(h, room(d.x, axis, 1, self.low, self.high, dim))
                    behind = min(h, room(d.x, axis, -1, self.low, self.high, dim))
                d.offsets[k] = ahead if ahead >= behind else -behind
                add_scaled(d.x, d.offsets[k], axis, out + (used + k) * dim, dim)
                if d.careful:
                    d.offsets[n + k] = (-1 if ahead == behind else 0.5) * d.offsets[k]
                    add_scaled(d.x, d.offsets[n + k], axis, out + (used + n + k) * dim, dim)
            used += 2 * n if d.careful else n
        return self.buffer[:used]

    def learn(self, ndarray scores, /):
        """Takes the probes' scores, corrects the axes, and aims a line search by Newton's step."""
        cdef Py_ssize_t n = self.n, dim = self.dim, wanted = 0, i, k
        cdef Descent *d
        for i in range(self.count):
            d = self.descents + i
            wanted += d.going * (2 * n if d.careful else n)
        cdef const double *f = doubles(scores, wanted)
        for i in range(self.count):
            d = self.descents + i
            if not d.going:
                continue
            d.gradient, d.before = d.before, d.gradient
            if d.careful:
                calibrate(d, f, n, dim)
                f += 2 * n
            else:
                for k in range(n):
                    d.gradient[k] = quotient(d, f, k) - 0.5 * d.offsets[k]  # the curvature is 1
                    if not isfinite(d.gradient[k]):
                        d.gradient[k] = 0
                if d.secant:
                    update(d, n, dim)
                f += n
            for k in range(n):
                d.step[k] = 0 if d.gradient[k] * d.sides[k] > 0 else -d.gradient[k]
            combine(d.step, d.axes, n, dim, d.direction)
            d.slope, d.start = dot(d.step, d.step, n), d.score
            d.shortest = resolution(d.x, d.direction, self.span, dim)
            d.edge = (1 + 1e-9) * room(d.x, d.direction, 1, self.low, self.high, dim)
            d.t, d.best, d.too_far, d.trials = 1, 0, INFINITY, 0
            d.searching, d.walled = 0 < d.slope < INFINITY, False

    cdef void move(self, const Descent *d, double t, double *out) noexcept:
        cdef Py_ssize_t j = 0, rest
        cdef vec moved
        while j < self.dim:
            rest = self.dim - j
            moved = load_n(d.x + j, rest) + t * load_n(d.direction + j, rest)
            moved = vclip(moved, load_n(self.low + j, rest), load_n(self.high + j, rest))
            store_n(out + j, moved, rest)
            j += LANES

    def trials(self):
        """The next point of every line search that is not over, clipped to the box."""
        cdef Py_ssize_t used = 0, i
        cdef double *out = self.room_for_points()
        for i in range(self.count):
            if self.descents[i].searching:
                self.move(self.descents + i, self.descents[i].t, out + used * self.dim)
                used += 1
        return self.buffer[:used]

    def judge(self, ndarray scores, /):
        """Takes the trials' scores. A step that ends on a bound need not gain."""
        cdef Py_ssize_t wanted = 0, i
        for i in range(self.count):
            wanted += self.descents[i].searching
        cdef const double *f = doubles(scores, wanted)
        cdef Descent *d
        for i in range(self.count):
            d = self.descents + i
            if not d.searching:
                continue
            if f[0] < d.score or (d.t == d.edge and f[0] <= d.score + DBL_EPSILON * fabs(d.start)):
                d.best, d.score = d.t, f[0]
            d.trials += 1
            d.walled |= f[0] >= INFEASIBLE
            d.searching = next_trial(d, f[0]) and d.trials < MOST_TRIALS
            f += 1

    def advance(self, double incumbent, double lookahead, int patience, /):
        """Takes each line's best step.

        A descent ends after two failed steps, the second one careful; after many tiny ones; when a
        region without values keeps blocking it; or when, for `patience` steps in a row, `lookahead`
        times its gain would not catch up with `incumbent` or another descent.
        """
        cdef Py_ssize_t i
        cdef Descent *d
        cdef double gain
        for i in range(self.count):
            incumbent = min(incumbent, self.descents[i].score)
        for i in range(self.count):
            d = self.descents + i
            if not d.going:
                continue
            d.secant = 0 < d.best < d.edge
            if d.best:
                d.length = max(d.best * sqrt(d.slope), 0.1 * d.length)
                self.move(d, d.best, d.x)
                scale(d.step, d.best, self.n)
            gain = d.start - d.score
            if gain > max(4 * DBL_EPSILON * fabs(d.start), d.noise) and d.best > d.shortest:
                d.careful, d.failures = False, 0
            elif d.secant or not d.best:  # otherwise it has only just run into a bound
                d.careful, d.failures = True, d.failures + 1
            d.slow = d.slow + 1 if lookahead * gain < d.score - incumbent else 0
            d.crawls += d.best < 1e4 * d.shortest
            d.going = d.failures < 2 and d.slow < patience and d.crawls < MOST_CRAWLS
            d.blocked = d.blocked + 1 if d.walled else 0
            d.going &= d.score > -INFINITY and d.blocked < MOST_BLOCKED
            d.best, d.searching = 0, False

    def abandon(self, ndarray point, double score, double radius, /):
        """Ends the descents that are within `radius` of `point`, in spans, and no better."""
        cdef const double *centre = doubles(point, self.dim)
        cdef Py_ssize_t i, j
        cdef double square
        for i in range(self.count):
            square = 0
            for j in range(self.dim):
                square += ((self.descents[i].x[j] - centre[j]) / self.span[j]) ** 2
            if square < radius * radius and self.descents[i].score >= score:
                self.descents[i].going = False

    def positions(self):
        """Each descent's point and score, in new arrays."""
        cdef ndarray points = np.empty((self.count, self.dim)), scores = np.empty(self.count)
        cdef double *x = doubles(points, self.count * self.dim)
        cdef double *f = doubles(scores, self.count)
        cdef Py_ssize_t i
        for i in range(self.count):
            memcpy(x + i * self.dim, self.descents[i].x, self.dim * sizeof(double))
            f[i] = self.descents[i].score
        return points, scores

    def curvature(self, Py_ssize_t i, /):
        """The axes, in a new array, and the unit of descent i."""
        if not 0 <= i < self.count:
            raise IndexError(f"there is no descent {i} among {self.count}")
        cdef ndarray axes = np.empty((self.n, self.dim))
        cdef Py_ssize_t size = self.n * self.dim
        memcpy(doubles(axes, size), self.descents[i].axes, size * sizeof(double))
        return axes, self.descents[i].unit
