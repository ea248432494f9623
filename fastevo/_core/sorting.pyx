"""Ordering a population by score, and moving its rows."""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove

from . cimport numpy_api as cnp
from .arrays cimport checked, columns, doubles, indices, indices_below, new_array, rows
from .numpy_api cimport ndarray
from .simd cimport (
    LANES, less, load, load_n, splat, splat_words, store, store_n, store_words, tally, uvec, vec,
    vmin,
)

cnp.import_array()

cdef enum:
    RUN = 16 * LANES  # up to this length, counting beats merging


cdef void sort_run(const double *scores, Py_ssize_t n, Py_ssize_t offset, Py_ssize_t *order,
                   double *ordered) noexcept nogil:
    """Sorts up to RUN scores without a branch: a score's place is the number that are lower."""
    cdef double keys[RUN]
    cdef uint64_t place[RUN]
    cdef uint64_t ties[RUN]  # how many scores have taken each place, and those after it
    cdef Py_ssize_t i = 0, j, at
    cdef vec other, a, b, c, d
    cdef uvec below_a, below_b, below_c, below_d
    while i < n or i % (4 * LANES):
        store(keys + i, vmin(load_n(scores + min(i, n), max(n - i, 0)), splat(INFINITY)))
        store_words(ties + i, splat_words(0))
        i += LANES
    i = 0
    while i < n:
        a, b = load(keys + i), load(keys + i + LANES)
        c, d = load(keys + i + 2 * LANES), load(keys + i + 3 * LANES)
        below_a = below_b = below_c = below_d = splat_words(0)
        for j in range(n):
            other = splat(keys[j])
            below_a, below_b = tally(below_a, less(other, a)), tally(below_b, less(other, b))
            below_c, below_d = tally(below_c, less(other, c)), tally(below_d, less(other, d))
        store_words(place + i, below_a)
        store_words(place + i + LANES, below_b)
        store_words(place + i + 2 * LANES, below_c)
        store_words(place + i + 3 * LANES, below_d)
        i += 4 * LANES
    for i in range(n):
        at = place[i] + ties[place[i]]
        ties[place[i]] += 1
        order[at], ordered[at] = offset + i, keys[i]


cdef void merge(const double *keys, const Py_ssize_t *order, Py_ssize_t start, Py_ssize_t middle,
                Py_ssize_t end, double *new_keys, Py_ssize_t *new_order) noexcept nogil:
    """From both ends at once, as far as neither can run out: the two chains overlap."""
    cdef Py_ssize_t left = start, right = middle, at = start, source, second, _step
    cdef Py_ssize_t left_end = middle, right_end = end
    for _step in range(min(middle - start, end - middle)):
        second = keys[right] < keys[left]
        source = left + ((right - left) & -second)
        new_keys[at], new_order[at] = keys[source], order[source]
        left, right, at = left + 1 - second, right + second, at + 1
        second = keys[right_end - 1] >= keys[left_end - 1]
        source = left_end - 1 + ((right_end - left_end) & -second)
        left_end, right_end, end = left_end - 1 + second, right_end - second, end - 1
        new_keys[end], new_order[end] = keys[source], order[source]
    while at < end:
        second = left == left_end or (right < right_end and keys[right] < keys[left])
        source = right if second else left
        new_keys[at], new_order[at] = keys[source], order[source]
        left, right, at = left + 1 - second, right + second, at + 1


cdef int sort_indices(const double *scores, Py_ssize_t n, Py_ssize_t *out) except -1 nogil:
    """Writes the indices that sort `scores`. Ties keep their order, and NaN counts as infinity."""
    cdef double few[RUN]
    if n <= RUN:
        sort_run(scores, n, 0, out, few)
        return 0
    cdef double *memory = <double *> malloc(n * (2 * sizeof(double) + sizeof(Py_ssize_t)))
    if memory == NULL:
        with gil:
            raise MemoryError()
    cdef double *keys = memory
    cdef double *new_keys = memory + n
    cdef Py_ssize_t *order = out
    cdef Py_ssize_t *new_order = <Py_ssize_t *> (memory + 2 * n)
    cdef Py_ssize_t start = 0, width = n
    while width > RUN:
        width = (width + 1) // 2
    while start < n:
        sort_run(scores + start, min(width, n - start), start, order + start, keys + start)
        start += width
    while width < n:
        start = 0
        while start < n:
            merge(keys, order, start, min(start + width, n), min(start + 2 * width, n),
                  new_keys, new_order)
            start += 2 * width
        keys, new_keys = new_keys, keys
        order, new_order = new_order, order
        width *= 2
    if order != out:
        memcpy(out, order, n * sizeof(Py_ssize_t))
    free(memory)
    return 0


def order(ndarray scores, ndarray out=None, /):
    """The indices that sort `scores`, best first. Ties keep their order; NaN counts as infinity."""
    cdef Py_ssize_t n = rows(scores)
    if out is None:
        out = new_array(cnp.NPY_INTP, n)
    sort_indices(doubles(scores, n), n, indices(out, n))
    return out


def rank(ndarray scores, ndarray out, /):
    """Writes the `order` of at least one score. Returns the best of them, and the upper median."""
    cdef Py_ssize_t n = rows(scores)
    cdef const double *score = doubles(scores, n)
    cdef Py_ssize_t *index = indices(out, n)
    if n == 0:
        raise ValueError("there are no scores to rank")
    sort_indices(score, n, index)
    return score[index[0]], score[index[n // 2]]


def take(ndarray source not None, ndarray index, ndarray out not None, /):
    """Sets `out[i] = source[index[i]]` for every row of `out`, and returns it.

    `index` may be longer than `out`. The two arrays must not overlap.
    """
    cdef Py_ssize_t n = rows(out), available = rows(source), size = 1, i, j
    cdef int axis, kind = cnp.PyArray_TYPE(source)
    if rows(index) < n or not cnp.PyTypeNum_ISNUMBER(kind):
        raise ValueError("take needs numeric rows, and an index for each row of out")
    for axis in range(1, cnp.PyArray_NDIM(source)):
        size *= cnp.PyArray_DIM(source, axis)
    cdef Py_ssize_t *chosen = indices_below(index, rows(index), available)
    cdef char *old = <char *> checked(source, kind, available * size)
    cdef char *new = <char *> checked(out, kind, n * size)
    cdef double *row
    size *= cnp.PyArray_ITEMSIZE(source)
    if kind != cnp.NPY_FLOAT64 and kind != cnp.NPY_UINT64 or size > 256:
        for i in range(n):
            memcpy(new + i * size, old + chosen[i] * size, size)
    elif size == 8:
        for i in range(n):
            (<uint64_t *> new)[i] = (<uint64_t *> old)[chosen[i]]
    else:  # a call to memcpy costs more than copying a short row
        size //= 8
        for i in range(n):
            row = <double *> old + chosen[i] * size
            j = 0
            while j < size:
                store_n(<double *> new + i * size + j, load_n(row + j, size - j), size - j)
                j += LANES
    return out


def snapshot(ndarray points not None, ndarray scores not None, tuple old, /):
    """Copies of a population and its scores, in the arrays of the `old` snapshot if they fit."""
    if old is None or not cnp.PyArray_ISCARRAY_RO(points) or not cnp.PyArray_ISCARRAY_RO(scores):
        return points.copy(), scores.copy()
    cdef Py_ssize_t n = rows(points), size = n * columns(points)
    if rows(old[0]) != n:
        return points.copy(), scores.copy()
    memmove(doubles(old[0], size), doubles(points, size), size * sizeof(double))
    memmove(doubles(old[1], n), doubles(scores, n), n * sizeof(double))
    return old
