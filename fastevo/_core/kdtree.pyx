"""Nearest neighbours in a k-d tree, among all its points or only the better ones."""

cimport cython
from libc.math cimport INFINITY

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, indices, rows
from .numpy_api cimport ndarray
from .simd cimport LANES, iota, lane, lane_bits, less, load, splat, vec

import numpy as np

cnp.import_array()

cdef enum:
    LEAF = 16
    VISITS = 128  # leaves a query: the bound that keeps many variables from making it quadratic


ctypedef struct Query:
    const double *x
    double *squares  # of the k least distances so far, ascending
    Py_ssize_t *found
    Py_ssize_t k, limit, visits


cdef inline void admit(Query *query, Py_ssize_t row, double square) noexcept nogil:
    cdef Py_ssize_t at = query.k - 1
    if not square < query.squares[at]:
        return
    while at and square < query.squares[at - 1]:
        query.squares[at], query.found[at] = query.squares[at - 1], query.found[at - 1]
        at -= 1
    query.squares[at], query.found[at] = square, row


@cython.final
cdef class Tree:
    """The rows of `points`, with distances measured in units of `width` along each axis.

    A query is exact up to 1,024 points, and beyond that while the variables are few. Otherwise it
    returns the nearest that it met in a bounded number of leaves.
    """

    cdef Py_ssize_t n, dim, stride
    cdef list buffers
    cdef double *x  # a row a variable, in the order of the leaves
    cdef double *row  # of `points`, for each column of x
    cdef double *scale
    cdef double *cut  # this and the next two: for each node, whose children are 2i and 2i + 1
    cdef double *least_row
    cdef Py_ssize_t *axis

    def __cinit__(self, ndarray points, ndarray width, /):
        cdef Py_ssize_t n = rows(points), dim = columns(points), nodes = 4 * (n // LEAF + 1), i, j
        cdef const double *given = doubles(points, n * dim)
        cdef const double *unit = doubles(width, dim)
        if dim == 0:
            raise ValueError("a tree needs at least one variable")
        self.n, self.dim, self.stride = n, dim, n + LANES
        self.buffers = [np.zeros(nodes, np.intp)]
        self.axis = indices(self.buffers[0], nodes)
        self.x, self.row = self.buffer(dim * self.stride), self.buffer(self.stride)
        self.cut, self.least_row = self.buffer(nodes), self.buffer(nodes)
        self.scale = self.buffer(dim)
        order = np.arange(n, dtype=np.intp)
        cdef Py_ssize_t *index = indices(order, n)
        for j in range(dim):
            self.scale[j] = 1 / unit[j]
        self.split(given, index, 1, 0, n)
        for i in range(n):
            self.row[i] = index[i]
            for j in range(dim):
                self.x[j * self.stride + i] = given[index[i] * dim + j] * self.scale[j]

    cdef double *buffer(self, Py_ssize_t size) except NULL:
        array = np.zeros(size)
        self.buffers.append(array)
        return doubles(array, size)

    cdef void split(self, const double *points, Py_ssize_t *index, Py_ssize_t node,
                    Py_ssize_t start, Py_ssize_t end) noexcept nogil:
        """Orders `index[start:end]` about its median along the widest axis, and so on down."""
        cdef Py_ssize_t middle = (start + end) // 2, i
        cdef double *keys = self.row  # not yet in use
        if end - start <= LEAF:
            self.least_row[node] = INFINITY
            for i in range(start, end):
                self.least_row[node] = min(self.least_row[node], <double> index[i])
            return
        cdef Py_ssize_t axis = self.widest(points, index + start, end - start)
        for i in range(start, end):
            keys[i] = points[index[i] * self.dim + axis]
        select(keys, index, start, end, middle)
        self.axis[node], self.cut[node] = axis, keys[middle] * self.scale[axis]
        self.split(points, index, 2 * node, start, middle)
        self.split(points, index, 2 * node + 1, middle, end)
        self.least_row[node] = min(self.least_row[2 * node], self.least_row[2 * node + 1])

    cdef Py_ssize_t widest(self, const double *points, const Py_ssize_t *index,
                           Py_ssize_t count) noexcept nogil:
        """Judges by LEAF of the points."""
        cdef Py_ssize_t best = 0, i, j
        cdef double low, high, value, span = 0
        for j in range(self.dim):
            low, high = INFINITY, -INFINITY
            for i in range(LEAF):
                value = points[index[i * count // LEAF] * self.dim + j] * self.scale[j]
                low, high = min(low, value), max(high, value)
            if high - low > span:
                best, span = j, high - low
        return best

    cdef void visit(self, Query *query, Py_ssize_t node, Py_ssize_t start,
                    Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t middle = (start + end) // 2
        if self.least_row[node] >= query.limit or query.visits >= VISITS:
            return
        if end - start <= LEAF:
            self.scan(query, start, end)
            return
        cdef double offset = query.x[self.axis[node]] - self.cut[node]
        if offset < 0:
            self.visit(query, 2 * node, start, middle)
            if offset * offset < query.squares[query.k - 1]:
                self.visit(query, 2 * node + 1, middle, end)
        else:
            self.visit(query, 2 * node + 1, middle, end)
            if offset * offset < query.squares[query.k - 1]:
                self.visit(query, 2 * node, start, middle)

    cdef inline void scan(self, Query *query, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
        cdef vec squares, step
        cdef unsigned nearer
        cdef Py_ssize_t j
        cdef int k
        query.visits += 1
        while start < end:
            squares = splat(0.0)
            for j in range(self.dim):
                step = load(self.x + j * self.stride + start) - query.x[j]
                squares = squares + step * step
            nearer = lane_bits(
                less(squares, splat(query.squares[query.k - 1]))
                & less(load(self.row + start), splat(query.limit))
                & less(iota(), splat(end - start))
            )
            while nearer:
                k = lowest_bit(nearer)
                admit(query, <Py_ssize_t> self.row[start + k], lane(squares, k))
                nearer &= nearer - 1
            start += LANES

    def nearest(self, ndarray points, Py_ssize_t k, ndarray limits=None, /):
        """The `k` nearest rows to each point, nearest first, and their distances: both (n, k).

        Point i considers only the rows before `limits[i]`. In a tree of points that are sorted
        best first, those are the better ones. A missing neighbour is -1, at infinity.
        """
        cdef Py_ssize_t n = rows(points), i, j
        cdef const double *x = doubles(points, n * self.dim)
        cdef const Py_ssize_t *limit = NULL
        if limits is not None:
            limit = indices(limits, n)
        if k < 1:
            raise ValueError("k must be at least 1")
        found, squares, point = np.empty((n, k), np.intp), np.empty((n, k)), np.empty(self.dim)
        cdef double *scaled = doubles(point, self.dim)
        cdef Query query = Query(scaled, doubles(squares, n * k), indices(found, n * k), k, 0, 0)
        for i in range(n):
            for j in range(self.dim):
                scaled[j] = x[i * self.dim + j] * self.scale[j]
            for j in range(k):
                query.squares[j], query.found[j] = INFINITY, -1
            query.limit, query.visits = limit[i] if limit else self.n, 0
            self.visit(&query, 1, 0, self.n)
            query.squares += k
            query.found += k
        return found, np.sqrt(squares, out=squares)


cdef extern from * nogil:
    int lowest_bit "__builtin_ctz"(unsigned bits)


cdef void select(double *keys, Py_ssize_t *index, Py_ssize_t start, Py_ssize_t end,
                 Py_ssize_t middle) noexcept nogil:
    """Quickselect: no key before `middle` is above its key, and none after it is below."""
    cdef Py_ssize_t below, through
    cdef double pivot, a, b
    while end - start > 1:
        a, b = keys[start], keys[end - 1]
        pivot = max(min(a, b), min(max(a, b), keys[(start + end) // 2]))
        below = partition(keys, index, start, end, pivot, False)
        if middle < below:
            end = below
        elif below > start:
            start = below
        else:  # the pivot is the least key: set its copies aside
            through = partition(keys, index, start, end, pivot, True)
            if middle < through:
                return
            start = through


cdef inline Py_ssize_t partition(double *keys, Py_ssize_t *index, Py_ssize_t start, Py_ssize_t end,
                                 double pivot, bint inclusive) noexcept nogil:
    """Moves the keys below `pivot` to the front, without a branch, and returns where they end."""
    cdef Py_ssize_t i
    cdef double key
    for i in range(start, end):
        key = keys[i]
        keys[i], keys[start] = keys[start], key
        index[i], index[start] = index[start], index[i]
        start += (not key > pivot) if inclusive else key < pivot
    return start
