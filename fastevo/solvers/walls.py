"""Finds the value of a variable at which the objective jumps, or at which values end.

A tariff that changes at a threshold is the common case. A descent that knows the place can treat it
as a bound, where otherwise every step would run into it.
"""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Steps, Task

BISECTIONS = 36


def locate(task: Task, x: Floats, f: float, slopes: Floats, beyond: Floats) -> Steps[Floats | None]:
    """The last point before such a place, on the way from `x` towards `beyond` in one variable.

    `f` and `slopes` are the objective and its gradient at `x`. Returns `None` if there is no jump.
    """

    def surprises(points: Floats) -> Steps[Floats]:
        scores = yield points
        errors = task.last.values - f - (points - x) @ slopes
        return np.where(
            np.isfinite(task.last.constraints).all(axis=1) & (scores < np.inf), errors, np.inf
        )

    trials = np.where(np.eye(task.dim, dtype=bool), beyond, x)[beyond != x]
    if not len(trials):
        return None
    rises = yield from surprises(trials)
    near, far, below, above = x, trials[rises.argmax()], 0.0, rises.max()
    jump = above
    if not jump > 10 * task.state.roughness.noise(f):
        return None
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        rise = (yield from surprises(middle[None])).item()
        if rise >= jump / 2:
            far, above = middle, rise
        else:
            near, below = middle, rise
        if above - below < jump / 2:
            return None
    return near
