"""SciPy's solver for linear programs with integers."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from fastevo._typing import Flags, Floats

MOST_NODES = 2000
"""It has no time limit, which would make a run depend on the clock."""
LARGEST_COST = 1e3
"""Costs are scaled to this, since the solver stops at an absolute gap of 1e-6."""
FARTHEST = 1e9
"""A bound beyond this is left out: it stands for an open side, and would spoil the arithmetic."""
QUIET = {f"mip_heuristic_run_{name}": False for name in ("rens", "rins", "root_reduced_cost")}
QUIET["presolve"] = False
"""In SciPy 1.17, a problem that HiGHS has presolved can make it print to the standard output.
These heuristics presolve too. SciPy passes their options on, with a warning."""
INFEASIBLE_STATUS = 2


class Rows(NamedTuple):
    """`low <= matrix @ x <= high`."""

    matrix: Floats
    low: Floats
    high: Floats


def solve_linear(
    costs: Floats, low: Floats, high: Floats, integer: Flags, rows: Rows
) -> tuple[Floats | None, bool]:
    """The best point that it found, if any, and whether it has shown that there is none."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    sizes = np.abs(rows.matrix).max(axis=1, initial=0.0)
    sizes[sizes == 0] = 1.0
    scaled = LinearConstraint(rows.matrix / sizes[:, None], rows.low / sizes, rows.high / sizes)
    low, high = np.where(low < -FARTHEST, -np.inf, low), np.where(high > FARTHEST, np.inf, high)
    options: Any = {"node_limit": MOST_NODES, "mip_rel_gap": 1e-9} | QUIET
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unrecognized options")
        result = milp(
            LARGEST_COST * costs / (np.abs(costs).max() or 1.0),
            integrality=integer.astype(int),
            bounds=Bounds(low, high),
            constraints=scaled if len(sizes) else None,
            options=options,
        )
    return result.x, result.status == INFEASIBLE_STATUS
