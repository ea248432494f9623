"""Small dense quadratic programs, with or without integers, and the steps of SQP, with no BLAS.

SciPy has no solver for these. The method is Goldfarb and Idnani's, from "A numerically stable dual
method for solving strictly convex quadratic programs", with their symbols. It starts at the
unconstrained minimum and adds violated constraints one by one, so a branch on an integer is just
one more constraint, at O(n²).

Constraints are numbered with the n bounds first, and then the rows of the matrix. Each has two
sides, and an equality is one whose sides meet.
"""

from heapq import heapify, heappop, heappush

import numpy as np

from fastevo._core.cma import factorize

from libc.math cimport INFINITY, copysign, fabs, hypot, rint, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, flags, indices, indices_below, new_array, rows
from .linear cimport add_scaled, combine, dot, scale
from .numpy_api cimport ndarray

cnp.import_array()

# Violations are shares of the size of the point and the limit.
cdef double MET = 1e-13
cdef double MET_IF_DEPENDENT = 1e-9  # for a row that is a combination of the active ones
cdef double DEPENDENT = 1e-22  # the squared share of a row that is outside their span
cdef double WHOLE = 1e-5  # how far from an integer counts as none
cdef int SWEEPS = 40  # over the rows, by `rescale`

cdef double MARGIN = 4 * 2.0 ** -52  # as a share of the size of a constraint's terms
cdef double SHORTEST = 1e-10  # difference step, as a share of the variable's size
cdef double NEARLY = 1 - 1e-7  # a step that goes this share of the way to a bound is to reach it
cdef double PENALTY = 1.1  # the least μ / |λ|
cdef double SUFFICIENT = 0.05  # the share of its predicted gain that a step must achieve
cdef double DAMPING = 0.2  # the least curvature along a step, as a share of what B had
cdef double LEAST_SCALING = 0.5  # by how much one step may shrink all of B


cdef double _length(const double *v, Py_ssize_t n) noexcept:
    cdef double length = sqrt(dot(v, v, n))
    cdef Py_ssize_t j
    if not 1e-150 < length < INFINITY:  # the squares have left the range of a double
        length = 0
        for j in range(n):
            length = hypot(length, v[j])
    return length


