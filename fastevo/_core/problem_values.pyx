"""Evaluates the catalogue's formulas on a batch of points, moved and turned if asked."""

cimport cython
from libc.stdlib cimport free, malloc

from . cimport numpy_api as cnp
from . cimport constrained, formulas
from .arrays cimport doubles, rows
from .numpy_api cimport ndarray
from .simd cimport (
    LANES, lane, less, load_columns, splat, store_n, vabs, vclip, vec, vround, where,
)

cnp.import_array()

ctypedef vec (*Objective)(const vec *x, Py_ssize_t dim) noexcept nogil
ctypedef void (*Limits)(const vec *x, vec *g) noexcept nogil

cdef enum:
    MOST_CONSTRAINTS = 11
    STACK_VECTORS = 256
    CACHED_VALUES = 65536  # a larger batch is likely to come from main memory


cdef extern from * nogil:
    void __builtin_prefetch(const void *address, int write, int locality)


cdef class Formula:
    cdef Objective objective
    cdef Limits limits
    cdef Py_ssize_t dim  # 0 for any
    cdef Py_ssize_t constraints


cdef Formula formula(Objective objective, int dim=0, Limits limits=NULL, int constraints=0):
    cdef Formula made = Formula()
    made.objective, made.dim, made.limits, made.constraints = objective, dim, limits, constraints
    return made


cdef dict FORMULAS = {
    "ackley": formula(formulas.ackley),
    "alpine": formula(formulas.alpine),
    "griewank": formula(formulas.griewank),
    "rastrigin": formula(formulas.rastrigin),
    "rosenbrock": formula(formulas.rosenbrock),
    "schwefel": formula(formulas.schwefel),
    "schwefel-2.22": formula(formulas.schwefel_2_22),
    "sphere": formula(formulas.sphere),
    "styblinski-tang": formula(formulas.styblinski_tang),
    "weighted-sphere": formula(formulas.weighted_sphere),
    "xin-she-yang-2": formula(formulas.xin_she_yang_2),
    "zakharov": formula(formulas.zakharov),
    "damped-cosine": formula(formulas.damped_cosine, 1),
    "sine-ramp": formula(formulas.sine_ramp, 1),
    "four-peaks": formula(formulas.four_peaks, 2),
    "goldstein-price": formula(formulas.goldstein_price, 2),
    "schaffer-f6": formula(formulas.schaffer_f6, 2),
    "schaffer-f7": formula(formulas.schaffer_f7, 2),
    "shubert": formula(formulas.shubert, 2),
    "sine-sum": formula(formulas.sine_sum, 2),
    "concave-knapsack": formula(
        constrained.concave_knapsack, 6, constrained.concave_knapsack_limits, 2
    ),
    "g04": formula(constrained.g04, 5, constrained.g04_limits, 6),
    "g07": formula(constrained.g07, 10, constrained.g07_limits, 8),
    "g09": formula(constrained.g09, 7, constrained.g09_limits, 4),
    "g10": formula(constrained.g10, 8, constrained.g10_limits, 6),
    "speed-reducer": formula(constrained.speed_reducer, 7, constrained.speed_reducer_limits, 11),
}


