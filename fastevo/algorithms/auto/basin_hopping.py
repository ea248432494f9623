"""Basin hopping: descents from around the best point."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastevo._core import box
from fastevo._typing import Flags, Floats
from fastevo.algorithms.auto import tuning
from fastevo.algorithms.auto.context import Context
from fastevo.search import integers
from fastevo.search.combinators import Found, best_of
from fastevo.search.task import Steps
from fastevo.solvers.bfgs import measure


@dataclass
class Style:
    """A way to hop, and how it has fared.

    Attributes:
        step: The length of a hop, as a share of the box.
        credit: Grows by 1 with each turn that finds a better minimum.
        alike: Whether to expect the curvature of the best point in the next basin too.
        streak: How many hops in a row have all fallen back, or all left.
    """

    directions: Callable[[Context, int], Floats]
    step: float
    credit: float
    alike: bool = False
    streak: int = 0
    turns: int = 0
    spent: int = 0

    def adapt_step(self, back: Flags) -> None:
        """Lengthens the step if too many hops fell `back`, and shortens it if too few did."""
        self.streak = self.streak + len(back) if back.all() or not back.any() else 0
        excess = np.count_nonzero(back) - tuning.FALLING_BACK * len(back)
        rate = tuning.STREAK_RATE if self.streak >= tuning.EVIDENCE else tuning.HOP_RATE
        change = math.exp(rate * excess / max(tuning.EVIDENCE, len(back)))
        self.step = min(max(self.step * change, tuning.SHORTEST_HOP), 1.0)


class Hopper:
    """Takes the turns of basin hopping. The style that finds better minima gets more of them."""

    def __init__(self) -> None:
        self._measured = math.inf  # the score of the point whose curvature was last measured
        self._styles = [
            Style(_along_the_basin, *tuning.ALONG_THE_BASIN, alike=True),
            Style(_in_a_few_variables, *tuning.IN_A_FEW_VARIABLES),
            Style(_anywhere, *tuning.ANYWHERE),
        ]

    def __call__(self, context: Context, turn: int) -> Steps[Found]:
        task = context.task
        origin, score = yield from context.finish()
        if task.integer.all() or (task.integer.any() and (turn + 1) % tuning.CONTINUOUS_HOPS):
            base, each, most = tuning.INTEGER_HOPS
            team = min(base + each * task.dim, most) if task.integer.all() else context.team(turn)
            points = origin + integers.random_moves(task, origin, team)
            return best_of(*(yield from _hop(context, points, alike=True, home=0.0)))
        unmeasured = task.dim <= tuning.MOST_MEASURED and score < self._measured
        if context.lessons.curvature and unmeasured:
            self._measured = score
            context.lessons.curvature = yield from measure(
                task, origin, score, context.lessons.curvature
            )

        cost = tuning.HOP_COST * task.dim
        style = min(self._styles, key=lambda each: (each.spent + cost) / each.credit)
        start, home = task.spent, tuning.HOME * style.step
        moves = style.directions(context, context.team(style.turns))
        moves *= (style.step / _lengths(moves))[:, None] * task.width
        points, scores = yield from _hop(context, origin + moves, style.alike, home)

        back = _lengths((points - origin) / task.width) < home
        back |= np.abs(scores - score) <= tuning.SAME_SCORE * abs(
            score
        )  # the same minimum, by a symmetry
        style.adapt_step(back)
        style.credit += bool((scores[~back] < score).any())
        style.turns += 1
        style.spent += task.spent - start
        return best_of(points, scores)


def _anywhere(context: Context, count: int) -> Floats:
    return context.task.random.normal(np.empty((count, context.task.dim))) * ~context.task.integer


def _along_the_basin(context: Context, count: int) -> Floats:
    """Furthest where the basin is flattest."""
    task, curvature, moves = context.task, context.lessons.curvature, _anywhere(context, count)
    if not curvature:
        return moves
    return np.einsum("ik,kj", moves[:, ~task.integer], curvature.axes / task.width)


def _in_a_few_variables(context: Context, count: int) -> Floats:
    """A few neighbours, since those often describe one thing, such as a position."""
    task = context.task
    first = task.random.uniform(np.empty((count, 1))) * task.dim
    sizes = 1 + tuning.FEW_VARIABLES * task.random.uniform(np.empty((count, 1)))
    return _anywhere(context, count) * ((np.arange(task.dim) - first // 1) % task.dim < sizes // 1)


def _hop(
    context: Context, points: Floats, alike: bool, home: float
) -> Steps[tuple[Floats, Floats]]:
    """Descends from `points`, but not back to within `home` of the best point."""
    box.reflect(points, context.task.low, context.task.high)
    scores = yield points
    start, cutoff = (
        (context.lessons.curvature, tuning.NEWTON_CUTOFF)
        if alike and context.lessons.curvature
        else (tuning.HOP_RADIUS, tuning.HOP_CUTOFF)
    )
    allowance = len(points) * context.descent_budget
    return (
        yield from context.descend(points, scores, start, allowance, cutoff._replace(radius=home))
    )


def _lengths(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows)) + 1e-300