cdef class Program:
    """Minimises ½ xᵀUᵀUx + gᵀx where `low <= [x, matrix @ x] <= high`. `factor` is U.

    It holds one solution at a time.
    """

    cdef Py_ssize_t n, m, q  # variables, rows, active constraints
    cdef object _arrays
    cdef double *U
    cdef double *A  # with rows of length 1
    cdef double *J  # its columns, as rows. JJᵀ is the inverse Hessian
    cdef double *R  # its columns, as rows
    cdef double *x
    cdef double *d
    cdef double *z
    cdef double *r
    cdef double *u  # the multipliers of the active constraints
    cdef double *sides  # 1 for each that is at its low side, or else -1
    cdef double *norms
    cdef double *low
    cdef double *high
    cdef double *held  # 1 for each constraint that needs no check
    cdef Py_ssize_t *active

    def __init__(self, ndarray factor, ndarray matrix, /):
        cdef Py_ssize_t n = rows(factor), m = rows(matrix), k
        cdef Py_ssize_t size = (3 * n + m + 6) * n + 4 * (n + m)
        self.n, self.m = n, m
        self._arrays = new_array(cnp.NPY_FLOAT64, size), new_array(cnp.NPY_INTP, n)
        self.U, self.active = doubles(self._arrays[0], size), indices(self._arrays[1], n)
        self.J, self.R, self.A = self.U + n * n, self.U + 2 * n * n, self.U + 3 * n * n
        self.x = self.A + m * n
        self.d, self.z, self.r = self.x + n, self.x + 2 * n, self.x + 3 * n
        self.u, self.sides, self.norms = self.x + 4 * n, self.x + 5 * n, self.x + 6 * n
        self.low, self.high = self.norms + n + m, self.norms + 2 * (n + m)
        self.held = self.high + n + m
        memcpy(self.U, doubles(factor, n * n), n * n * sizeof(double))
        matrix = cnp.PyArray_GETCONTIGUOUS(matrix)
        memcpy(self.A, doubles(matrix, m * n), m * n * sizeof(double))
        for k in range(n):
            self.norms[k] = 1
        for k in range(m):
            self.norms[n + k] = _length(self.A + k * n, n) or 1.0
            scale(self.A + k * n, 1 / self.norms[n + k], n)

    cdef inline double _along(self, Py_ssize_t k, const double *v) noexcept:
        return v[k] if k < self.n else dot(self.A + (k - self.n) * self.n, v, self.n)

    cdef int _pose(self, ndarray low, ndarray high) except -1:
        cdef Py_ssize_t count = self.n + self.m, k
        cdef const double *lo = doubles(low, count)
        cdef const double *hi = doubles(high, count)
        for k in range(count):
            self.low[k], self.high[k] = lo[k] / self.norms[k], hi[k] / self.norms[k]
        return 0

    cdef void _start(self, const double *g) noexcept:
        """Goes to the unconstrained minimum, where J is the inverse of U."""
        cdef Py_ssize_t n = self.n, i, j
        cdef double *column
        self.q = 0
        memset(self.J, 0, n * n * sizeof(double))
        memset(self.held, 0, (n + self.m) * sizeof(double))
        for j in range(n):
            column = self.J + j * n
            column[j] = 1
            for i in range(j):
                if self.U[i * n + j] != 0:
                    add_scaled(column, -self.U[i * n + j], self.J + i * n, column, i + 1)
            scale(column, 1 / self.U[j * n + j], j + 1)
            self.d[j] = -dot(column, g, n)
        combine(self.d, self.J, n, n, self.x)

    cdef bint _settle(self) noexcept:
        """Adds the most violated constraint until none is left. Returns whether that worked."""
        cdef Py_ssize_t k, p
        cdef double worst, side = 0, value, size
        for _ in range(50 + 5 * (self.n + self.m)):
            p, worst, size = -1, 0, sqrt(dot(self.x, self.x, self.n))
            if not size < INFINITY:
                return False
            for k in range(self.n + self.m):
                if not self.held[k]:
                    value = self._along(k, self.x)
                    if self.low[k] - value > worst:
                        p, worst, side = k, self.low[k] - value, 1
                    elif value - self.high[k] > worst:
                        p, worst, side = k, value - self.high[k], -1
            if worst <= MET * size:
                return True
            if not self._add(p, side, MET_IF_DEPENDENT * size):
                return False
        return False

    cdef inline double _shortfall(self, Py_ssize_t k, double side) noexcept:
        return side * ((self.low[k] if side > 0 else self.high[k]) - self._along(k, self.x))

    cdef bint _add(self, Py_ssize_t p, double side, double negligible) noexcept:
        """Their step 2: moves until constraint p is met, and drops those in its way."""
        cdef Py_ssize_t n = self.n, q, i, leaving
        cdef double *d = self.d
        cdef double *r = self.r
        cdef double t1, t2, t, outside, shortfall, multiplier = 0
        while True:
            q, shortfall = self.q, self._shortfall(p, side)
            for i in range(n):
                r[i] = d[i] = side * self._along(p, self.J + i * n)
            outside = dot(d + q, d + q, n - q)
            t1, leaving = INFINITY, -1
            t2 = shortfall / outside if outside > DEPENDENT * dot(d, d, n) else INFINITY
            if t2 == INFINITY and multiplier == 0 and shortfall <= negligible:
                self.held[p] = 1
                return True
            for i in range(q - 1, -1, -1):
                r[i] /= self.R[i * n + i]
                add_scaled(r, -r[i], self.R + i * n, r, i)
                if r[i] > 0 and self.u[i] / r[i] < t1:
                    t1, leaving = self.u[i] / r[i], i
            t = t2 if t2 <= t1 else t1
            if not t < INFINITY:
                return False
            add_scaled(self.u, -t, r, self.u, q)
            multiplier += t
            if t2 < INFINITY:
                combine(d + q, self.J + q * n, n - q, n, self.z)
                add_scaled(self.x, t, self.z, self.x, n)
            if t2 <= t1:
                self.active[q], self.sides[q], self.u[q], self.held[p] = p, side, multiplier, 1
                self._append_column(sqrt(outside))
                self._undo_drift()
                return True
            self._drop(leaving)

    cdef void _append_column(self, double length) noexcept:
        """A Householder reflection of J's free columns turns d into the next column of R."""
        cdef Py_ssize_t n = self.n, q = self.q, i
        cdef double *d = self.d
        length = copysign(length, d[q])
        add_scaled(self.z, length, self.J + q * n, self.z, n)
        d[q] += length
        for i in range(q, n):
            if d[i] != 0:
                add_scaled(self.J + i * n, -d[i] / (length * d[q]), self.z, self.J + i * n, n)
        d[q] = -length
        memcpy(self.R + q * n, d, (q + 1) * sizeof(double))
        self.q += 1

    cdef void _undo_drift(self) noexcept:
        """Returns to the active constraints. A far unconstrained minimum leaves large errors."""
        cdef Py_ssize_t n = self.n, i
        for i in range(self.q):
            self.r[i] = self._shortfall(self.active[i], self.sides[i])
            self.r[i] = (self.r[i] - dot(self.R + i * n, self.r, i)) / self.R[i * n + i]
        combine(self.r, self.J, self.q, n, self.z)
        add_scaled(self.x, 1, self.z, self.x, n)

    cdef void _drop(self, Py_ssize_t leaving) noexcept:
        """Takes a column out of R, which Givens rotations make triangular again."""
        cdef Py_ssize_t n = self.n, i, j
        cdef double *R = self.R
        cdef double *J = self.J
        cdef double length, c, s
        self.held[self.active[leaving]] = 0
        self.q -= 1
        for i in range(leaving, self.q):
            self.active[i], self.sides[i] = self.active[i + 1], self.sides[i + 1]
            self.u[i] = self.u[i + 1]
            memcpy(R + i * n, R + (i + 1) * n, (i + 2) * sizeof(double))
        for i in range(leaving, self.q):
            length = hypot(R[i * n + i], R[i * n + i + 1])
            c, s = R[i * n + i] / length, R[i * n + i + 1] / length
            for j in range(i * n + i, self.q * n, n):
                R[j], R[j + 1] = c * R[j] + s * R[j + 1], c * R[j + 1] - s * R[j]
            for j in range(i * n, i * n + n):
                J[j], J[j + n] = c * J[j] + s * J[j + n], c * J[j + n] - s * J[j]

    cdef double _value(self, const double *g) noexcept:
        cdef Py_ssize_t n = self.n, i
        for i in range(n):
            self.z[i] = dot(self.U + i * n + i, self.x + i, n - i)
        return 0.5 * dot(self.z, self.z, n) + dot(g, self.x, n)

    cdef ndarray _copy(self, const double *source, Py_ssize_t size):
        cdef ndarray out = new_array(cnp.NPY_FLOAT64, size)
        memcpy(doubles(out, size), source, size * sizeof(double))
        return out

    def solve(self, ndarray gradient, ndarray low, ndarray high, /):
        """The minimum, and the rows' multipliers λ, with Hx + g + matrixᵀλ = 0 off the bounds.

        `None` if the constraints cannot be met.
        """
        cdef Py_ssize_t i, k
        self._pose(low, high)
        self._start(doubles(gradient, self.n))
        if not self._settle():
            return None
        cdef ndarray multipliers = np.zeros(self.m)
        cdef double *out = doubles(multipliers, self.m)
        for i in range(self.q):
            k = self.active[i]
            if k >= self.n:
                out[k - self.n] = -self.sides[i] * self.u[i] / self.norms[k]
        return self._copy(self.x, self.n), multipliers

    cdef Py_ssize_t _most_fractional(self, const uint8_t *integer) noexcept:
        cdef Py_ssize_t j, chosen = -1
        cdef double most = WHOLE
        for j in range(self.n):
            if integer[j] and fabs(self.x[j] - rint(self.x[j])) > most:
                chosen, most = j, fabs(self.x[j] - rint(self.x[j]))
        return chosen

    cdef tuple _node(self, double bound, Py_ssize_t rank, point=None):
        return bound, rank, self._copy(self.low, self.n), self._copy(self.high, self.n), point

    cdef tuple _split_off(self, Py_ssize_t j, double kept, double way, double bound,
                          Py_ssize_t rank):
        """Makes a node of the values of variable j beyond `kept`, and leaves them out here."""
        cdef tuple node = self._node(bound, rank)
        doubles(node[2 if way > 0 else 3], self.n)[j] = kept + way
        (self.high if way > 0 else self.low)[j] = kept
        return node

    def integer_points(self, ndarray gradient, ndarray low, ndarray high, ndarray integer,
                       Py_ssize_t effort, Py_ssize_t most_nodes, /):
        """Yields the value and the point of one assignment of the integers after another.

        It is a branch and bound: depth first until it has a point, and then best first, so that
        the best come first. After `effort` nodes it yields those that it has, and ends. Without
        any, it goes on to `most_nodes`. The integers' bounds must be whole. Returns whether it has
        yielded all.
        """
        cdef Py_ssize_t n = self.n, j, nodes = 0, rank = 0
        cdef const double *g = doubles(gradient, n)
        cdef const uint8_t *whole = flags(integer, n)
        cdef double bound, value, kept, way
        cdef bint found = False, complete = True
        self._pose(low, high)
        cdef list queue = [self._node(-INFINITY, 0)]
        while queue:
            bound, _, least, most, point = heappop(queue) if found else queue.pop()
            memcpy(self.low, doubles(least, n), n * sizeof(double))
            memcpy(self.high, doubles(most, n), n * sizeof(double))
            if point is not None:
                yield bound, point.copy()
                for j in range(n):
                    kept = doubles(point, n)[j]
                    for way in (-1.0, 1.0):
                        if whole[j] and self.low[j] <= kept + way <= self.high[j]:
                            rank -= 1
                            heappush(queue, self._split_off(j, kept, way, bound, rank))
                continue
            if nodes >= (effort if found else most_nodes):
                complete = False
                continue
            nodes += 1
            self._start(g)
            for _ in range(10 * n + 50):  # a dive in a wide range may never end
                if not self._settle():
                    break
                rank, value, j = rank - 1, self._value(g), self._most_fractional(whole)
                if j < 0:
                    for j in range(n):
                        if whole[j]:
                            self.x[j] = rint(self.x[j]) + 0.0
                    if not found:
                        heapify(queue)
                    found = True
                    heappush(queue, self._node(value, rank, self._copy(self.x, n)))
                    break
                kept = rint(self.x[j])
                node = self._split_off(j, kept, copysign(1, self.x[j] - kept), value, rank)
                self.held[j] = 0
                if found:
                    heappush(queue, node)
                else:
                    queue.append(node)
            else:
                complete = False
        return complete