cdef inline void prefetch(const double *values, Py_ssize_t count) noexcept nogil:
    """Reading LANES rows side by side is a pattern that the processor does not foresee."""
    cdef Py_ssize_t line
    for line in range(count // 8):
        __builtin_prefetch(values + 8 * line, 0, 2)


cdef void multiply(const double *matrix, const vec *x, Py_ssize_t dim, vec *out) noexcept nogil:
    """Takes four rows at a time, so that their sums run side by side. The last row fills up."""
    cdef Py_ssize_t a = 0, b, c, d, j
    cdef vec sum_a, sum_b, sum_c, sum_d
    while a < dim:
        b, c, d = min(a + 1, dim - 1), min(a + 2, dim - 1), min(a + 3, dim - 1)
        sum_a = sum_b = sum_c = sum_d = splat(0.0)
        for j in range(dim):
            sum_a = sum_a + matrix[a * dim + j] * x[j]
            sum_b = sum_b + matrix[b * dim + j] * x[j]
            sum_c = sum_c + matrix[c * dim + j] * x[j]
            sum_d = sum_d + matrix[d * dim + j] * x[j]
        out[a], out[b], out[c], out[d] = sum_a, sum_b, sum_c, sum_d
        a += 4


cdef vec fold(vec *z, const double *domain, Py_ssize_t dim) noexcept nogil:
    """Mirrors z into the domain, as often as it takes. Returns how far outside it was."""
    cdef vec total = splat(0.0), outside, turns
    cdef double low, high
    cdef Py_ssize_t j
    for j in range(dim):
        low, high = domain[2 * j], domain[2 * j + 1]
        outside = vabs(z[j] - vclip(z[j], splat(low), splat(high)))
        turns = (z[j] - low) * (0.5 / (high - low))
        z[j] = where(
            less(splat(0.0), outside), low + 2.0 * (high - low) * vabs(turns - vround(turns)), z[j]
        )
        total = total + outside
    return total


@cython.final
cdef class Fitness:
    """A formula of the catalogue, evaluated at `z = pivot + matrix @ (x - centre)`.

    Without `centre` and `pivot`, z is x. With a `(dim, 2)` `domain`, a z outside it is mirrored
    back in, and the distance that it was outside is added to the objective.
    """

    cdef Formula formula
    cdef tuple arguments  # keeps the arrays below alive
    cdef const double *centre
    cdef const double *pivot
    cdef const double *matrix
    cdef const double *domain
    cdef readonly Py_ssize_t dim, constraint_count

    def __cinit__(self, str name, int dim, centre=None, pivot=None, matrix=None, domain=None, /):
        self.formula = FORMULAS[name]
        if dim < 1 or self.formula.dim not in (0, dim):
            raise ValueError(f"{name} cannot have {dim} variables")
        self.dim, self.constraint_count = dim, self.formula.constraints
        self.arguments = (name, dim, centre, pivot, matrix, domain)
        if centre is not None:
            self.centre, self.pivot = doubles(centre, dim), doubles(pivot, dim)
        if matrix is not None:
            self.matrix = doubles(matrix, self.dim * self.dim)
        if domain is not None:
            self.domain = doubles(domain, 2 * self.dim)

    def __reduce__(self):
        return Fitness, self.arguments

    def fill(self, ndarray points, ndarray out, /):
        """Writes the value of each row of `points` into `out`, without the GIL."""
        self.evaluate(points, rows(points), out, False)

    def values(self, x, /):
        """A float for a point, and an array for rows."""
        cdef ndarray out = self.at(x, False)
        return out if cnp.PyArray_NDIM(out) else doubles(out, 1)[0]

    def constraints(self, x, /):
        """`constraint_count` values for a point, and a row of them for each of several."""
        return self.at(x, True)

    cdef ndarray at(self, x, bint limits):
        cdef ndarray points = cnp.PyArray_FROM_OTF(x, cnp.NPY_FLOAT64, cnp.NPY_ARRAY_IN_ARRAY)
        cdef int axes = cnp.PyArray_NDIM(points)
        if axes > 2 or (cnp.PyArray_DIM(points, axes - 1) if axes else 1) != self.dim:
            raise ValueError(
                f"{self.arguments[0]} has {self.dim} variables: give it a point of shape "
                f"({self.dim},) or rows of shape (n, {self.dim}), not {(<object> points).shape}"
            )
        cdef cnp.npy_intp n = rows(points) if axes == 2 else 1
        cdef cnp.npy_intp shape[2]
        shape[:] = [n if axes == 2 else self.constraint_count, self.constraint_count]
        cdef ndarray out = cnp.PyArray_EMPTY((axes == 2) + limits, shape, cnp.NPY_FLOAT64, 0)
        if self.constraint_count or not limits:
            self.evaluate(points, n, out, limits)
        return out

    cdef int evaluate(self, ndarray points, Py_ssize_t n, ndarray out, bint limits) except -1:
        cdef Py_ssize_t width = self.constraint_count if limits else 1
        cdef const double *x = doubles(points, n * self.dim)
        cdef double *y = doubles(out, n * width)
        cdef Py_ssize_t room = (self.dim + LANES) * (2 if self.matrix else 1) + 1, i = 0
        cdef vec stack[STACK_VECTORS]
        cdef void *memory = stack
        if room > STACK_VECTORS:
            memory = malloc(room * sizeof(vec))
            if memory == NULL:
                raise MemoryError()
        # Aligned, so that no vector straddles two cache lines.
        cdef vec *scratch = <vec *> (<char *> memory + (-<size_t> memory) % sizeof(vec))
        with nogil:
            while i < n:
                if n * self.dim > CACHED_VALUES and i + 2 * LANES <= n:
                    prefetch(x + (i + LANES) * self.dim, LANES * self.dim)
                self.block(x + i * self.dim, min(n - i, LANES), scratch, y + i * width, limits)
                i += LANES
        if room > STACK_VECTORS:
            free(memory)
        return 0

    cdef void block(
        self, const double *x, Py_ssize_t count, vec *z, double *out, bint limits
    ) noexcept nogil:
        """Evaluates up to LANES points."""
        cdef Py_ssize_t dim = self.dim, i, j
        cdef vec outside = splat(0.0)
        cdef vec g[MOST_CONSTRAINTS]
        load_columns(x, count, dim, z)
        if self.centre:
            for j in range(dim):
                z[j] = z[j] - self.centre[j]
            if self.matrix:
                multiply(self.matrix, z, dim, z + dim)
                z += dim
            for j in range(dim):
                z[j] = z[j] + self.pivot[j]
        if self.domain:
            outside = fold(z, self.domain, dim)
        if not limits:
            store_n(out, self.formula.objective(z, dim) + outside, count)
            return
        self.formula.limits(z, g)
        for i in range(count):
            for j in range(self.constraint_count):
                out[i * self.constraint_count + j] = lane(g[j], i)
