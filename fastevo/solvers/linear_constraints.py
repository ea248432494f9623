"""Linear constraints that are known as data: points and difference steps that stay inside them."""

import numpy as np

from fastevo._core.quadratic_program import Program, rescale
from fastevo._typing import Flags, Floats, Indices
from fastevo.search import integers
from fastevo.search.domain import LinearRows
from fastevo.search.task import Task
from fastevo.solvers.finite_differences import Stencil
from fastevo.solvers.scipy_bridge.milp import Rows, solve_linear

MOST_DENSE = 150
"""With more variables than this, no quadratic program is solved for a point."""
MARGIN = 1e-14
"""How far inside an inequality a point is put, as a share of the size of the row's terms."""
DRIFT = 1e-12
"""How far, by the same measure, a point may be off an equality and be left alone."""
MOST_NODES = 30
"""How often the rounding of one point may backtrack."""
LISTING_NODES = 30_000
"""What listing every integer point may take."""
WITNESSES = 16
"""How many evaluations are compared with the rows, to tell which columns they gave."""


class Polytope:
    """The part of the box in which the rows are met."""

    def __init__(self, task: Task, rows: LinearRows) -> None:
        self._task, self._rows, self._equal = task, rows, rows.low == rows.high
        self._sizes = np.abs(rows.matrix.T)
        self._real = rows.matrix[:, ~task.integer].any(axis=1)
        self._least, self._most = integers.limits(task.domain)

    def contains(self, points: Floats) -> Flags:
        rows = self._rows
        drift = DRIFT * (np.abs(points) @ self._sizes) * self._equal
        values = np.vecdot(points[:, None, :], rows.matrix)
        return np.asarray(((rows.low - drift <= values) & (values <= rows.high + drift)).all(1))

    def why_empty(self) -> str | None:
        """A sentence for the user, if it can show that no point is inside."""
        task, rows = self._task, self._rows
        self.pull_in(trials := task.sample(2))
        if self.contains(trials).any():
            return None
        tolerance = task.domain.equality_tol * self._equal
        wider = Rows(rows.matrix, rows.low - tolerance, rows.high + tolerance)
        for kind, integer in ("point", np.zeros(task.dim, bool)), ("integer point", task.integer):
            if solve_linear(np.zeros(task.dim), self._least, self._most, integer, wider)[1]:
                return f"No {kind} within the bounds can meet the linear constraints."
        return None

    def integer_points(self) -> tuple[list[Floats], bool]:
        """Points inside, where every variable is an integer, and whether they are all."""
        task, rows, found = self._task, self._rows, []
        if task.dim > MOST_DENSE:
            return [], False
        tolerance = task.domain.equality_tol * self._equal
        low, high = rows.low - tolerance, rows.high + tolerance
        limits = np.append(self._least, low), np.append(self._most, high)
        search = Program(np.eye(task.dim), rows.matrix).integer_points(
            -task.state.best_x, *limits, task.integer, LISTING_NODES, LISTING_NODES
        )
        while True:
            try:
                found.append(next(search)[1])
            except StopIteration as end:
                return found[::-1], end.value

    def pull_in(self, points: Floats, held: Indices | None = None) -> Flags:
        """Moves each point that is outside to one close by that is inside, in place, if it can.

        `held` names a variable of each point that should keep its value. Returns which it moved.
        """
        task, matrix = self._task, self._rows.matrix
        found = integers.rounded(task.domain, points)
        moved = ~self.contains(found)
        if not moved.any():
            return moved
        targets, found = points[moved].clip(self._least, self._most), found[moved]
        limits, width = self._limits(found), task.width * ~task.integer
        unmet = ~rescale(found, matrix, *limits, width)
        if task.dim <= MOST_DENSE and held is not None:
            found = self._nearest(targets, *limits, held[moved])
        elif task.dim <= MOST_DENSE and unmet.any():
            found[unmet] = self._nearest(targets[unmet], *limits, None)
        elif unmet.any() and task.integer.any():
            rescale(targets, matrix, *limits, task.width)
            found[unmet] = integers.rounded(task.domain, targets[unmet])
        rescale(found, matrix, *limits, width)
        points[moved] = found
        return moved

    def _limits(self, points: Floats) -> tuple[Floats, Floats]:
        """The bounds, and then the rows' limits, drawn in so that rounding errors stay inside."""
        rows = self._rows
        sizes = np.abs(points).max(axis=0) @ self._sizes
        margin = np.minimum(MARGIN * sizes * self._real, (rows.high - rows.low) / 2)
        return np.append(self._least, rows.low + margin), np.append(self._most, rows.high - margin)

    def _nearest(self, targets: Floats, low: Floats, high: Floats, held: Indices | None) -> Floats:
        """The projection of each target, with its integers rounded one by one."""
        task = self._task
        unit = np.where(task.integer, 1.0, task.width)
        weights, units = unit / task.width, np.append(unit, np.ones(len(self._equal)))
        program = Program(np.diag(weights), self._rows.matrix * unit)
        for row, target in enumerate(targets):
            least, most, pull = low / units, high / units, -weights * target / task.width
            if held is not None:
                least[held[row]] = most[held[row]] = (target / unit)[held[row]]
            for _, point in program.integer_points(pull, least, most, task.integer, 1, MOST_NODES):
                target[:] = point * unit
                break
        return integers.rounded(task.domain, targets)


