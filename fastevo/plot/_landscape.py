"""The objective itself, over one or two variables."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastevo._checks import check_whole
from fastevo._typing import Flags, Floats
from fastevo.evaluation.constraints import read_constraints
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.outcome import join
from fastevo.plot._canvas import axes, check_result
from fastevo.problems import Problem
from fastevo.run.result import Report
from fastevo.space.box import Space
from fastevo.space.declared import Variables
from fastevo.space.variables import Choice, Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = 24
_HATCH = "////"


def landscape(
    fun: Any,
    bounds: Any = None,
    result: Report[Any] | None = None,
    ax: "Axes | None" = None,
    *,
    args: Any = (),
    batch: bool = False,
    constraints: Any = None,
    population: bool = True,
    resolution: int | None = None,
) -> "Axes":
    """A function of one variable as a curve, or of two as a map, with what a run found on it.

    `fun`, `bounds`, `args`, `batch` and `constraints` are those of `minimize`. For a slice through
    more variables, fix the others with `low == high`. Where an inequality fails is hatched.

    Args:
        result: Its best point, or each of its optima, is marked with a star.
        population: Whether to show the result's last population too.
        resolution: How many values of each variable to evaluate: by default 1,000 for a curve and
            200 for a map.
    """
    if isinstance(bounds, Report):
        raise TypeError("bounds is a result: pass it by name, as result=")
    bounds = fun.bounds if bounds is None and isinstance(fun, Problem) else bounds
    variables = Variables(bounds)
    variables.refuse(np.isinf(variables.bounds).any(axis=1), "a landscape needs finite limits")
    space = Space(bounds)
    free = space.free
    if len(free) not in (1, 2):
        raise ValueError(
            f"a landscape shows one or two variables, but bounds leaves {len(free)} free: fix the "
            "others with low == high"
        )
    if result is not None:
        check_result(result)
        if (dim := result.x.shape[-1]) != space.dim:
            raise ValueError(f"result has {dim} variables, but bounds has {space.dim}")
    limits = read_constraints(constraints, space.variables, batch)
    if isinstance(fun, Problem):
        limits += read_constraints(fun.constraints, space.variables, batch=True)
    evaluator = Evaluator(
        fun,
        args if isinstance(args, tuple) else (args,),
        batch,
        limits,
        False,
        space.variables,
        False,
    )
    if resolution is None:
        resolution = 1000 if len(free) == 1 else 200
    ticks = np.linspace(space.low, space.high, check_whole("resolution", resolution, 2, 5000)).T
    grid = np.stack(np.meshgrid(*ticks), axis=-1)
    points = space.expand(grid.reshape(-1, len(free)))
    ax = axes(ax)
    values, infeasible = _survey(evaluator, points)

    draw = _curve if len(free) == 1 else _map
    ticks = np.array([_axis(ax, side, space, row) for side, row in enumerate(ticks)])
    draw(ax, ticks, values.reshape(grid.shape[:-1]), infeasible.reshape(grid.shape[:-1]))
    if len(free) == 1:
        ax.set_ylabel("value")
    if result is not None:
        _mark(ax, result, free.tolist(), population)
    return ax


def _axis(ax: "Axes", side: int, space: Space, inner: Floats) -> Floats:
    """Labels the axis of a free variable, and returns where on it the grid's values lie."""
    index, variables, axis = space.free[side], space.variables, (ax.xaxis, ax.yaxis)[side]
    axis.set_label_text(variables.names[index] if variables.names else f"x[{index}]")
    kind = variables.kinds.get(index)
    if isinstance(kind, Choice):
        axis.set_ticks(range(len(kind.options)), [str(each) for each in kind.options])
    elif space.logarithmic[side]:
        (ax.set_xscale, ax.set_yscale)[side]("log")
        return np.exp(inner)
    elif kind and kind.step and (kind.step != 1 or isinstance(kind, Real)):
        return variables.bounds[index, 0] + kind.step * inner
    return inner


def _survey(evaluator: Evaluator, points: Floats) -> tuple[Floats, Flags]:
    """The value at each point, and whether it breaks an inequality."""
    outcomes, done = [], 0
    while done < len(points):
        outcome = evaluator(points[done:], 0.1)  # in slices, so that Ctrl-C works
        if outcome.error is not None:
            raise outcome.error
        outcomes.append(outcome)
        done += len(outcome.values)
    outcome = join(outcomes)
    limits = np.empty((len(points), 0)) if outcome.constraints is None else outcome.constraints
    met = limits[:, : limits.shape[1] - outcome.equalities] <= 0
    values = np.where(np.isfinite(outcome.values), outcome.values, np.nan)
    return values, (~met).sum(axis=1) > 0


def _curve(ax: "Axes", ticks: Floats, values: Floats, infeasible: Flags) -> None:
    ax.plot(ticks[0], values)
    if infeasible.any():
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.6", "hatch": _HATCH}
        full_height = ax.get_xaxis_transform()
        ax.fill_between(ticks[0], 0, 1, list(infeasible), transform=full_height, **style)
    ax.set_xlim(ticks[0, 0], ticks[0, -1])


def _map(ax: "Axes", ticks: Floats, values: Floats, infeasible: Flags) -> None:
    from matplotlib.colors import BoundaryNorm

    known = values[~np.isnan(values)]
    if len(known):
        # Half even and half by rank, so that steep walls leave some colours for the valleys.
        even = np.linspace(known.min(), known.max(), _LEVELS // 2 + 1)
        levels = np.union1d(even, np.quantile(known, np.linspace(0, 1, _LEVELS // 2 + 1)))
        if len(levels) == 1:
            levels = levels + np.array([-0.5, 0.5]) * max(1, abs(levels[0]))
        filled = ax.contourf(*ticks, values, levels, norm=BoundaryNorm(levels, 256))
        ax.figure.colorbar(filled, ax=ax, label="value")
    if infeasible.any():
        ax.contourf(*ticks, infeasible, [0.5, 1.5], colors="white", alpha=0.45, hatches=[_HATCH])
    ax.set(xlim=ticks[0, [0, -1]], ylim=ticks[1, [0, -1]])


def _mark(ax: "Axes", result: Report[Any], free: list[int], population: bool) -> None:
    def scatter(points: Floats, values: Floats, **style: Any) -> None:
        heights = points[:, free[1]] if len(free) == 2 else values
        ax.scatter(points[:, free[0]], heights, linewidths=0.6, zorder=3, **style)

    if population:
        dots = {"s": 14, "c": "white", "edgecolors": "black", "label": "population"}
        scatter(result.population, result.population_fun, **dots)
    count = len(best := np.atleast_2d(result.x))
    label = "best" if result.x.ndim == 1 else f"{count} {'optimum' if count == 1 else 'optima'}"
    stars = {"s": 130, "c": "red", "edgecolors": "white", "marker": "*", "label": label}
    scatter(best, np.atleast_1d(result.fun), **stars)
    # Above the axes, where it cannot hide an optimum.
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
