"""The chromosomes of one attempt, with their points and scores."""

import numpy as np

from fastevo._core import gep_expression, gep_operators, sorting
from fastevo._typing import Indices
from fastevo.algorithms.mgep_fc import trees
from fastevo.algorithms.mgep_fc.best_formula import Champion
from fastevo.algorithms.mgep_fc.frames import Frame, MovingFrame
from fastevo.algorithms.mgep_fc.settings import MGEPFC
from fastevo.search.task import Steps, Task

IDLE_LIMIT = 20  # generations without a new point
LARGEST_CONSTANT = 10.0  # in a moving frame: as large as the digits, to carry the same weight


class Population:
    """The parents, in the first `size` rows of `cells`, and after them their children.

    Chromosomes that express the same point share a slot: a row of `coordinates`, `all_points` and
    `all_scores`.

    Attributes:
        points, scores: Those of the parents.
        slots: The slot of each chromosome, as of the last `evaluate`.
        expressed: Whether trees have made any points yet.
        pool: The constants that `?` stands for. A redrawn pool is a new array.
    """

    def __init__(
        self, task: Task, settings: MGEPFC, size: int, frame: Frame, champion: Champion
    ) -> None:
        self.task, self.settings, self.size, self.frame = task, settings, size, frame
        self._champion, self._moving = champion, isinstance(frame, MovingFrame)
        shape = settings.genes, settings.head, settings.homeotic_head, settings.constants
        # A step that is a bare normal gene could take only a few values.
        layout = trees.layout(task.dim, *shape, settings.functions, rooted=self._moving)
        room = 8 * size  # the parents, and at most 2 + 1 + 2 + 2 children of each
        self._own_offsets = not isinstance(frame, MovingFrame) or frame.regime.from_parent
        self.cells = gep_expression.Cells(layout, room, self._own_offsets)
        self.coordinates, self.all_points = np.zeros((2, room, task.dim))
        self.all_scores = np.empty(room)
        self.points, self.scores = self.all_points[:size], self.all_scores[:size]
        self._all_slots = np.arange(room)
        self.slots, self.expressed = self._all_slots[:size], False
        self._chosen = np.empty(size, dtype=np.intp)
        self._idle = 0
        self._draw_pool()

    def _draw_pool(self) -> None:
        low, high = self.frame.low.min(), self.frame.high.max()
        if self._moving:
            low, high = -LARGEST_CONSTANT, LARGEST_CONSTANT
        shares = self.task.random.uniform(np.empty(self.settings.constants))
        self.pool = (1 - shares) * low + shares * high

    def _express(self, first: int = 0) -> None:
        frame = self.frame
        gep_expression.express(
            self.cells, self.pool, self.coordinates, first, frame.low, frame.high
        )

    def _anchor(self, count: int) -> None:
        """Sets the offsets of the first `count` parents so that they express their `points`."""
        offsets, coordinates = self.cells.offsets[:count], self.coordinates[:count]
        offsets[:] = 0
        self._express()
        self.frame.locate(self.points[:count], offsets)
        offsets -= coordinates
        coordinates += offsets

    def start(self) -> Steps[float]:
        """Makes random parents, and returns the best score.

        In a moving frame their points are spread evenly over the box, whatever their trees, and
        the first steps start from the best. In the paper's frame, offsets put some of them on `x0`.
        """
        task, size = self.task, self.size
        gep_operators.populate(task.random, self.cells, size)
        seeds, seed_scores = task.seeds(size)
        known = len(seeds)
        self.points[:known], self.scores[:known] = seeds, seed_scores
        if known:
            self._champion.consider(self, 0)
        if isinstance(self.frame, MovingFrame):
            self.cells.offsets[:size] = -self.frame.middle
            self.points[known:] = task.sample(size - known)
            if known < size:
                yield from self._score(known, size)
            self.frame.centre[:] = self.points[self.scores.argmin()]
        else:
            self._anchor(known)
            yield from self.evaluate(known)
        return self._keep_all(0)

    def aim(self) -> None:
        """Finds the parents' coordinates, and sets the offsets from which their children step.

        In a survey a child stays on its parent's point, but for the trees that mutate.
        """
        frame, size = self.frame, self.size
        if frame.surveying:
            self._anchor(size)
        elif isinstance(frame, MovingFrame) and self._own_offsets:
            located = frame.locate(self.points, self.coordinates[:size])
            starts = located if frame.regime.from_parent else 0.0
            np.subtract(starts, frame.middle, out=self.cells.offsets[:size])
        else:  # a step from the centre meets no parent, so it is enough to tell them apart
            self.coordinates[:size] = self.points

    def _score(self, start: int, stop: int) -> Steps[None]:
        self._champion.waiting = self, start, stop
        self.all_scores[start:stop] = yield self.all_points[start:stop]
        self._champion.waiting = None

    def evaluate(self, known: int) -> Steps[None]:
        """Expresses the chromosomes from row `known` on, and evaluates each new point once."""
        self._express(known)
        self.slots, self.expressed = self._all_slots[: self.cells.size], True
        end = gep_operators.distinct(self.coordinates, known, self.slots)
        if self.frame.surveying:  # its coordinates are too coarse to tell close parents apart
            slots = self.slots[:known]
            np.copyto(slots, np.arange(known), where=self.scores[slots] != self.scores)
        self._idle = 0 if end > known else self._idle + 1
        if end > known:
            self.frame.place(self.coordinates[known:end], self.all_points[known:end])
            yield from self._score(known, end)
        elif self._idle % IDLE_LIMIT == 0:  # a run can only end at an evaluation
            yield self.points[:1].copy()

    def select(self, elite: int, tournament: int, with_parents: bool) -> float:
        """Chooses the next parents among the children and these, and returns the best score."""
        random, chosen, first = self.task.random, self._chosen, 0 if with_parents else self.size
        gep_operators.select(random, self.all_scores, self.slots[first:], elite, tournament, chosen)
        return self._keep(chosen + first if first else chosen)

    def _keep_all(self, first: int) -> float:
        return self._keep(first + sorting.order(self.all_scores[self.slots[first:]]))

    def _keep(self, rows: Indices) -> float:
        """Makes these rows the parents. The first must be the best, and its score is returned."""
        best = self._champion.consider(self, rows.item(0))
        gep_operators.keep(self.cells, rows, self.slots, self.all_points, self.all_scores)
        return best

    def redraw_pool(self) -> Steps[None]:
        """Draws new constants. They change the parents' steps or, in the paper's frame, points."""
        self._draw_pool()
        if not self._moving:  # copies take them, so that the originals show which points are known
            self.aim()
            gep_operators.clone(self.cells)
            yield from self.evaluate(self.size)
            self._keep_all(self.size)
