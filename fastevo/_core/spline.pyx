"""A smoothing spline with a quadratic trend, and the trust-region step on its expansion.

The spline is the kriging predictor with a free linear trend and the generalised covariance

    k(u, v) = θ₀ (u·v)² + θ₁ Σⱼ (aⱼ·u)² (aⱼ·v)² + θ₂ |u - v|³ + θ₃ (c (u·v)² - |u - v|⁵),

plus a variance of θ₄ for each value on its own. The first term alone gives Powell's quadratic of
least Frobenius norm. The second is a quadratic that is diagonal in the variables, whose axes are
the aⱼ. The next two are Duchon's polyharmonic splines, which have no length scale to choose; c
keeps the quintic one positive over the span of the points. There is no BLAS, whose sums would
depend on the number of threads.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, rows
from .linear cimport add_scaled, combine, dot, scale
from .numpy_api cimport ndarray

import numpy as np

cnp.import_array()

cdef enum:
    QUADRATIC, DIAGONAL, CUBIC, QUINTIC, NOISE, TERMS

cdef double QUINTIC_TREND = 16  # c, as a multiple of the distance of the furthest point
cdef double NUGGET = 1e-14  # keeps the system regular when points coincide
cdef double LEAST_SIZE = 1e-4  # of a variance that the nugget is a share of
cdef double RADIUS_TOLERANCE = 0.02
cdef int MOST_SHIFTS = 30  # in one search for a trust-region step


cdef bint invert(double *a, Py_ssize_t n, Py_ssize_t width, Py_ssize_t *pivots) noexcept nogil:
    """Gauss-Jordan in place. Columns past the nth are right-hand sides, and become solutions."""
    cdef Py_ssize_t i, j, k, p
    cdef double factor
    for k in range(n):
        p = k
        for i in range(k + 1, n):
            if fabs(a[i * width + k]) > fabs(a[p * width + k]):
                p = i
        pivots[k], factor = p, a[p * width + k]
        if not 0 < fabs(factor) < INFINITY:
            return False
        if p != k:
            for j in range(width):
                a[k * width + j], a[p * width + j] = a[p * width + j], a[k * width + j]
        a[k * width + k] = 1
        scale(a + k * width, 1 / factor, width)
        for i in range(n):
            if i != k:
                factor, a[i * width + k] = a[i * width + k], 0
                add_scaled(a + i * width, -factor, a + k * width, a + i * width, width)
    for i in range(n):
        for k in range(n - 1, -1, -1):
            p = pivots[k]
            a[i * width + k], a[i * width + p] = a[i * width + p], a[i * width + k]
    return True


cdef inline void add_outer(double *matrix, double weight, const double *a, const double *b,
                           Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        add_scaled(matrix + i * n, weight * a[i], b, matrix + i * n, n)


@cython.final
cdef class Spline:
    """The fit to `values` at `points`, which should lie around the origin, about a unit away.

    `theta` has the five variances, and each value has the further variance `noise`. `axes` has the
    aⱼ as rows. `regular` is false if the points do not determine a linear function.
    """

    cdef readonly bint regular
    cdef ndarray memory
    cdef Py_ssize_t m, n, width
    cdef double theta[TERMS]
    cdef double unit, c  # theta is kept as a multiple of `unit`
    cdef double *u
    cdef double *z
    cdef double *dots
    cdef double *distances
    cdef double *diagonal  # the second term of k, without its θ
    cdef double *inverse  # of the kriging system
    cdef double *alpha  # each point's weight, then the constant and the slopes
    cdef double *hessian  # of the quadratic terms
    cdef double *work

    def __cinit__(self, ndarray points, ndarray values, ndarray axes, ndarray theta,
                  double noise, /):
        cdef Py_ssize_t m = rows(points), n = columns(points), size = m + n + 1, i, j
        cdef const double *a = doubles(axes, n * n)
        cdef const double *variances = doubles(theta, TERMS)
        self.m, self.n, self.width = m, n, size + 1
        self.memory = np.zeros(m * (2 * n + 1 + 3 * m) + size * (size + 3) + n * n)
        self.u = <double *> cnp.PyArray_DATA(self.memory)
        self.z = self.u + m * n
        self.dots = self.z + m
        self.distances, self.diagonal = self.dots + m * m, self.dots + 2 * m * m
        self.inverse = self.dots + 3 * m * m
        self.alpha = self.inverse + size * self.width
        self.hessian = self.alpha + size
        self.work = self.hessian + n * n
        memcpy(self.u, doubles(points, m * n), m * n * sizeof(double))
        memcpy(self.z, doubles(values, m), m * sizeof(double))
        self.unit = max(variances[QUADRATIC], variances[DIAGONAL], variances[CUBIC], 1e-300)
        for i in range(TERMS):
            self.theta[i] = variances[i] / self.unit

        cdef double *squares = self.work + size  # of each point's part in each variable
        for i in range(m):
            for j in range(n):
                squares[i * n + j] = dot(a + j * n, self.u + i * n, n) ** 2
        self.measure(squares)
        self.regular = self.solve(noise / self.unit)
        for i in range(m):
            add_outer(self.hessian, 2 * self.trend() * self.alpha[i], self.u + i * n,
                      self.u + i * n, n)
        combine(self.alpha, squares, m, n, self.work)
        for j in range(n):
            add_outer(self.hessian, 2 * self.theta[DIAGONAL] * self.work[j], a + j * n,
                      a + j * n, n)

    cdef inline double trend(self) noexcept:
        """The whole weight of (u·v)² in k."""
        return self.theta[QUADRATIC] + self.c * self.theta[QUINTIC]

    cdef inline double radial(self, double r) noexcept:
        return r * r * r * (self.theta[CUBIC] - self.theta[QUINTIC] * r * r)

    cdef inline double radial_slope(self, double r) noexcept:
        """The derivative of `radial`, divided by r."""
        return r * (3 * self.theta[CUBIC] - 5 * self.theta[QUINTIC] * r * r)

    cdef inline double distance(self, const double *x, Py_ssize_t i) noexcept:
        """Leaves x less the ith point in `work`."""
        add_scaled(x, -1, self.u + i * self.n, self.work, self.n)
        return sqrt(dot(self.work, self.work, self.n))

    cdef void measure(self, const double *squares) noexcept:
        cdef Py_ssize_t m = self.m, n = self.n, i, j, ij, ji
        for i in range(m):
            for j in range(i + 1):
                ij, ji = i * m + j, j * m + i
                self.dots[ij] = self.dots[ji] = dot(self.u + i * n, self.u + j * n, n)
                self.diagonal[ij] = self.diagonal[ji] = dot(squares + i * n, squares + j * n, n)
                self.distances[ij] = self.distances[ji] = self.distance(self.u + i * n, j)
            self.c = max(self.c, QUINTIC_TREND * sqrt(self.dots[i * m + i]))

    cdef bint solve(self, double noise) except -1:
        cdef Py_ssize_t m = self.m, n = self.n, size = m + n + 1, width = self.width, i, j, ij
        cdef double *k = self.inverse
        for i in range(m):
            for j in range(m):
                ij = i * m + j
                k[i * width + j] = (self.trend() * self.dots[ij] ** 2
                                    + self.theta[DIAGONAL] * self.diagonal[ij]
                                    + self.radial(self.distances[ij]))
            k[i * width + i] += noise + self.theta[NOISE] + NUGGET * (k[i * width + i] + LEAST_SIZE)
            k[i * width + m] = k[m * width + i] = 1
            for j in range(n):
                k[i * width + m + 1 + j] = k[(m + 1 + j) * width + i] = self.u[i * n + j]
            k[i * width + size] = self.z[i]
        cdef ndarray pivots = np.empty(size, dtype=np.intp)
        if m <= n or not invert(k, size, width, <Py_ssize_t *> cnp.PyArray_DATA(pivots)):
            return False
        for i in range(size):
            self.alpha[i] = k[i * width + size]
        return dot(self.alpha, self.alpha, size) < INFINITY

    cdef double value(self, const double *x) noexcept:
        cdef Py_ssize_t m = self.m, n = self.n, i
        combine(x, self.hessian, n, n, self.work)
        cdef double total = self.alpha[m] + dot(x, self.alpha + m + 1, n) + dot(x, self.work, n) / 2
        for i in range(m):
            total += self.alpha[i] * self.radial(self.distance(x, i))
        return total

    def predict(self, ndarray points, /):
        """The spline's value at each point."""
        cdef Py_ssize_t count = rows(points), i
        cdef const double *x = doubles(points, count * self.n)
        cdef ndarray values = np.empty(count)
        cdef double *out = doubles(values, count)
        for i in range(count):
            out[i] = self.value(x + i * self.n)
        return values

    def expand(self, ndarray point, /):
        """The spline's value, gradient and Hessian at a point."""
        cdef Py_ssize_t m = self.m, n = self.n, i
        cdef const double *x = doubles(point, n)
        cdef ndarray gradient = np.empty(n), hessian = np.empty((n, n))
        cdef double *g = doubles(gradient, n)
        cdef double *h = doubles(hessian, n * n)
        cdef double r, slope, bend, slopes = 0
        memcpy(h, self.hessian, n * n * sizeof(double))
        combine(x, h, n, n, g)
        add_scaled(g, 1, self.alpha + m + 1, g, n)
        for i in range(m):
            r = self.distance(x, i)
            if r > 0:
                slope = self.alpha[i] * self.radial_slope(r)
                bend = self.alpha[i] * (3 * self.theta[CUBIC] / r - 15 * self.theta[QUINTIC] * r)
                add_scaled(g, slope, self.work, g, n)
                add_outer(h, bend, self.work, self.work, n)
                slopes += slope
        for i in range(n):
            h[i * n + i] += slopes
        return self.value(x), gradient, hessian

    def variance_ratios(self):
        """For each θ, αᵀKα / tr(PK), with K its term and P the inverse of the whole covariance.

        The restricted likelihood rises with a θ whose ratio is above 1, and is greatest where all
        are 1. Multiplying by the ratios is MacKay's iteration towards there.
        """
        cdef Py_ssize_t m = self.m, i, j, term
        cdef double seen[TERMS]
        cdef double expected[TERMS]
        cdef double k[TERMS]
        cdef double r, pair, p
        memset(seen, 0, sizeof(seen))
        memset(expected, 0, sizeof(expected))
        for i in range(m):
            for j in range(m):
                r, pair = self.distances[i * m + j], self.alpha[i] * self.alpha[j]
                p = self.inverse[i * self.width + j]
                k[QUADRATIC], k[DIAGONAL] = self.dots[i * m + j] ** 2, self.diagonal[i * m + j]
                k[CUBIC] = r * r * r
                k[QUINTIC] = self.c * k[QUADRATIC] - k[CUBIC] * r * r
                k[NOISE] = i == j
                for term in range(TERMS):
                    seen[term] += pair * k[term]
                    expected[term] += p * k[term]
        return np.array([
            seen[term] / self.unit / expected[term] if expected[term] > 0 else 1.0
            for term in range(TERMS)
        ])

    def metric_gradient(self):
        """The gradient of twice the log of that likelihood in M, if each u·v became uᵀMv."""
        cdef Py_ssize_t m = self.m, n = self.n, i, j
        cdef ndarray gradient = np.zeros((n, n))
        cdef double *out = doubles(gradient, n * n)
        cdef double *row = self.work + n
        cdef double weight, slope, slopes
        for i in range(m):
            slopes = 0
            for j in range(m):
                weight = self.alpha[i] * self.alpha[j] / self.unit
                weight -= self.inverse[i * self.width + j]
                slope = weight * self.radial_slope(self.distances[i * m + j])
                row[j] = 2 * weight * self.trend() * self.dots[i * m + j] - slope
                slopes += slope
            row[i] += slopes
            combine(row, self.u, m, n, self.work)
            add_outer(out, 1, self.u + i * n, self.work, n)
        return gradient


