"""Niches: a row is penalised when a better row lies within a radius of it.

Lower scores are better, and of equal scores the earlier row. A penalised row still penalises
others, so the outcome does not depend on the order in which the pairs are compared. `clear` is the
other rule, under which only survivors count. Memory is linear in the number of rows.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON, FLT_EPSILON, FLT_MAX
from libc.math cimport INFINITY, NAN, ceil, sqrt
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memset

from . cimport numpy_api as cnp
from .arrays cimport columns, doubles, indices_below, new_array, rows, words
from .numpy_api cimport ndarray
from .simd cimport (
    LANES, load, load_n, max_lanes, splat, store, sum_lanes, transpose, vec, vmax, vmin,
)

cdef extern from "sieve.h" nogil:
    enum:
        BLOCK
        GROUP
    ctypedef struct Sieve:
        Py_ssize_t dim, stride
        float *x
        float *half
        float *score
        float maybe, surely
        bint by_products
    void store_singles(float *p, vec v)
    bint meet(const Sieve *sieve, Py_ssize_t first, Py_ssize_t other, unsigned *alive,
              unsigned *open)

cdef extern from "bits.h" nogil:
    int count_ones(uint64_t x)
    int lowest_one(uint64_t x)
    void tabulate(const uint8_t *plane, uint64_t *table)
    uint64_t near_rows(const uint64_t *tables, const uint8_t *query, Py_ssize_t count, uint8_t most)

cnp.import_array()

cdef enum:
    SKETCH = 16  # more variables are folded into this many, which sift the pairs
    MOST_PLANES = 63  # of nibbles, so that a Hamming distance fits in a byte

cdef double LARGEST_SKETCH = 1e150, SMALLEST_SQUARE = 1e-300  # the range in which squares are safe
cdef double PRODUCT_MARGIN = 3  # how far the squared radius must exceed the error of dot products
cdef double SNAP = 2.0 ** 12  # adding and subtracting it leaves no number too small to multiply


cdef struct Points:
    Py_ssize_t n, dim
    const double *x
    const double *score
    const double *scale
    const Py_ssize_t *member  # the rows that take part
    double radius


cdef struct Grid:
    # The points in the order of their cells in a grid over two coordinates. A cell is at least a
    # radius wide, so a point's neighbours lie in three runs of three cells.
    Py_ssize_t cells, stride
    Py_ssize_t *point
    Py_ssize_t *cell
    Py_ssize_t *starts  # where each cell begins


cdef inline Py_ssize_t sketch_row(Py_ssize_t dim) noexcept nogil:
    """How far apart the sketches lie: whole vectors."""
    return min(dim + LANES - 1 & -LANES, <Py_ssize_t> SKETCH)


cdef double sketch(const Points *points, double *out, double *low, double *high) noexcept nogil:
    """Scales the offsets from the first point, and sums every SKETCH-th so that no distance grows.

    `low` and `high` get the range of each sum. Returns how much rounding may have changed a
    distance. If the sums are too large to square, all become 0.
    """
    cdef Py_ssize_t n = points.n, dim = points.dim, terms = (dim + SKETCH - 1) // SKETCH
    cdef Py_ssize_t row = sketch_row(dim), i, j = 0, at
    cdef const double *x = points.x
    cdef const Py_ssize_t *member = points.member
    cdef double shrink = 1 / sqrt(terms), largest
    cdef vec first, scale, v, least, most, sizes = splat(0.0)
    while j < dim:
        first = load_n(x + member[0] * dim + j, dim - j)
        scale, at = shrink * load_n(points.scale + j, dim - j), j % SKETCH
        least = most = splat(0.0)
        for i in range(n):
            v = (load_n(x + member[i] * dim + j, dim - j) - first) * scale
            if j >= SKETCH:
                v = v + load(out + i * row + at)
            store(out + i * row + at, v)
            least, most = vmin(v, least), vmax(v, most)
        store(low + at, least)
        store(high + at, most)
        sizes = vmax(most - least, sizes)
        j += LANES
    largest = max_lanes(sizes)
    if largest < LARGEST_SKETCH:
        return largest * (terms + 2) * SKETCH * DBL_EPSILON
    memset(out, 0, n * row * sizeof(double))
    memset(low, 0, SKETCH * sizeof(double))
    memset(high, 0, SKETCH * sizeof(double))
    return 0


cdef inline double squared_distance(const double *x, const double *y, const double *scale,
                                    Py_ssize_t dim) noexcept nogil:
    cdef vec total = splat(0.0), step
    cdef Py_ssize_t j = 0
    while j < dim:
        step = (load_n(x + j, dim - j) - load_n(y + j, dim - j)) * load_n(scale + j, dim - j)
        total = total + step * step
        j += LANES
    return sum_lanes(total)


cdef bint penalises(const Points *points, Py_ssize_t other, Py_ssize_t point) noexcept nogil:
    cdef Py_ssize_t dim = points.dim, a = points.member[other], b = points.member[point]
    if not (points.score[a] < points.score[b]
            or points.score[a] == points.score[b] and other < point):
        return False
    return (squared_distance(points.x + a * dim, points.x + b * dim, points.scale, dim)
            < points.radius * points.radius)


cdef inline Py_ssize_t whole_part(double value, Py_ssize_t most) noexcept nogil:
    value = value if value > 0 else 0
    return <Py_ssize_t> (value if value < most else most)


cdef void assign_cells(Grid *grid, const double *x, Py_ssize_t n, Py_ssize_t dim, const double *low,
                       const double *high, double radius, Py_ssize_t *cell) noexcept nogil:
    """Lays at most n cells over the two widest coordinates, and finds the cell of each point."""
    cdef Py_ssize_t i, j, k
    cdef Py_ssize_t axis[2]
    cdef Py_ssize_t count[2]
    cdef double span[2]
    cdef double density[2]
    for k in range(2):
        axis[k], span[k] = 0, 0
        for j in range(dim):
            if high[j] - low[j] > span[k] and (k == 0 or j != axis[0]):
                axis[k], span[k] = j, high[j] - low[j]
    radius *= 1 + 1e-6  # against rounding at the cells' edges
    count[1] = max(1, whole_part(span[1] / radius, <Py_ssize_t> sqrt(n)))
    count[0] = max(1, whole_part(span[0] / radius, n // count[1]))
    for k in range(2):
        density[k] = count[k] / span[k] if count[k] / span[k] < INFINITY else 0
    grid.stride, grid.cells = count[0], count[0] * count[1]
    for i in range(n):
        cell[i] = (
            whole_part((x[axis[0]] - low[axis[0]]) * density[0], count[0] - 1)
            + whole_part((x[axis[1]] - low[axis[1]]) * density[1], count[1] - 1) * count[0]
        )
        x += sketch_row(dim)


cdef void sort_by_cell(Grid *grid, const Py_ssize_t *cell, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t *starts = grid.starts
    cdef Py_ssize_t i, at
    memset(starts, 0, (grid.cells + 2) * sizeof(Py_ssize_t))
    for i in range(n):
        starts[cell[i] + 2] += 1
    at = 0
    for i in range(2, grid.cells + 2):
        at += starts[i]
        starts[i] = at
    for i in range(n):
        at = starts[cell[i] + 1]
        starts[cell[i] + 1] = at + 1
        grid.cell[at], grid.point[at] = cell[i], i


cdef void fill_sieve(Sieve *sieve, const Points *points, const Py_ssize_t *order, const double *x,
                     const double *low, const double *high, double rounding) noexcept nogil:
    """Shrinks the sketches into the unit ball, and lays them out in columns, in that `order`."""
    cdef Py_ssize_t n = points.n, dim = sieve.dim, stride = sieve.stride, i = 0, j, k
    cdef double length = 0
    cdef vec block[LANES]
    cdef vec v, squares
    for j in range(dim):
        length += (high[j] - low[j]) * (high[j] - low[j])
    cdef double unit = 1 / sqrt(length) if length > SMALLEST_SQUARE else 0  # 0 leaves all open
    cdef double radius = min(points.radius * unit, 2.0) if unit else 0
    cdef double error = (4 * dim + 16) * FLT_EPSILON  # of a sum of squares or products, relative
    sieve.by_products = radius * radius > PRODUCT_MARGIN * error
    cdef Py_ssize_t end = n + max(<int> BLOCK, <int> GROUP)  # of a last block or group
    while i < end:  # copies of the last point fill that room
        squares, j = splat(0.0), 0
        while j < dim:
            for k in range(LANES):
                block[k] = load(x + order[min(i + k, n - 1)] * sketch_row(dim) + j)
            transpose(block)
            for k in range(min(dim - j, LANES)):
                v = (block[k] * unit + SNAP) - SNAP
                store_singles(sieve.x + (j + k) * stride + i, v)
                squares = squares + v * v
            j += LANES
        store_singles(sieve.half + i, squares * (0.5 if sieve.by_products else 0.0))
        i += LANES
    for i in range(n):
        sieve.score[i] = <float> min(max(points.score[points.member[order[i]]], -FLT_MAX), FLT_MAX)
    for i in range(n, end):
        sieve.half[i], sieve.score[i] = NAN, 0
    rounding = rounding * unit + 2 * FLT_EPSILON
    cdef double outer = (radius + rounding) ** 2, inner = max(radius - rounding, 0) ** 2
    if sieve.by_products:
        sieve.maybe, sieve.surely = <float> (0.5 * (outer + error)), <float> (0.5 * (inner - error))
    else:
        sieve.maybe, sieve.surely = <float> (outer * (1 + error)), <float> (inner * (1 - error))
    if points.dim > dim:  # a sketch may be much nearer than its points
        sieve.surely = -1


cdef inline unsigned survive(const Points *points, const Sieve *sieve, const Py_ssize_t *point,
                             Py_ssize_t first, unsigned alive, Py_ssize_t start,
                             Py_ssize_t end) noexcept nogil:
    """The `alive` lanes of the block at `first` that no point from `start` to `end` penalises."""
    cdef unsigned lanes[GROUP]
    cdef int k, lane
    while start < end and alive:
        if meet(sieve, first, start, &alive, lanes):
            for k in range(GROUP):
                while lanes[k] & alive:
                    lane = lowest_one(lanes[k] & alive)
                    lanes[k] ^= 1u << lane
                    if penalises(points, point[start + k], point[first + lane]):
                        alive ^= 1u << lane
        start += GROUP
    return alive


cdef void penalise_cells(const Points *points, const Grid *grid, const Sieve *sieve,
                         double *out) noexcept nogil:
    """Lets each block of points meet the cells around it, its own run first."""
    cdef Py_ssize_t first = 0, stride = grid.stride, cells = grid.cells, count, left, right, k
    cdef const Py_ssize_t *starts = grid.starts
    cdef Py_ssize_t start[3]
    cdef Py_ssize_t end[3]
    cdef unsigned alive, lost
    while first < points.n:
        count = min(<Py_ssize_t> BLOCK, points.n - first)
        left, right = grid.cell[first] - 1, grid.cell[first + count - 1] + 2
        start[0], end[0] = starts[max(left, 0)], starts[min(right, cells)]
        start[1] = starts[max(left - stride, 0)]
        end[1] = min(start[0], starts[max(right - stride, 0)])
        start[2] = max(end[0], starts[min(left + stride, cells)])
        end[2] = starts[min(right + stride, cells)]
        alive = lost = (1u << count) - 1
        for k in range(3):
            alive = survive(points, sieve, grid.point, first, alive, start[k], end[k])
        lost &= ~alive
        while lost:
            out[grid.point[first + lowest_one(lost)]] = INFINITY
            lost &= lost - 1
        first += BLOCK


cdef int penalise_points(const Points *points, double *out) except -1:
    cdef Py_ssize_t n = points.n, dim = min(points.dim, <Py_ssize_t> SKETCH)
    cdef Py_ssize_t row = sketch_row(dim)
    cdef Py_ssize_t stride = n + 48 & -16  # whole cache lines, with room up to `end` in fill_sieve
    cdef ndarray memory = new_array(cnp.NPY_FLOAT64, (4 + row) * n + 10 + stride * (dim + 1))
    cdef double *sketches = <double *> cnp.PyArray_DATA(memory)
    sketches += (-<size_t> sketches & 63) // sizeof(double)
    cdef Sieve sieve
    sieve.dim, sieve.stride, sieve.x = dim, stride, <float *> (sketches + n * row)
    sieve.half, sieve.score = sieve.x + dim * stride, sieve.x + (dim + 1) * stride
    cdef Py_ssize_t *cell = <Py_ssize_t *> (sieve.score + stride)
    cdef Grid grid
    grid.point, grid.cell, grid.starts = cell + n, cell + 2 * n, cell + 3 * n
    cdef double low[SKETCH]
    cdef double high[SKETCH]
    cdef double rounding = sketch(points, sketches, low, high)
    assign_cells(&grid, sketches, n, dim, low, high, points.radius + rounding, cell)
    sort_by_cell(&grid, cell, n)
    fill_sieve(&sieve, points, grid.point, sketches, low, high, rounding)
    penalise_cells(points, &grid, &sieve, out)
    return 0


def penalise_euclidean(ndarray points, ndarray scores, double radius, ndarray out=None,
                       ndarray scale=None, ndarray members=None, /):
    """`scores`, with infinity for each point that is nearer than `radius` to a better one.

    Distances are measured after multiplying the variables by `scale`. With `members`, the answer is
    that for `points[members]` and `scores[members]`.
    """
    cdef Py_ssize_t total = rows(points), i
    cdef Points given
    given.dim = columns(points)
    given.x = doubles(points, total * given.dim)
    given.score, given.radius = doubles(scores, total), radius
    if members is None:
        members = cnp.PyArray_Arange(0, total, 1, cnp.NPY_INTP)
    given.n = rows(members)
    given.member = indices_below(members, given.n, total)
    if scale is None:
        scale = new_array(cnp.NPY_FLOAT64, given.dim)
        cnp.PyArray_FillWithScalar(scale, 1.0)
    given.scale = doubles(scale, given.dim)
    if out is None:
        out = new_array(cnp.NPY_FLOAT64, given.n)
    cdef double *penalised = doubles(out, given.n)
    for i in range(given.n):
        penalised[i] = given.score[given.member[i]]
    if given.n and given.dim and radius > 0:
        penalise_points(&given, penalised)
    return out


cdef int slice_nibbles(const uint64_t *genes, Py_ssize_t n, Py_ssize_t size,
                       uint8_t *planes) noexcept nogil:
    """Lays out for `near_rows` the first nibbles in which the rows differ. Returns how many."""
    cdef int count = 0, shift
    cdef Py_ssize_t i, w, first
    cdef uint64_t varying
    cdef uint64_t column[64]
    cdef uint8_t *plane
    cdef int found = 0
    for w in range(size):
        varying = 0
        for i in range(n):
            varying |= genes[i * size + w] ^ genes[w]
        first = 0
        while first < n:
            for i in range(64):
                column[i] = genes[min(first + i, n - 1) * size + w]
            found = count
            for shift in range(0, 64, 4):
                if varying >> shift & 15 and found < MOST_PLANES:
                    plane = planes + first * MOST_PLANES + 64 * found
                    for i in range(64):
                        plane[i] = (column[i] >> shift & 15) << 3
                    found += 1
            first += 64
        count = found
        if count == MOST_PLANES:
            break
    return count


cdef inline bint within(const uint64_t *a, const uint64_t *b, Py_ssize_t size,
                        double radius) noexcept nogil:
    cdef Py_ssize_t distance = 0, w
    for w in range(size):
        distance += count_ones(a[w] ^ b[w])
    return distance < radius


cdef void mark_crowded(const uint64_t *genes, const double *score, Py_ssize_t n, Py_ssize_t size,
                       double radius, uint8_t *planes, uint64_t *tables,
                       uint64_t *crowded) noexcept nogil:
    """Sets bit i of `crowded` for a penalised row i. Each row meets the later rows, 64 at a time.

    The planes decide alone if they hold every nibble that varies; otherwise they sift the pairs.
    """
    cdef Py_ssize_t count = slice_nibbles(genes, n, size, planes), first, i, j, loser
    cdef uint8_t most = whole_part(ceil(radius) - 1, 255)
    cdef uint64_t one = 1, present, others
    for first in range(0, n, 64):
        for j in range(count):
            tabulate(planes + first * MOST_PLANES + 64 * j, tables + 128 * j)
        present = ~(<uint64_t> 0) >> max(first + 64 - n, 0)
        for i in range(min(first + 64, n)):
            others = present & near_rows(
                tables, planes + (i & ~63) * MOST_PLANES + (i & 63), count, most
            )
            if i >= first:
                others &= ~one << (i & 63)
            if others and crowded[i >> 6] >> (i & 63) & 1:
                others &= ~crowded[first >> 6]
            while others:
                j = first + lowest_one(others)
                others &= others - 1
                loser = i if score[j] < score[i] else j
                if count < MOST_PLANES or (
                    not crowded[loser >> 6] >> (loser & 63) & 1
                    and within(genes + i * size, genes + j * size, size, radius)
                ):
                    crowded[loser >> 6] |= one << (loser & 63)


def penalise_hamming(ndarray genes, ndarray scores, double radius, ndarray out=None, /):
    """`scores`, with infinity for each row that is fewer than `radius` bits from a better one.

    A row of `genes` is a chromosome packed into 64-bit words.
    """
    cdef Py_ssize_t n = rows(genes), size = columns(genes), blocks = (n + 63) // 64, i
    cdef const uint64_t *bits = words(genes, n * size)
    cdef const double *score = doubles(scores, n)
    if out is None:
        out = new_array(cnp.NPY_FLOAT64, n)
    cdef double *penalised = doubles(out, n)
    cdef ndarray memory = new_array(
        cnp.NPY_UINT64, 8 + 128 * MOST_PLANES + blocks * (8 * MOST_PLANES + 1)
    )
    cdef uint64_t *tables = <uint64_t *> cnp.PyArray_DATA(memory)
    tables += (-<size_t> tables & 63) // 8  # a line of a table is a cache line
    cdef uint64_t *planes = tables + 128 * MOST_PLANES
    cdef uint64_t *crowded = planes + blocks * 8 * MOST_PLANES
    memset(crowded, 0, blocks * sizeof(uint64_t))
    if radius > 0:
        mark_crowded(bits, score, n, size, radius, <uint8_t *> planes, tables, crowded)
    for i in range(n):
        penalised[i] = INFINITY if crowded[i >> 6] >> (i & 63) & 1 else score[i]
    return out


def clear(ndarray table, double radius, Py_ssize_t capacity, ndarray scale=None, /):
    """Pétrowski's clearing of rows that are sorted best first. Returns the rows that survive.

    Each survivor in turn keeps `capacity` of the survivors within `radius`, counting from itself.
    With a `scale`, `table` holds points, as in `penalise_euclidean`; without, packed chromosomes.
    """
    cdef Py_ssize_t n = rows(table), size = columns(table), alive = n, i = 0, j, kept, room
    cdef const uint64_t *genes = words(table, n * size) if scale is None else NULL
    cdef const double *x = NULL if scale is None else doubles(table, n * size)
    cdef const double *factor = NULL if scale is None else doubles(scale, size)
    cdef ndarray survivors = cnp.PyArray_Arange(0, n, 1, cnp.NPY_INTP)
    cdef Py_ssize_t *row = <Py_ssize_t *> cnp.PyArray_DATA(survivors)
    cdef Py_ssize_t winner, other
    cdef bint near
    while i < alive:
        PyErr_CheckSignals()
        winner, kept, room = row[i] * size, i + 1, capacity - 1
        for j in range(i + 1, alive):
            other = row[j] * size
            if x == NULL:
                near = within(genes + winner, genes + other, size, radius)
            else:
                near = squared_distance(x + winner, x + other, factor, size) < radius * radius
            room -= near
            row[kept] = row[j]
            kept += not near or room >= 0
        alive, i = kept, i + 1
    return survivors[:alive]