cdef class Differences:
    """A stencil of `points` about `x` that can move, which costs far less than making a new one.

    `weights` has a row for each point: what its change adds to each derivative.
    """

    cdef ndarray offsets, weights, least, most

    def __init__(self, x, points, weights, least, most, /):
        self.offsets, self.weights, self.least, self.most = points - x, weights, least, most

    def points(self, ndarray x, /):
        """`None` if they would leave the box, or if their steps would drown in the size of `x`."""
        cdef Py_ssize_t count = rows(self.offsets), dim = rows(x), j
        cdef ndarray out = self.offsets.copy()
        cdef double *point = doubles(out, count * dim)
        cdef const double *here = doubles(x, dim)
        cdef const double *least = doubles(self.least, dim)
        cdef const double *most = doubles(self.most, dim)
        for _ in range(count):
            for j in range(dim):
                if 0 < fabs(point[j]) < SHORTEST * fabs(here[j]):
                    return None
                point[j] += here[j]
                if not least[j] <= point[j] <= most[j]:
                    return None
            point += dim
        return out

    def slopes(self, ndarray values, ndarray centre, /):
        """A row for each column of `values`. A value that is not finite adds nothing."""
        cdef Py_ssize_t count = rows(values), m = rows(centre), n = columns(self.weights), i, k
        cdef ndarray out = np.zeros((m, n))
        cdef double *slope = doubles(out, m * n)
        cdef const double *value = doubles(values, count * m)
        cdef const double *here = doubles(centre, m)
        cdef const double *weights = doubles(self.weights, count * n)
        cdef double change
        for k in range(m):
            for i in range(count):
                change = value[i * m + k] - here[k]
                if 0 < fabs(change) < INFINITY:
                    add_scaled(slope + k * n, change, weights + i * n, slope + k * n, n)
        return out


