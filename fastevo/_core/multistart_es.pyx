"""Matrix adaptation evolution strategies, from many starts at once.

This is the MA-ES of Beyer and Sendhoff, "Simplify Your Covariance Matrix Adaptation Evolution
Strategy". It adapts a square root M of the covariance directly, and so decomposes no matrix.
Lengths are shares of the box. Samples are folded into the box, as between two mirrors.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, floor, log, sqrt
from libc.string cimport memcpy

from . cimport numpy_api as cnp
from .linear cimport dot
from .multistart cimport STAGNANT, ROUGH, SETTLED, Searches, combine
from .rng cimport Random
from .sorting cimport sort_indices

cnp.import_array()

cdef double PATIENCE = 10  # how many times its scores' range a strategy may yet gain
cdef double LARGEST = 1e300  # infeasible scores lie above, and their differences mean nothing


ctypedef struct Strategy:
    double *mean  # in the task's coordinates, unfolded
    double *path  # s
    double *matrix  # M, transposed
    double *normals  # z, a row a sample
    double *steps  # d = Mz
    double sigma, record, checked, widest
    Py_ssize_t generation, flat, slow
    bint sighted  # whether any generation has had different scores


@cython.final
cdef class Strategies(Searches):
    """Strategies of `population` samples a generation. `radii` are the radii of their clouds.

    One has settled when the scores of its generations differ by no more than `resolution`.
    """

    cdef Strategy *strategies
    cdef Random random
    cdef Py_ssize_t population, parents
    cdef double resolution, mass, path_rate, rank_one_rate, rank_mu_rate, damping
    cdef double *weights
    cdef double *chosen_normals
    cdef double *chosen_steps
    cdef Py_ssize_t *order

    def __cinit__(self, _points, _scores, _radii, _low, _high, Random random not None,
                  Py_ssize_t population, double resolution, /):
        cdef Py_ssize_t n = self.dim, i, j
        if not 4 <= population <= 1 << 20:
            raise ValueError("a strategy needs from 4 to 2**20 samples a generation")
        self.random, self.resolution = random, resolution
        self.population, self.parents = population, population // 2
        self.order = <Py_ssize_t *> self.zeros(population, sizeof(Py_ssize_t))
        self.weights = <double *> self.zeros(self.parents, sizeof(double))
        self.chosen_normals = <double *> self.zeros(self.parents + 1, n * sizeof(double))
        self.chosen_steps = <double *> self.zeros(self.parents + 1, n * sizeof(double))
        self.set_rates()
        self.strategies = <Strategy *> self.zeros(self.count, sizeof(Strategy))
        cdef Py_ssize_t size = n * (2 + n + 2 * population)
        cdef double *memory = <double *> self.zeros(self.count, size * sizeof(double))
        cdef Strategy *s
        for i in range(self.count):
            s = self.strategies + i
            s.mean, s.path, s.matrix = memory, memory + n, memory + 2 * n
            s.normals = s.matrix + n * n
            s.steps = s.normals + population * n
            s.sigma, s.record, s.checked = self.radius[i] / sqrt(n), INFINITY, INFINITY
            for j in range(n):
                s.mean[j], s.matrix[j * n + j] = self.x[i * n + j], 1
            memory += size

    cdef void set_rates(self) noexcept:
        cdef double n = self.dim, total = 0
        cdef Py_ssize_t k
        for k in range(self.parents):
            self.weights[k] = log(self.parents + 0.5) - log(k + 1)
            total += self.weights[k]
        for k in range(self.parents):
            self.weights[k] /= total
        cdef double mass = 1 / dot(self.weights, self.weights, self.parents)  # mu_eff
        self.mass = mass
        self.path_rate = (mass + 2) / (n + mass + 5)
        self.rank_one_rate = 2 / ((n + 1.3) * (n + 1.3) + mass)
        self.rank_mu_rate = min(
            1 - self.rank_one_rate, 2 * (mass - 2 + 1 / mass) / ((n + 2) * (n + 2) + mass)
        )
        self.damping = 1 + self.path_rate + 2 * max(sqrt((mass - 1) / (n + 1)) - 1, 0)

    cdef Py_ssize_t wanted(self, Py_ssize_t i) noexcept:
        return self.population

    cdef inline void place(self, Strategy *s, Py_ssize_t k, double *point) noexcept:
        """Writes sample k."""
        cdef Py_ssize_t j
        cdef double x, turns
        for j in range(self.dim):
            x = s.mean[j] + s.sigma * self.width[j] * s.steps[k * self.dim + j]
            if not self.low[j] <= x <= self.high[j]:
                turns = (x - self.low[j]) / (2 * self.width[j])
                x = self.low[j] + 2 * self.width[j] * fabs(turns - floor(turns + 0.5))
                x = x if x < self.high[j] else self.high[j]
            point[j] = x

    cdef void propose(self, Py_ssize_t i, double *points) noexcept:
        cdef Strategy *s = self.strategies + i
        cdef Py_ssize_t n = self.dim, k
        self.random.fill_normal(s.normals, self.population * n)
        for k in range(self.population):
            combine(s.steps + k * n, s.normals + k * n, 1, s.matrix, n, n, 0)
            self.place(s, k, points + k * n)

    cdef int learn(self, Py_ssize_t i, const double *scores) except -1:
        cdef Strategy *s = self.strategies + i
        sort_indices(scores, self.population, self.order)
        cdef double best = scores[self.order[0]]
        if best < self.f[i]:
            self.f[i] = best
            self.place(s, self.order[0], self.x + i * self.dim)
        self.adapt(s)
        self.radius[i] = s.sigma * sqrt(dot(s.matrix, s.matrix, self.dim * self.dim))
        self.judge(i, best, scores[self.order[self.parents]])
        return 0

    cdef void adapt(self, Strategy *s) noexcept:
        """M = (1 - c1 / 2 - cw / 2) M + c1 / 2 (Ms) s' + cw / 2 sum(w d z')."""
        cdef Py_ssize_t n = self.dim, mu = self.parents, j, k
        cdef double *z = self.chosen_normals
        cdef double *d = self.chosen_steps
        cdef double rate = self.path_rate, push = sqrt(self.mass * rate * (2 - rate))
        for j in range(n):
            s.path[j] *= 1 - rate
        for k in range(mu):
            memcpy(d + k * n, s.steps + self.order[k] * n, n * sizeof(double))
            for j in range(n):
                z[k * n + j] = self.weights[k] * s.normals[self.order[k] * n + j]
                s.path[j] += push * z[k * n + j]
                z[k * n + j] *= self.rank_mu_rate / 2
        combine(d + mu * n, self.weights, 1, d, mu, n, 0)
        for j in range(n):
            s.mean[j] += s.sigma * self.width[j] * d[mu * n + j]
            z[mu * n + j] = self.rank_one_rate / 2 * s.path[j]
        combine(d + mu * n, s.path, 1, s.matrix, n, n, 0)
        cdef double kept = 1 - (self.rank_one_rate + self.rank_mu_rate) / 2
        for j in range(n):
            combine(s.matrix + j * n, z + j, n, d, mu + 1, n, kept)
        s.sigma *= exp(min(rate / self.damping * (dot(s.path, s.path, n) / n - 1) / 2, 1))

    cdef void judge(self, Py_ssize_t i, double best, double median) noexcept:
        """Ends the search if it has converged, cannot reach the goal, or has stalled."""
        cdef Strategy *s = self.strategies + i
        cdef Py_ssize_t wait = 3 + 10 * self.dim // self.population
        cdef double tiny = self.resolution + 4 * DBL_EPSILON * fabs(best)
        cdef bint slow = median < LARGEST and PATIENCE * (median - best) < best - self.goal
        cdef bint flat = not median - best > tiny
        s.sighted |= not flat
        if not s.sighted and self.radius[i] < 0.3:  # it may be on one step of a staircase
            s.sigma *= 3
            return
        s.widest = max(s.widest, self.radius[i])
        s.generation += 1
        s.record = min(s.record, best)
        s.flat = s.flat + 1 if flat else 0
        s.slow = s.slow + 1 if slow and self.radius[i] < 0.7 * s.widest else 0
        if s.flat >= wait or not self.radius[i] > 1e-15:
            self.state[i] = SETTLED if best <= self.f[i] + 1000 * tiny else ROUGH
        elif s.slow >= wait:
            self.state[i] = STAGNANT
        elif s.generation % (10 * wait) == 0:
            if not s.record < s.checked - tiny:
                self.state[i] = ROUGH
            s.checked, s.record = s.record, INFINITY
        if self.radius[i] > 1:
            s.sigma /= self.radius[i]
