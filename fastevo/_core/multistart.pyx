"""Many small local searches that advance together, so that each step of all is one batch."""

from libc.math cimport INFINITY

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, octets, rows
from .numpy_api cimport ndarray

import numpy as np

cnp.import_array()


cdef class Searches:
    """One search from each row of `points`. A subclass supplies the method.

    Attributes:
        points, scores: The best point of each search. It has been evaluated.
        states: Each one's `State`. Set one to `STOPPED` to end it.
        radii: How far each one now looks, as a share of the box.
        goal: A search that cannot reach this score gives up.
    """

    def __cinit__(self, ndarray points, ndarray scores, ndarray radii, ndarray low,
                  ndarray high, *_settings):
        cdef Py_ssize_t count = rows(points), dim = columns(points)
        if dim == 0:
            raise ValueError("a search needs at least one variable")
        self.count, self.dim, self.goal = count, dim, INFINITY
        self.points, self.scores, self.radii = points.copy(), scores.copy(), radii.copy()
        self.states = np.full(count, RUNNING, np.uint8)
        self.buffers = [low.copy(), high.copy(), high - low]
        self.x, self.f = doubles(self.points, count * dim), doubles(self.scores, count)
        self.radius, self.state = doubles(self.radii, count), octets(self.states, count)
        self.low, self.high = doubles(self.buffers[0], dim), doubles(self.buffers[1], dim)
        self.width = doubles(self.buffers[2], dim)
        self.asked = <Py_ssize_t *> self.zeros(count, sizeof(Py_ssize_t))

    cdef void *zeros(self, Py_ssize_t count, Py_ssize_t size) except NULL:
        """Memory for `count` items of `size` bytes, which lives as long as the searches."""
        cdef ndarray array = np.zeros((count, size), np.uint8)
        self.buffers.append(array)
        return cnp.PyArray_DATA(array)

    cdef Py_ssize_t wanted(self, Py_ssize_t i) noexcept:
        """How many points search i needs next."""
        return 0

    cdef void propose(self, Py_ssize_t i, double *points) noexcept:
        pass

    cdef int learn(self, Py_ssize_t i, const double *scores) except -1:
        return 0

    def ask(self):
        """The next points of every running search, all in the box. None are left at the end."""
        cdef Py_ssize_t total = 0, i
        for i in range(self.count):
            self.asked[i] = self.wanted(i) if self.state[i] == RUNNING else 0
            total += self.asked[i]
        points = np.empty((total, self.dim))
        cdef double *out = doubles(points, total * self.dim)
        for i in range(self.count):
            if self.asked[i]:
                self.propose(i, out)
                out += self.asked[i] * self.dim
        return points

    def tell(self, ndarray scores, /):
        """Takes the scores of the points last asked for."""
        cdef Py_ssize_t total = 0, i
        for i in range(self.count):
            total += self.asked[i]
        cdef const double *score = doubles(scores, total)
        for i in range(self.count):
            if self.asked[i] and self.state[i] == RUNNING:
                self.learn(i, score)
            score += self.asked[i]
            self.asked[i] = 0
