"""Constraints in each form that users write, brought to one: `g(x) <= 0` and `h(x) = 0`."""

import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastevo._checks import check_choice
from fastevo._typing import Flags, Floats, Indices
from fastevo.evaluation.named import ByName
from fastevo.search.domain import LinearRows
from fastevo.space.declared import Variables


@dataclass(frozen=True, eq=False)
class Constraint:
    """`low <= fun(x, *args) <= high`. With `batch`, `fun` takes rows of points."""

    name: str
    fun: Callable[..., Any]
    low: Floats
    high: Floats
    batch: bool = False
    args: tuple[Any, ...] = ()


_NO_LIMIT, _ZERO = np.array([-np.inf]), np.zeros(1)


def _products(matrix: Floats, points: Floats) -> Floats:
    # Row by row, since the rounding of a matrix product depends on how many points it is given.
    with np.errstate(all="ignore"):
        return np.vecdot(points[:, None, :], matrix)


def _limits(name: str, given: Any) -> tuple[Floats, Floats]:
    try:
        low, high = np.array(np.broadcast_arrays(np.ravel(given.lb), np.ravel(given.ub)), float)
    except (TypeError, ValueError):
        raise ValueError(f"{name}: lb and ub must be numbers, as many of each") from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"{name} can never be met: it needs lb <= ub, not {low} and {high}")
    return low, high


def _linear(name: str, given: Any, dim: int) -> Constraint:
    matrix = given.A.toarray() if hasattr(given.A, "toarray") else given.A
    matrix = np.array(matrix, dtype=np.float64, order="C", ndmin=2)
    if matrix.ndim != 2 or matrix.shape[1] != dim or not np.isfinite(matrix).all():
        raise ValueError(
            f"{name}: A must hold finite numbers, in one column for each of the {dim} variables; "
            f"its shape is {matrix.shape}"
        )
    return Constraint(name, partial(_products, matrix), *_limits(name, given), batch=True)


def _from_dict(name: str, given: Mapping[str, Any]) -> Constraint:
    kind = check_choice(f"type of {name}", str(given.get("type")).lower(), ["ineq", "eq"])
    if not callable(given.get("fun")):
        raise TypeError(f"{name} needs a function under 'fun'")
    high = _ZERO if kind == "eq" else np.array([np.inf])
    return Constraint(name, given["fun"], _ZERO, high, args=tuple(given.get("args", ())))


def plain(name: str, fun: Callable[..., Any], batch: bool) -> Constraint:
    """`fun(x) <= 0`."""
    return Constraint(name, fun, _NO_LIMIT, _ZERO, batch)


def _read(name: str, given: Any, variables: Variables, batch: bool) -> Constraint:
    if isinstance(given, Mapping):
        return _from_dict(name, given)
    if hasattr(given, "lb") and hasattr(given, "ub"):
        if hasattr(given, "A"):
            return _linear(name, given, variables.dim)
        if not hasattr(given, "fun"):  # a `Bounds`
            return Constraint(name, np.asarray, *_limits(name, given), batch=True)
        if callable(given.fun):
            return Constraint(name, given.fun, *_limits(name, given))
    if callable(given):
        return plain(name, ByName(given, variables) if variables.names else given, batch)
    raise TypeError(
        f"{name} must be a function that is at most 0 where feasible, or SciPy's "
        f"NonlinearConstraint, LinearConstraint or dict, not {reprlib.repr(given)}"
    )


def read_constraints(given: Any, variables: Variables, batch: bool) -> list[Constraint]:
    """Checks the `constraints` argument."""
    if given is None:
        return []
    single = isinstance(given, Mapping | str) or callable(given) or hasattr(given, "lb")
    if single or not isinstance(given, Iterable):
        named = {"constraints": given}
    else:
        named = {f"constraints[{i}]": each for i, each in enumerate(given)}
    found = [_read(name, each, variables, batch) for name, each in named.items()]
    return _with_implied_equalities(found, variables.dim)


def _rows_of(constraint: Constraint, dim: int) -> tuple[Floats, Floats, Floats] | None:
    """The matrix and the limits of one that was given as a `LinearConstraint` or as `Bounds`."""
    fun: Any = constraint.fun
    if fun is not np.asarray and getattr(fun, "func", None) is not _products:
        return None
    matrix = np.eye(dim) if fun is np.asarray else fun.args[0]
    if len(constraint.low) not in {1, len(matrix)}:  # the first evaluation explains
        return None
    low, high = (np.broadcast_to(side, len(matrix)) for side in (constraint.low, constraint.high))
    return matrix, low, high