cdef class Lagrangian:
    """The arithmetic of one SQP descent, whose course is in `solvers/sqp.py`.

    The problem is to minimise f where `low <= c <= high` and `least <= x <= most`. A step d moves
    the `free` variables, in units of `unit`, by at most `longest`. `values` are f and then c.

    Attributes:
        gain: What the planned step should take off the merit, f + Σ μ·violation.
        merit, floor: The merit here, and the part of it that the margins stand for.
        margins: How far inside each constraint a step aims, so that rounding leaves it feasible.
    """

    cdef readonly double gain, merit, floor
    cdef readonly ndarray margins
    cdef Py_ssize_t n, m
    cdef double longest, curvature
    cdef bint planned
    cdef Program program
    cdef ndarray free, unit, least, most, low, high, x, values, slopes, B, U, d, bend, lam, mu

    def __init__(self, free, unit, least, most, low, high, double longest, /):
        self.free, self.unit, self.least, self.most = free, unit, least, most
        self.low, self.high, self.longest = low, high, longest
        self.n, self.m = rows(free), rows(low)
        self.B, self.U = np.zeros((self.n, self.n)), np.empty((self.n, self.n))
        self.margins, self.mu = np.zeros(self.m), np.zeros(self.m)

    def move_to(self, ndarray x, ndarray values, ndarray slopes, /):
        """Takes a point, with a row of `slopes` for each value, and learns from the step there."""
        cdef Py_ssize_t n = self.n, dim = rows(x), j, k
        cdef const Py_ssize_t *free = indices_below(self.free, n, dim)
        cdef const double *unit = doubles(self.unit, n)
        cdef const double *new = doubles(slopes, (1 + self.m) * n)
        cdef const double *here = doubles(x, dim)
        cdef double *margin = doubles(self.margins, self.m)
        cdef double *B = doubles(self.B, n * n)
        cdef double steepest = 0
        if self.x is None:
            for j in range(n):
                steepest = max(steepest, fabs(new[j]))
            for j in range(n):
                B[j * n + j] = steepest or 1.0
        elif self.planned:
            self._learn(here, doubles(self.x, dim), new)
        for k in range(self.m):
            margin[k] = 0
            for j in range(n):
                margin[k] += MARGIN * fabs(new[(1 + k) * n + j] * here[free[j]] / unit[j])
        self.x, self.values, self.slopes, self.planned = x, values, slopes, False

    cdef int _learn(self, const double *x, const double *before, const double *new) except -1:
        """BFGS. B first shrinks if it overrated the curvature, and y is damped as Powell's is."""
        cdef Py_ssize_t n = self.n, j, k
        cdef ndarray work = new_array(cnp.NPY_FLOAT64, 3 * n)
        cdef double *s = doubles(work, 3 * n)
        cdef double *y = s + n
        cdef double *Bs = s + 2 * n
        cdef double *B = doubles(self.B, n * n)
        cdef const double *old = doubles(self.slopes, (1 + self.m) * n)
        cdef const double *lam = doubles(self.lam, self.m)
        cdef const double *unit = doubles(self.unit, n)
        cdef const Py_ssize_t *free = indices(self.free, n)
        for j in range(n):
            s[j], y[j] = (x[free[j]] - before[free[j]]) / unit[j], new[j] - old[j]
            self.longest = max(self.longest, 4 * fabs(s[j]))
            for k in range(self.m):
                y[j] += lam[k] * (new[(1 + k) * n + j] - old[(1 + k) * n + j])
        combine(s, B, n, n, Bs)
        cdef double sBs = dot(s, Bs, n), sy = dot(s, y, n), tau, theta
        if not sBs > 0:
            return 0
        if 0 < sy < sBs:
            tau = max(sy / sBs, LEAST_SCALING)
            scale(B, tau, n * n)
            scale(Bs, tau, n)
            sBs *= tau
        if sy < DAMPING * sBs:
            theta, sy = (1 - DAMPING) * sBs / (sBs - sy), DAMPING * sBs
            scale(y, theta, n)
            add_scaled(y, 1 - theta, Bs, y, n)
        for j in range(n):
            add_scaled(B + j * n, y[j] / sy, y, B + j * n, n)
            add_scaled(B + j * n, -Bs[j] / sBs, Bs, B + j * n, n)
        return 0

    def limits(self, ndarray values, ndarray margins, ndarray step=None, /):
        """Those of d and then of J·d, by the constraints' values here, or after a `step`."""
        cdef Py_ssize_t n = self.n, m = self.m, j, k
        cdef ndarray lows = new_array(cnp.NPY_FLOAT64, n + m)
        cdef ndarray highs = new_array(cnp.NPY_FLOAT64, n + m)
        cdef double *lo = doubles(lows, n + m)
        cdef double *hi = doubles(highs, n + m)
        cdef const double *low = doubles(self.low, m)
        cdef const double *high = doubles(self.high, m)
        cdef const double *v = doubles(values, 1 + m)
        cdef const double *J = doubles(self.slopes, (1 + m) * n) + n
        cdef const double *wanted = NULL if margins is None else doubles(margins, m)
        cdef const double *d = NULL if step is None else doubles(step, n)
        cdef double c, margin
        for j in range(n):
            lo[j] = max(self._room(self.least, j), -self.longest)
            hi[j] = min(self._room(self.most, j), self.longest)
        for k in range(m):
            c = v[1 + k] - (dot(J + k * n, d, n) if d else 0)
            margin = min(wanted[k], (high[k] - low[k]) / 2) if wanted else 0
            lo[n + k], hi[n + k] = low[k] + margin - c, high[k] - margin - c
        return lows, highs

    cdef double _room(self, ndarray bounds, Py_ssize_t j) except? -1:
        cdef Py_ssize_t dim = rows(self.x), at = indices(self.free, self.n)[j]
        return (doubles(bounds, dim)[at] - doubles(self.x, dim)[at]) / doubles(self.unit, self.n)[j]

    def violations(self, ndarray values, /):
        cdef ndarray out = new_array(cnp.NPY_FLOAT64, self.m)
        cdef double *excess = doubles(out, self.m)
        cdef const double *c = doubles(values, 1 + self.m) + 1
        cdef const double *low = doubles(self.low, self.m)
        cdef const double *high = doubles(self.high, self.m)
        cdef Py_ssize_t k
        for k in range(self.m):
            excess[k] = 0 if low[k] <= c[k] <= high[k] else max(c[k] - high[k], low[k] - c[k])
        return out

    cdef double _penalty(self, ndarray values) except? -1:
        return dot(doubles(self.mu, self.m), doubles(self.violations(values), self.m), self.m)

    def plan(self):
        """Solves for the next step. Returns False if no step meets the linearised constraints."""
        cdef Py_ssize_t n = self.n, m = self.m, k
        self.gain = 0
        if not factorize(self.B, self.U):
            return True
        self.program, gradient = Program(self.U, self.slopes[1:]), self.slopes[0]
        solution = self.program.solve(gradient, *self.limits(self.values, self.margins))
        solution = solution or self.program.solve(gradient, *self.limits(self.values, None))
        if solution is None:
            return False
        self.d, self.lam = solution
        self.bend, self.planned, self.curvature = None, True, 0
        cdef double *mu = doubles(self.mu, m)
        cdef const double *lam = doubles(self.lam, m)
        cdef const double *d = doubles(self.d, n)
        cdef const double *B = doubles(self.B, n * n)
        for k in range(m):
            mu[k] = max(PENALTY * fabs(lam[k]), (mu[k] + PENALTY * fabs(lam[k])) / 2)
        for k in range(n):
            self.curvature += d[k] * dot(B + k * n, d, n)
        cdef double penalty = self._penalty(self.values)
        self.merit = doubles(self.values, 1 + m)[0] + penalty
        self.gain = penalty - dot(doubles(gradient, n), d, n)
        self.floor = dot(mu, doubles(self.margins, m), m)
        return True

    def after(self, double alpha, ndarray step=None, /):
        """The point at `alpha` times the planned step, or another. One near a bound is on it."""
        cdef Py_ssize_t n = self.n, dim = rows(self.x), j
        cdef ndarray out = self.x.copy()
        cdef double *x = doubles(out, dim)
        cdef const Py_ssize_t *free = indices(self.free, n)
        cdef const double *d = doubles(self.d if step is None else step, n)
        cdef const double *bend = NULL
        cdef double move
        if step is None and self.bend is not None:
            bend = doubles(self.bend, n)
        for j in range(n):
            move = alpha * (d[j] + (alpha * bend[j] if bend else 0))
            if move < NEARLY * self._room(self.least, j):
                x[free[j]] = doubles(self.least, dim)[free[j]]
            elif move > NEARLY * self._room(self.most, j):
                x[free[j]] = doubles(self.most, dim)[free[j]]
            else:
                x[free[j]] += move * doubles(self.unit, n)[j]
        return out

    def judge(self, double alpha, ndarray values, /):
        """The next `alpha` to try after one that gave these values, or 0 if that one will do.

        If the constraints' curvature spoils the full step, the line is bent by the second-order
        correction, without which steps stay short near a solution.
        """
        cdef double f = doubles(values, 1 + self.m)[0], penalty = self._penalty(values)
        cdef double rise = f + penalty - self.merit, gain = alpha * self.gain
        if not fabs(rise) < INFINITY:
            return alpha / 4
        if rise <= -SUFFICIENT * gain or self._lowers_lagrangian(alpha, values):
            return 0.0
        if alpha == 1 and self.bend is None and penalty > rise + SUFFICIENT * gain:
            other = self.program.solve(self.slopes[0], *self.limits(values, self.margins, self.d))
            if other and (bend := other[0] - self.d).dot(bend) < self.d.dot(self.d):
                self.bend = bend
                return alpha
        return alpha * min(max(gain / (2 * (rise + gain)), 0.1), 0.5)

    cdef bint _lowers_lagrangian(self, double alpha, ndarray values) except -1:
        """A step that the merit rejects will do if the next one can make good its violations."""
        cdef Py_ssize_t n = self.n, m = self.m, j, k
        cdef ndarray now = self.violations(values), before = self.violations(self.values)
        cdef const double *new = doubles(values, 1 + m)
        cdef const double *old = doubles(self.values, 1 + m)
        cdef const double *J = doubles(self.slopes, (1 + m) * n) + n
        cdef const double *d = doubles(self.d, n)
        cdef double change = new[0] - old[0], reach
        for k in range(m):
            change += doubles(self.lam, m)[k] * (new[1 + k] - old[1 + k])
            reach = 0
            for j in range(n):
                reach += fabs(J[k * n + j] * d[j])
            if doubles(now, m)[k] > (1 - alpha) * doubles(before, m)[k] + alpha * reach:
                return False
        return change <= -SUFFICIENT * alpha * self.curvature


