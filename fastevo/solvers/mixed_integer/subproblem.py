"""The best integer steps of a model: a quadratic objective under linearised constraints."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from fastevo._core import cma
from fastevo._core.quadratic_program import Program
from fastevo._typing import Floats
from fastevo.solvers.mixed_integer.model import Columns, Model
from fastevo.solvers.scipy_bridge.milp import Rows, solve_linear

Wanted: TypeAlias = Callable[[Floats], bool]

MOST_CUTS = 4
NEGLIGIBLE = 1e-3
"""A predicted violation gets no cut below this share of the change across the trust region."""
FLAT = 1e-6
"""A curvature below this share of the largest slope or curvature counts as none."""
MOST_BRANCHED = 100
"""With more columns than this, the curvature is left out and `milp` works alone."""
LEAST_FOR_MILP = 12
"""With fewer columns, a linear problem is solved before `milp` would have started."""
WORK = 5e5
"""What one branch and bound may do, as nodes times the cube of the number of columns."""
NODES = 10, 400
"""The fewest and the most nodes that this gives."""


def best_steps(
    columns: Columns, model: Model, rows: Rows, exact: bool, wanted: Wanted
) -> Iterator[Floats]:
    """Steps with different integers that are `wanted`, about the best first.

    While the first breaks the curved model of an inequality, that model's tangent there is added as
    a cut, as in outer approximation. `exact` allows a costly search.
    """
    count = len(model.slopes) - 1
    limits = np.where(rows.low[:count] == -np.inf, rows.high[:count], np.inf)
    for _ in range(MOST_CUTS):
        steps = filter(wanted, _steps(columns, model, rows, exact))
        if (step := next(steps, None)) is None:
            return
        excess, slopes = model.predict(step[None])[0, 1:] - limits, model.slopes_at(step)[1:]
        broken = excess > NEGLIGIBLE * np.abs(slopes) @ columns.scale
        if not broken.any():
            break
        cuts = slopes[broken], np.full(broken.sum(), -np.inf), (slopes @ step - excess)[broken]
        rows = _joined(rows, Rows(*cuts))
    assert step is not None
    yield step
    yield from steps


def _joined(rows: Rows, more: Rows) -> Rows:
    return Rows(*(np.concatenate(pair) for pair in zip(rows, more, strict=True)))


def _steps(columns: Columns, model: Model, rows: Rows, exact: bool) -> Iterator[Floats]:
    n, slopes, rows = len(columns.scale), model.slopes[0], _with_options(columns, rows)
    hessian, found = model.hessian(np.zeros(len(rows.low))), False
    if not (np.isfinite(hessian).all() and np.isfinite(slopes).all()):
        return
    limits = np.append(columns.low, rows.low), np.append(columns.high, rows.high)
    if n <= MOST_BRANCHED and model.curved:
        program, gradient = _convex(columns, slopes, hessian, rows)
        if relaxed := program.solve(gradient, *limits):
            hessian = model.hessian(relaxed[1] * _size(columns, slopes, hessian))
    linear = _size(columns, 0 * slopes, hessian) <= FLAT * _size(columns, slopes, hessian)
    large = n > MOST_BRANCHED or (linear and n >= LEAST_FOR_MILP)
    if exact and large:
        yield from _by_milp(columns, slopes, rows)
    if n > MOST_BRANCHED or (large and columns.integer.all() and not model.curved):
        return
    program, gradient = _convex(columns, slopes, hessian, rows)
    nodes = int(np.clip(WORK / n**3, *NODES))
    for _, step in program.integer_points(gradient, *limits, columns.integer, nodes, nodes):
        found = True
        yield step
    if exact and not (large or found) and n >= LEAST_FOR_MILP:
        yield from _by_milp(columns, slopes, rows)


def _size(columns: Columns, slopes: Floats, hessian: Floats) -> float:
    """How much the objective changes across the trust region."""
    scale = columns.scale
    return max(np.abs(slopes * scale).max(), np.abs(hessian * np.outer(scale, scale)).max(), 1e-300)


def _with_options(columns: Columns, rows: Rows) -> Rows:
    """Adds that a choice takes one new option at most."""
    groups = np.unique(columns.variable[columns.option])[:, None] == columns.variable
    return _joined(rows, Rows(groups, np.full(len(groups), -np.inf), np.ones(len(groups))))


def _convex(
    columns: Columns, slopes: Floats, hessian: Floats, rows: Rows
) -> tuple[Program, Floats]:
    """A program and its gradient, divided by their size, with negative curvature taken out.

    That changes nothing in the columns of two values, where u² = ±u.
    """
    scale, size = columns.scale, _size(columns, slopes, hessian)
    slopes, hessian = slopes * scale / size, np.nan_to_num(hessian * np.outer(scale, scale) / size)
    two_valued = columns.integer & (columns.high - columns.low == 1)
    shifts = max(0.0, -np.linalg.eigvalsh(hessian)[0]) * two_valued
    slopes -= shifts * (columns.low + columns.high) / (2 * scale)
    curvatures, axes = np.linalg.eigh(hessian + np.diag(shifts))
    convex = (axes * np.maximum(curvatures, FLAT / 100)) @ axes.T
    cma.factorize(convex, factor := np.empty_like(convex))
    return Program(factor / scale, rows.matrix), slopes / scale


def _by_milp(columns: Columns, slopes: Floats, rows: Rows) -> Iterator[Floats]:
    step, _ = solve_linear(slopes, columns.low, columns.high, columns.integer, rows)
    if step is not None:
        yield np.where(columns.integer, step.round(), step)
