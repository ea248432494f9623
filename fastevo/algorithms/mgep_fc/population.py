"""The chromosomes of one attempt, with their points and scores."""

import numpy as np

from fastevo._core import gep_expression, gep_operators, sorting
from fastevo._typing import Indices
from fastevo.algorithms.mgep_fc.best_formula import Champion
from fastevo.algorithms.mgep_fc.frames import Frame, MovingFrame
from fastevo.algorithms.mgep_fc.settings import MGEPFC
from fastevo.search.task import Steps, Task

_IDLE_LIMIT = 20  # generations without a new point


class Population:
    """The parents, in the first `size` rows of `cells`, and after them their children.

    Chromosomes that express the same point share a slot: a row of `all_points` and `all_scores`.

    Attributes:
        points, scores: Those of the parents.
        slots: The slot of each chromosome, as of the last `evaluate`.
        pool: The constants that `?` stands for. A redrawn pool is a new array.
    """

    def __init__(
        self, task: Task, settings: MGEPFC, size: int, frame: Frame, champion: Champion
    ) -> None:
        self.task, self.settings, self.size, self.frame = task, settings, size, frame
        self._champion = champion
        shape = settings.genes, settings.head, settings.homeotic_head, settings.constants
        layout = gep_expression.Layout(
            task.dim, *shape, (*gep_expression.FUNCTIONS[:4], *settings.functions)
        )
        room = 8 * size  # the parents, and at most 2 + 1 + 2 + 2 children of each
        self.cells = gep_expression.Cells(layout, room)
        self._coordinates, self.all_points = np.empty((2, room, task.dim))
        self.all_scores = np.empty(room)
        self.points, self.scores = self.all_points[:size], self.all_scores[:size]
        self.slots = self._all_slots = np.empty(room, dtype=np.intp)
        self._chosen = np.empty(size, dtype=np.intp)
        self._idle = 0
        self._draw_pool()

    def _draw_pool(self) -> None:
        low, high = self.frame.low.min(), self.frame.high.max()
        shares = self.task.random.uniform(np.empty(self.settings.constants))
        self.pool = (1 - shares) * low + shares * high

    def _anchor(self, count: int) -> None:
        """Sets the offsets of the first `count` parents so that they express their `points`."""
        frame = self.frame
        gep_expression.anchor(self.cells, frame.low, frame.high, frame.locate(self.points[:count]))

    def start(self) -> Steps[float]:
        """Makes random parents, and returns the best score.

        Offsets put some of them on `x0` and, in a moving frame, the others evenly over the box.
        """
        seeds, seed_scores = self.task.seeds(self.size)
        known = placed = len(seeds)
        self.points[:known], self.scores[:known] = seeds, seed_scores
        if isinstance(self.frame, MovingFrame):
            self.points[known:], placed = self.task.sample(self.size - known), self.size
        gep_operators.populate(self.task.random, self.cells, self.size)
        gep_expression.express(self.cells, self.pool)
        self._anchor(placed)
        if known:
            self._champion.consider(self, 0)
        yield from self.evaluate(known)
        return self._keep_all(0)

    def evaluate(self, known: int) -> Steps[None]:
        """Expresses the chromosomes from row `known` on, and evaluates each new point once."""
        cells, frame = self.cells, self.frame
        gep_expression.express(cells, self.pool, known)
        gep_expression.decode(cells, frame.low, frame.high, self._coordinates)
        self.slots = self._all_slots[: cells.size]
        end = gep_operators.distinct(self._coordinates, known, self.slots)
        if end > known:
            fresh = self.all_points[known:end]
            frame.place(self._coordinates[known:end], fresh)
            self._champion.waiting, self._idle = (self, known, end), 0
            self.all_scores[known:end] = yield fresh
            self._champion.waiting = None
        else:
            self._idle += 1
            if self._idle % _IDLE_LIMIT == 0:  # a run can only end at an evaluation
                yield self.points[:1].copy()

    def select(self, elite: int, tournament: int) -> float:
        """Chooses the next parents among these and their children, and returns the best score."""
        random, chosen = self.task.random, self._chosen
        gep_operators.select(random, self.all_scores, self.slots, elite, tournament, chosen)
        return self._keep(chosen)

    def _keep_all(self, first: int) -> float:
        return self._keep(first + sorting.order(self.all_scores[self.slots[first:]]))

    def _keep(self, rows: Indices) -> float:
        """Makes these rows the parents. The first must be the best, and its score is returned."""
        best = gep_operators.keep(self.cells, rows, self.slots, self.all_points, self.all_scores)
        return self._champion.consider(self, best)

    def redraw_pool(self) -> Steps[None]:
        """Draws new constants. The parents move, unless a moving frame's offsets hold them."""
        self._draw_pool()
        if isinstance(self.frame, MovingFrame):
            self.cells.stale[: self.size] = True
            gep_expression.express(self.cells, self.pool)
            self._anchor(self.size)
            return
        # Copies take the new constants, so that the originals show which points are known.
        gep_operators.clone(self.cells)
        self.cells.stale[self.size : 2 * self.size] = True
        yield from self.evaluate(self.size)
        self._keep_all(self.size)

    def move_frame(self, best: float) -> None:
        """Lets a moving frame follow the parents, which stay where they are."""
        if isinstance(self.frame, MovingFrame):
            self.frame.follow(self.points, best)
            self._anchor(self.size)