def rescale(ndarray points, ndarray matrix, ndarray low, ndarray high, ndarray width, /):
    """Moves each point, in place, until `low <= [x, matrix @ x] <= high`. Returns which got there.

    It meets one row after another, as iterative proportional fitting does: each variable moves in
    proportion to its `width` and to the room that it has, so none is pressed onto a bound without
    need. Weights that add up to more than 1 are divided by their sum.
    """
    cdef Py_ssize_t count = rows(points), n = columns(points), m = rows(matrix), i, j, k
    cdef double *x = doubles(points, count * n)
    cdef const double *A = doubles(matrix, m * n)
    cdef const double *lo = doubles(low, n + m)
    cdef const double *hi = doubles(high, n + m)
    cdef const double *w = doubles(width, n)
    cdef ndarray out = new_array(cnp.NPY_BOOL, count), work = new_array(cnp.NPY_FLOAT64, n)
    cdef uint8_t *met = flags(out, count)
    cdef double *move = doubles(work, n)
    cdef const double *a
    cdef double value, change, size, reach
    for i in range(count):
        for _ in range(SWEEPS):
            met[i] = True
            for k in range(m):
                a = A + k * n
                value, size = dot(a, x, n), 0
                change = min(max(value, lo[n + k]), hi[n + k]) - value
                if change == 0:
                    continue
                for j in range(n):
                    size += fabs(a[j] * x[j])
                    move[j] = hi[j] - x[j] if a[j] * change > 0 else x[j] - lo[j]
                    move[j] = a[j] * w[j] * min(move[j], w[j])
                if fabs(change) <= 1e-15 * size:
                    continue
                met[i], reach = False, dot(a, move, n)
                if reach > 0:
                    for j in range(n):
                        x[j] = min(max(x[j] + change / reach * move[j], lo[j]), hi[j])
            if met[i]:
                break
        x += n
    return out
