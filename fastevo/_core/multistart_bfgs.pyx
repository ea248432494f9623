"""Projected BFGS on finite differences, from many starts at once.

Lengths are shares of the box, and scores are in units of `depth`. A step is at most the search's
radius, which grows only while such steps succeed, so that a search stays in its own basin.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmin, sqrt
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .arrays cimport flags
from .linear cimport dot
from .multistart cimport STAGNANT, ROUGH, SETTLED, Searches
from .numpy_api cimport ndarray

cnp.import_array()

cdef double SPACING = 3e-8  # of the differences
cdef double KINK = 0.03  # a one-sided slope at a minimum, above which it may be a kink
cdef double WIDER = 30  # the spacing, in times the usual one, that settles that doubt
cdef double CLIFF = 1e100  # a rise to an infeasible or a failed point
cdef double PATIENCE = 300  # how many more steps like the last a search is credited with


ctypedef struct Descent:
    double *gradient
    double *inverse  # H, the inverse Hessian
    double *step  # the one on trial, and then the one taken
    double *trial
    double spacing, radius, first_radius, gain, steepest, doubted
    Py_ssize_t steps, updates, backtracks, cliffs
    bint probing, central, moved


@cython.final
cdef class ProjectedDescents(Searches):
    """Descents that leave the `fixed` variables alone. `radii` are their first radii."""

    cdef Descent *descents
    cdef Py_ssize_t *free
    cdef Py_ssize_t size  # how many variables are free
    cdef double depth
    cdef double *change
    cdef double *product

    def __cinit__(self, _points, _scores, _radii, _low, _high, ndarray fixed, double depth, /):
        cdef const unsigned char *is_fixed = flags(fixed, self.dim)
        cdef Py_ssize_t n = 0, i
        self.free = <Py_ssize_t *> self.zeros(self.dim, sizeof(Py_ssize_t))
        for i in range(self.dim):
            if not is_fixed[i]:
                self.free[n] = i
                n += 1
        self.size, self.depth = n, depth
        self.change = <double *> self.zeros(2 * n, sizeof(double))
        self.product = self.change + n
        self.descents = <Descent *> self.zeros(self.count, sizeof(Descent))
        cdef double *memory = <double *> self.zeros(self.count, n * (n + 3) * sizeof(double))
        cdef Descent *d
        for i in range(self.count):
            d = self.descents + i
            d.gradient, d.step, d.trial = memory, memory + n, memory + 2 * n
            d.inverse = memory + 3 * n
            d.radius = d.first_radius = self.radius[i]
            d.probing = True
            memory += n * (n + 3)
            if n == 0:
                self.state[i] = SETTLED

    cdef Py_ssize_t wanted(self, Py_ssize_t i) noexcept:
        cdef Descent *d = self.descents + i
        return self.size * (1 + d.central) if d.probing else 1

    cdef inline double probe(self, Py_ssize_t i, Py_ssize_t k, bint second) noexcept:
        """The value that free variable k takes in its first or its second difference."""
        cdef Py_ssize_t j = self.free[k]
        cdef double x = self.x[i * self.dim + j]
        cdef double h = max(self.descents[i].spacing * self.width[j], 4 * DBL_EPSILON * fabs(x))
        if x + h > self.high[j]:
            h = -h
        if second:
            h = -h if self.low[j] <= x - h <= self.high[j] else 2 * h
        return min(max(x + h, self.low[j]), self.high[j])

    cdef void propose(self, Py_ssize_t i, double *points) noexcept:
        cdef Descent *d = self.descents + i
        cdef Py_ssize_t row, k
        for row in range(self.wanted(i)):
            memcpy(points + row * self.dim, self.x + i * self.dim, self.dim * sizeof(double))
        if not d.probing:
            for k in range(self.size):
                points[self.free[k]] = d.trial[k]
            return
        d.spacing = fmin(SPACING * sqrt(1 + fabs(self.f[i]) / self.depth), 1e-3)
        if d.doubted:
            d.spacing *= WIDER
        for k in range(self.size):
            points[k * self.dim + self.free[k]] = self.probe(i, k, False)
            if d.central:
                points[(self.size + k) * self.dim + self.free[k]] = self.probe(i, k, True)

    cdef int learn(self, Py_ssize_t i, const double *scores) except -1:
        cdef Descent *d = self.descents + i
        if not d.probing:
            self.try_step(i, scores[0])
        elif not self.differentiate(i, scores):
            self.state[i] = ROUGH
        elif d.doubted:  # about a smooth minimum, slopes grow with the spacing
            self.state[i] = SETTLED if d.steepest > WIDER / 4 * d.doubted else ROUGH
        else:
            if d.moved:
                self.update(d)
            self.plan(i)
        return 0

    cdef inline bint pinned(self, Py_ssize_t i, Py_ssize_t k) noexcept:
        """Whether the gradient presses free variable k against a bound."""
        cdef Py_ssize_t j = self.free[k]
        cdef double x = self.x[i * self.dim + j], slope = self.descents[i].gradient[k]
        return (x <= self.low[j] and slope > 0) or (x >= self.high[j] and slope < 0)

    cdef bint differentiate(self, Py_ssize_t i, const double *scores) noexcept:
        """Sets the gradient and its change. False at a cliff or on a flat, where there is none."""
        cdef Descent *d = self.descents + i
        cdef Py_ssize_t j, k
        cdef double x, h, other_h, slope, other, steepness, total = 0
        d.steepest = 0
        for k in range(self.size):
            j = self.free[k]
            x = self.x[i * self.dim + j]
            h = (self.probe(i, k, False) - x) / self.width[j]
            slope = (scores[k] - self.f[i]) / self.depth / h
            steepness = fabs(slope)
            if d.central:  # the slope at x of the parabola through the three points
                other_h = (self.probe(i, k, True) - x) / self.width[j]
                other = (scores[self.size + k] - self.f[i]) / self.depth / other_h
                steepness = max(steepness, fabs(other))
                slope = (slope * other_h - other * h) / (other_h - h)
            total += steepness + fabs(slope)
            self.change[k], d.gradient[k] = slope - d.gradient[k], slope
            if self.pinned(i, k):
                self.change[k] = 0
            else:
                d.steepest = max(d.steepest, steepness)
        return total < CLIFF and (total > 0 or (d.steps > 0 and not d.central))

    cdef void update(self, Descent *d) noexcept:
        """H += (1 + y'Hy / s'y) ss' / s'y - (Hys' + sy'H) / s'y, from H = I s'y / y'y."""
        cdef Py_ssize_t n = self.size, j, k
        cdef const double *s = d.step
        cdef const double *y = self.change
        cdef double *hy = self.product
        cdef double sy = dot(s, y, n), yy = dot(y, y, n), along, across
        if not sy > 1e-10 * sqrt(yy * dot(s, s, n)):  # concave: go on with longer steps
            for j in range(n * n):
                d.inverse[j] *= 4
            return
        if d.updates == 0:
            for j in range(n):
                d.inverse[j * n + j] = sy / yy
        d.updates += 1
        for j in range(n):
            hy[j] = dot(d.inverse + j * n, y, n) / sy
        cdef double weight = (1 + dot(y, hy, n)) / sy
        for j in range(n):
            along, across = weight * s[j] - hy[j], s[j]
            for k in range(n):
                d.inverse[j * n + k] += along * s[k] - across * hy[k]

    cdef void plan(self, Py_ssize_t i) noexcept:
        """Chooses the next step, or ends the search."""
        cdef Descent *d = self.descents + i
        cdef Py_ssize_t n = self.size, k
        cdef double *g = self.change
        for k in range(n):
            g[k] = 0 if self.pinned(i, k) else d.gradient[k]
        for k in range(n):
            if self.pinned(i, k):
                d.step[k] = 0
            else:
                d.step[k] = -dot(d.inverse + k * n, g, n) if d.updates else -g[k]
        cdef double length = sqrt(dot(d.step, d.step, n)), promise = -dot(g, d.step, n) / 2
        cdef double gap = (self.f[i] - self.goal) / self.depth
        cdef double noise = DBL_EPSILON * fabs(self.f[i]) / self.depth + 1e-24
        d.moved, d.backtracks = False, 0
        if d.steps > 100 + 20 * n or not length < INFINITY:
            self.state[i] = ROUGH
        elif length == 0 or (d.updates and promise < noise):
            self.converge(i)
        elif d.updates > 1 and PATIENCE * max(promise, 0.03 * d.gain) < gap:
            self.state[i] = ROUGH if d.steepest * d.first_radius > gap else STAGNANT
        else:
            self.aim(i, min(d.radius / length, 1) if d.updates else d.radius / length)

    cdef void aim(self, Py_ssize_t i, double factor) noexcept:
        """Scales the step, and puts its projection onto the box on trial."""
        cdef Descent *d = self.descents + i
        cdef Py_ssize_t j, k
        cdef double x, length = factor * sqrt(dot(d.step, d.step, self.size))
        if not length > d.spacing * (1e-4 if d.central else 1):
            self.converge(i)
            return
        for k in range(self.size):
            j = self.free[k]
            x = self.x[i * self.dim + j]
            d.step[k] *= factor
            d.trial[k] = min(max(x + d.step[k] * self.width[j], self.low[j]), self.high[j])
        d.probing, self.radius[i] = False, length

    cdef void try_step(self, Py_ssize_t i, double score) noexcept:
        """Takes the step if it gained, or else shortens it to the least of a parabola."""
        cdef Descent *d = self.descents + i
        cdef Py_ssize_t j, k
        cdef double rise = (score - self.f[i]) / self.depth
        cdef double slope = dot(d.gradient, d.step, self.size), factor = 0.3
        if not rise < 0:
            if rise < CLIFF:
                factor = min(max(slope / (2 * (slope - rise)), 0.01), 0.5)
            else:
                d.cliffs += 1
            d.backtracks += 1
            if d.cliffs > 4:
                self.state[i] = ROUGH
            elif d.backtracks > 3 and not self.radius[i] > d.spacing:
                self.converge(i)
            else:
                self.aim(i, factor)
            return
        for k in range(self.size):
            j = self.free[k]
            d.step[k] = (d.trial[k] - self.x[i * self.dim + j]) / self.width[j]
            self.x[i * self.dim + j] = d.trial[k]
        if d.backtracks == 0:
            d.radius = max(d.radius, 2 * self.radius[i])
        self.f[i], d.gain = score, -rise
        d.steps += 1
        d.probing = d.moved = True

    cdef void converge(self, Py_ssize_t i) noexcept:
        """Forward differences hand over to central ones, which tell a minimum from a kink."""
        cdef Descent *d = self.descents + i
        if d.central and d.steepest < KINK:
            self.state[i] = SETTLED
        elif d.central:
            d.doubted = d.steepest
        d.central = d.probing = True