class Constraints:
    """A task's constraints as `low <= c <= high`: first the black boxes, then the known rows.

    An equality may use its tolerance, unless it is known well enough to be met exactly.

    Attributes:
        hidden: Which of the run's columns are black boxes.
        matrix: The known rows.
    """

    def __init__(self, task: Task) -> None:
        rows, equality = task.domain.linear, task.state.equality
        high = np.where(equality, task.domain.equality_tol, task.state.allowed)
        self.low, self.high = np.where(equality, -high, -np.inf), high
        self.hidden, self.matrix = np.arange(len(high)), np.empty((0, task.dim))
        if rows is not None:
            self.hidden, self.matrix = _black_boxes(task, rows), rows.matrix
            self.low = np.append(self.low[self.hidden], rows.low)
            self.high = np.append(self.high[self.hidden], rows.high)

    def values(self, points: Floats, f: Floats, columns: Floats) -> Floats:
        """For each point, f and then c, from the columns that the run measured."""
        if len(self.matrix):
            return np.concatenate([f[:, None], columns[:, self.hidden], points @ self.matrix.T], 1)
        return np.concatenate([f[:, None], columns], axis=1)


def _black_boxes(task: Task, rows: LinearRows) -> Indices:
    """The columns that have differed from every row of their kind, at some evaluated point."""
    if rows.complete:
        return np.empty(0, np.intp)
    log, equal = task.state.log, rows.low == rows.high
    slopes, limits = np.vstack([rows.matrix, -rows.matrix]), np.append(rows.high, -rows.low)
    same = (task.state.equality[:, None] == np.tile(equal, 2)) & (limits < np.inf)
    seen = np.flatnonzero(np.isfinite(log.measured.violations))
    for at in seen[:: max(1, len(seen) // WITNESSES)]:
        x, columns = log.points[at], log.measured.constraints[at, :, None]
        slack = DRIFT * (np.abs(slopes) @ np.abs(x) + np.abs(limits))
        same &= np.abs(columns - (slopes @ x - limits)) <= slack
    return np.flatnonzero(~same.any(axis=1) | (len(seen) < 2))


class InsideStencil:
    """Differences that keep to the rows, for an objective that may mean nothing off them.

    The steps lie along the equalities, so they are fewer than the variables. They start from a
    point that is one step clear of every inequality and bound. Derivatives across the equalities
    are given as 0.
    """

    def __init__(self, base: Floats, moves: Floats, inverse: Floats, central: bool) -> None:
        central = central and len(moves) > 0  # the rows may leave no freedom at all
        self._inverse, self._central = inverse, central
        self.points = np.vstack([base + moves, base - moves if central else base])

    def jacobian(self, changes: Floats) -> Floats:
        ahead, behind = np.split(changes, [self._inverse.shape[1]])
        slopes = (ahead - behind) / (1 + self._central)
        return np.ascontiguousarray((self._inverse @ np.where(np.isfinite(slopes), slopes, 0.0)).T)


def stencil(task: Task, x: Floats, unit: Floats, central: bool) -> Stencil | InsideStencil:
    """A `Stencil`, or one with the same steps that stays inside the task's linear rows."""
    plain, rows, free = Stencil(task, x, unit, central), task.domain.linear, ~task.integer
    if rows is None or Polytope(task, rows).contains(plain.points).all():
        return plain
    n, equal = len(unit), rows.low == rows.high
    h = np.abs(plain.points[:n] - x).sum(axis=1)
    matrix = rows.matrix[:, free] * h
    walls, values = np.vstack([np.eye(n), matrix]), rows.matrix @ x
    low = np.append((task.domain.low - x)[free] / h, np.where(equal, 0.0, rows.low - values))
    high = np.append((task.domain.high - x)[free] / h, np.where(equal, 0.0, rows.high - values))
    program = Program(np.eye(n), matrix)
    fixed = np.append(np.zeros(n, dtype=bool), equal)
    for _ in range(2):
        basis = _null_space(walls[fixed])
        clear = np.abs(walls @ basis).max(axis=1, initial=0.0) * ~fixed
        if solution := program.solve(np.zeros(n), low + clear, high - clear):
            base, moves = x.copy(), np.zeros((basis.shape[1], task.dim))
            base[free] += solution[0] * h
            moves[:, free] = basis.T * h
            return InsideStencil(base, moves, basis * (unit / h)[:, None], central)
        fixed |= _pinned(program, walls, low, high, clear)
    return plain


def _pinned(program: Program, walls: Floats, low: Floats, high: Floats, clear: Floats) -> Flags:
    """The walls that no point is clear of, such as `0 <= x <= 9 * y` where the integer y is 0."""
    pinned = np.zeros(len(walls), dtype=bool)
    for k in np.flatnonzero((clear > 0) & (np.minimum(-low, high) < clear)):
        one = np.where(np.arange(len(walls)) == k, clear, 0.0)
        pinned[k] = program.solve(np.zeros(walls.shape[1]), low + one, high - one) is None
    return pinned


def _null_space(matrix: Floats) -> Floats:
    norms = np.linalg.norm(matrix, axis=1)
    _, sizes, axes = np.linalg.svd(matrix[norms > 0] / norms[norms > 0, None])
    return axes[np.count_nonzero(sizes > 1e-10) :].T
