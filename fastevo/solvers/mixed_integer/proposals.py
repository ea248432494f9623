"""Which points to try next, by models that are fitted about the best one."""

import itertools
from collections.abc import Callable

import numpy as np

from fastevo._typing import Floats
from fastevo.search import integers
from fastevo.search.task import Task
from fastevo.solvers.linear_constraints import Constraints
from fastevo.solvers.mixed_integer.evaluations import Evaluations
from fastevo.solvers.mixed_integer.model import Columns, Model
from fastevo.solvers.mixed_integer.subproblem import best_steps
from fastevo.solvers.scipy_bridge.milp import Rows

NEAR = 0.1
"""Points within this squared distance, in trust radii, are all about as reliable."""
OUTLIER = 10
"""A change that is more than so many times the upper quartile counts for less."""
SLACK = 1e-9
"""By what share of its terms a fitted constraint may be off."""
SPARE = 4
"""With integers alone and curved constraints, how many steps are judged for each one taken."""
RANDOM_MOVES = 60
"""These are judged too, there and wherever the subproblem gives too few steps."""
DISTANCE_POWER = 0.3
"""Without constraints, errors grow as this power of the squared distance."""


class Proposals:
    """The models at `centre`, where the run measured `values`, for steps of at most `reach`."""

    def __init__(
        self, task: Task, known: Evaluations, centre: Floats, values: Floats, reach: Floats
    ) -> None:
        self._task, self._known = task, known
        self._columns = columns = Columns(task.domain, centre, reach)
        constraints = Constraints(task)
        changes = (known.values - values)[:, np.append(0, 1 + constraints.hidden)]
        steps = columns.encode(known.points)
        errors = self._errors(steps / columns.scale, np.abs(changes))
        near = np.argsort(errors, kind="stable")[: Model.points_wanted(len(columns.scale))]
        self._model = Model(columns, steps[near], changes[near], errors[near] / errors[near[0]])

        slopes = np.vstack([self._model.slopes[1:], constraints.matrix @ columns.matrix.T])
        c = constraints.values(centre[None], values[:1], values[None, 1:])[0, 1:]
        slack = SLACK * np.abs(slopes) @ columns.scale
        self._rows = Rows(slopes, constraints.low - slack - c, constraints.high + slack - c)

    def _errors(self, steps: Floats, sizes: Floats) -> Floats:
        """How far a quadratic may be off at each point, up to a factor.

        That grows with the distance. Without constraints it grows with the objective too, so that
        the walls of a narrow valley do not hide its floor.
        """
        errors: Floats = NEAR + np.square(steps).sum(axis=1)
        ranked = np.sort(sizes, axis=0)
        if self._task.state.constrained:
            usual = OUTLIER * ranked[len(sizes) * 3 // 4]
            return errors * (sizes / np.where(usual > 0, usual, np.inf)).max(axis=1).clip(min=1)
        rises = ranked[ranked > 0][: self._task.dim]
        return errors**DISTANCE_POWER * (1 + sizes[:, 0] / (rises[-1] if len(rises) else 1.0))

    def gain(self, x: Floats) -> float:
        """By how much the model expects `x` to beat the centre."""
        return -self._model.predict(self._columns.encode(x[None])).item(0)

    def best(self, count: int, wanted: Callable[[Floats], bool], exact: bool) -> Floats:
        """At most `count` points with different integers. `exact` allows a costly search."""
        task, columns, rows = self._task, self._columns, self._rows
        steps = best_steps(columns, self._model, rows, exact, lambda u: wanted(columns.decode(u)))
        screened = task.integer.all() and self._model.curved
        found = [*map(columns.decode, itertools.islice(steps, count * (SPARE if screened else 1)))]
        if len(found) == count and not screened:
            return np.array(found)
        moves = integers.random_moves(task, columns.centre, RANDOM_MOVES)
        found += filter(wanted, integers.rounded(task.domain, columns.centre + moves))
        distinct = {self._known.key(x): x for x in reversed(found)}
        pool = np.reshape([*distinct.values()], (len(distinct), task.dim))
        predicted = self._model.predict(encoded := columns.encode(pool))
        changes = np.hstack([predicted[:, 1:], encoded @ rows.matrix[predicted.shape[1] - 1 :].T])
        excess = np.maximum(changes - rows.high, rows.low - changes).clip(min=0).sum(axis=1)
        return pool[np.lexsort([predicted[:, 0], excess])[:count]]