def _with_implied_equalities(constraints: list[Constraint], dim: int) -> list[Constraint]:
    """Linear inequalities that leave each other no room become equalities, with their tolerance.

    Examples are `a @ x <= b` beside `a @ x >= b`, and supplies that just cover the demands.
    """
    if (rows := linear_rows(constraints, dim)) is None or len(rows.low) < 2:
        return constraints
    at_high, at_low = np.split(_tight_sides(rows), 2)
    low, high = np.where(at_high, rows.high, rows.low), np.where(at_low, rows.low, rows.high)
    changed, start = [], 0
    for each in constraints:
        if block := _rows_of(each, dim):
            own = slice(start, start := start + len(block[0]))
            each = replace(each, low=low[own], high=high[own])
        changed.append(each)
    return changed


def _tight_sides(rows: LinearRows) -> Flags:
    """Which sides, the high ones first, have a positive weight in a sum that reads 0 <= 0."""
    sides = np.column_stack(
        [np.vstack([rows.matrix, -rows.matrix]), np.append(rows.high, -rows.low)]
    )
    tight, finite = np.zeros(len(sides), dtype=bool), np.isfinite(sides[:, -1])
    if (rows.low == rows.high).all():
        return tight
    from scipy.optimize import linprog

    terms = sides[finite].T / (np.abs(sides[finite, :-1]).max(axis=1, initial=0.0) + 1e-300)
    count = terms.shape[1]
    if not count or not np.abs(terms).max() < 1e15:
        return tight
    # Each weight is the sum of a part up to 1, which is rewarded, and a free one.
    parts = linprog(
        np.repeat([-1.0, 0.0], count),
        A_eq=np.hstack([terms, terms]),
        b_eq=np.zeros(len(terms)),
        bounds=[(0, 1)] * count + [(0, None)] * count,
    ).x
    if parts is not None:
        weights = parts[:count] + parts[count:]
        weights[weights < 0.5] = 0.0
        tight[finite] = weights * (np.abs(terms @ weights) <= 1e-12 * np.abs(terms) @ weights).all()
    return tight


def linear_rows(constraints: Sequence[Constraint], dim: int) -> LinearRows | None:
    """Those of the constraints that were given as a `LinearConstraint` or as `Bounds`."""
    blocks = [block for each in constraints if (block := _rows_of(each, dim))]
    if not blocks:
        return None
    matrix, low, high = map(np.concatenate, zip(*blocks, strict=True))
    return LinearRows(matrix, low, high, complete=len(blocks) == len(constraints))


class _Layout(NamedTuple):
    """Column `j` of the standard form is `signs[j] * (values[:, columns[j]] - limits[j])`."""

    columns: Indices
    limits: Floats
    signs: Floats
    equalities: int


class StandardForm:
    """Turns the values of some constraints into one matrix: every `g` column, then every `h`."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints = constraints
        self._layouts: dict[tuple[int, ...], _Layout | None] = {}

    def _layout(self, widths: tuple[int, ...]) -> _Layout | None:
        """`None` if the values are in standard form as they are."""
        lows, highs = [], []
        for constraint, width in zip(self.constraints, widths, strict=True):
            if len(constraint.low) not in {1, width}:
                raise ValueError(
                    f"{constraint.name} has {len(constraint.low)} limits, but its function gives "
                    f"{width} values"
                )
            lows.append(np.broadcast_to(constraint.low, width))
            highs.append(np.broadcast_to(constraint.high, width))
        low, high = np.concatenate(lows), np.concatenate(highs)
        if (low == -np.inf).all() and (high == 0).all():
            return None
        lower = np.flatnonzero((low < high) & (low > -np.inf))
        upper = np.flatnonzero((low < high) & (high < np.inf))
        equal = np.flatnonzero(low == high)
        columns = np.concatenate([lower, upper, equal])
        signs = np.where(np.arange(len(columns)) < len(lower), -1.0, 1.0)
        return _Layout(
            columns, np.concatenate([low[lower], high[upper], low[equal]]), signs, len(equal)
        )

    def __call__(self, blocks: Sequence[Floats]) -> tuple[Floats, int]:
        """Takes an `(n, k)` block for each constraint. Returns the matrix and its `h` count."""
        widths = tuple(block.shape[1] for block in blocks)
        if widths not in self._layouts:
            self._layouts[widths] = self._layout(widths)
        values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
        if (layout := self._layouts[widths]) is None:
            return values, 0
        with np.errstate(all="ignore"):
            return layout.signs * (
                values.take(layout.columns, axis=1) - layout.limits
            ), layout.equalities