cdef bint factorize(const double *h, double shift, double *lower, Py_ssize_t n) noexcept nogil:
    """The Cholesky factor of h + shift I, if that is positive definite."""
    cdef Py_ssize_t i, j
    cdef double rest
    for i in range(n):
        for j in range(i):
            rest = h[i * n + j] - dot(lower + i * n, lower + j * n, j)
            lower[i * n + j] = rest / lower[j * n + j]
        rest = h[i * n + i] + shift - dot(lower + i * n, lower + i * n, i)
        if not rest > 0:
            return False
        lower[i * n + i] = sqrt(rest)
    return True


cdef void forward(const double *lower, const double *b, double *x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = (b[i] - dot(lower + i * n, x, i)) / lower[i * n + i]


cdef void ball_step(const double *g, const double *h, double radius, Py_ssize_t n, double *s,
                    double *work) noexcept nogil:
    """Moré and Sorensen's s = -(H + λI)⁻¹g, with the least λ ≥ 0 that keeps s within `radius`."""
    cdef double *lower = work + n
    cdef double low = 0, high = sqrt(dot(g, g, n)) / radius + sqrt(dot(h, h, n * n))
    cdef double shift = 0, length = 0
    cdef Py_ssize_t i, _
    memset(s, 0, n * sizeof(double))
    for _ in range(MOST_SHIFTS):
        if factorize(h, shift, lower, n):
            forward(lower, g, s, n)
            scale(s, -1, n)
            for i in range(n - 1, -1, -1):
                s[i] /= lower[i * n + i]
                add_scaled(s, -s[i], lower + i * n, s, i)
            length = sqrt(dot(s, s, n))
            if length > (1 + RADIUS_TOLERANCE) * radius:
                low = shift
            elif shift > 0 and length < (1 - RADIUS_TOLERANCE) * radius:
                high = shift
            else:
                break
            forward(lower, s, work, n)
            shift += (length / radius - 1) * length * length / dot(work, work, n)
        else:
            low = shift
        if not low < shift < high:
            shift = max(sqrt(low * high), low + 0.1 * (high - low))
    if length > radius:
        scale(s, radius / length, n)


def trust_region_step(ndarray gradient, ndarray hessian, double radius, ndarray axes, ndarray low,
                      ndarray high, /):
    """A u that about minimises g·u + uᵀHu / 2, with |u| ≤ radius and low ≤ axes @ u ≤ high.

    It heads for the minimum in the ball. At each bound that it meets, it projects that variable's
    axis out of the model, and goes on with what is left of the radius. u = 0 must be feasible.
    """
    cdef Py_ssize_t n = rows(gradient), i, j, met, held
    cdef const double *a = doubles(axes, n * n)
    cdef const double *lo = doubles(low, n)
    cdef const double *hi = doubles(high, n)
    cdef ndarray step = np.zeros(n), memory = np.zeros(n * (3 * n + 4))
    cdef double *u = doubles(step, n)
    cdef double *g = <double *> cnp.PyArray_DATA(memory)
    cdef double *s = g + n
    cdef double *is_held = g + 2 * n
    cdef double *h = g + 3 * n
    cdef double *normals = h + n * n  # orthonormal, one for each variable that is held
    cdef double *work = normals + n * n
    cdef double *v
    cdef double t, speed, room, stiffness
    memcpy(g, doubles(gradient, n), n * sizeof(double))
    memcpy(h, doubles(hessian, n * n), n * n * sizeof(double))
    for held in range(n):
        room = radius * radius - dot(u, u, n)
        if not (room > 0 and 0 < dot(g, g, n) < INFINITY):
            break
        ball_step(g, h, sqrt(room), n, s, work)
        t, met = 1, -1
        for j in range(n):
            speed = dot(a + j * n, s, n)
            room = (hi[j] if speed > 0 else lo[j]) - dot(a + j * n, u, n)
            if speed != 0 and not is_held[j] and room / speed < t:
                t, met = max(room / speed, 0.0), j
        add_scaled(u, t, s, u, n)
        if met < 0:
            break
        combine(s, h, n, n, work)
        add_scaled(g, t, work, g, n)

        is_held[met], v = 1, normals + held * n
        memcpy(v, a + met * n, n * sizeof(double))
        for i in range(held):
            add_scaled(v, -dot(v, normals + i * n, n), normals + i * n, v, n)
        scale(v, 1 / sqrt(dot(v, v, n)), n)
        add_scaled(g, -dot(g, v, n), v, g, n)
        combine(v, h, n, n, work)
        stiffness = sqrt(dot(h, h, n * n)) + sqrt(dot(g, g, n)) / radius
        add_outer(h, -1, v, work, n)
        add_outer(h, -1, work, v, n)
        add_outer(h, dot(v, work, n) + stiffness, v, v, n)
    return step
