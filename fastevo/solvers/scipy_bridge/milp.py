"""SciPy's solver for linear programs with integers."""

from typing import NamedTuple

import numpy as np

from fastevo._typing import Flags, Floats

MOST_NODES = 2000
"""It has no time limit, which would make a run depend on the clock."""
LARGEST_COST = 1e3
"""Costs are scaled to this, since the solver stops at an absolute gap of 1e-6."""
FARTHEST = 1e9
"""A bound beyond this is left out: it stands for an open side, and would spoil the arithmetic."""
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
    result = milp(
        LARGEST_COST * costs / (np.abs(costs).max() or 1.0),
        integrality=integer,
        bounds=Bounds(
            np.where(low < -FARTHEST, -np.inf, low), np.where(high > FARTHEST, np.inf, high)
        ),
        constraints=scaled if len(sizes) else None,
        options={"node_limit": MOST_NODES, "mip_rel_gap": 1e-9},
    )
    return result.x, result.status == INFEASIBLE_STATUS
