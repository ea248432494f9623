"""How the binary methods spell points as chromosomes."""

import numpy as np

from fastevo._core import binary_genes, binary_grid
from fastevo._typing import Floats, Words
from fastevo.search.task import Task

OVERHANG = 0.1  # the most that a window goes beyond the box, as a share of it
DEVIATIONS = 6.0  # a zoom spans this many standard deviations each way, or up to twice as many
WIDE_RATE = 1 / 12  # the mutation rate of a bit over the box, times the number of variables
ZOOM_RATE = 4 * WIDE_RATE  # and in a zoom
MOST_RATE = 0.06  # above this, hardly a child keeps the leading bits that hold it on its peak
POINTS_AN_AXIS = 3  # the least for a rotated zoom: with fewer, correlations are mostly noise


class Coding:
    """A grid of 2^bits levels a variable, laid over a window. The first window is the box.

    Attributes:
        length, words: The size of a chromosome, in bits and in 64-bit words.
        rate: A mutation rate for a bit that suits the window. Over the box, it seldom moves two
            variables at once; in a zoom, it moves several.
        shape: The axes of the last zoom, scaled to the size of the box: a matrix or a diagonal.
    """

    def __init__(self, task: Task, bits: int, gray: bool, population: int) -> None:
        self.task, self.bits, self.gray = task, bits, gray
        self.length = task.dim * bits
        self.words = -(-self.length // 64)
        self.rate = self._wide_rate = min(MOST_RATE, WIDE_RATE / task.dim)
        self._zoom_rate = min(MOST_RATE, ZOOM_RATE / task.dim)
        self._top = 2.0**bits - 1
        rotated = 1 < task.dim <= population // POINTS_AN_AXIS
        self.shape = np.diag(task.width) if rotated else task.width.copy()
        self._origin = task.low.copy()
        # The axes and their inverse, for the window over the box and for a zoom.
        self._wide = task.width / self._top, self._top / task.width
        self._zoomed = np.empty_like(self.shape), np.empty_like(self.shape)
        self._axes, self._inverse = self._wide

    def decode(self, genes: Words, out: Floats) -> Floats:
        return binary_genes.decode(genes, self.bits, self.gray, self._origin, self._axes, out)

    def encode(self, points: Floats, out: Words) -> Words:
        """The chromosomes of the grid points that are nearest to `points`."""
        return binary_genes.encode(points, self.bits, self.gray, self._origin, self._inverse, out)

    def widen(self) -> None:
        """Lays the window over the box and a little beyond, which the run clips to the bounds."""
        task = self.task
        self._axes, self._inverse = self._wide
        self.rate = self._wide_rate
        binary_grid.widen(
            task.random, task.low, task.width, OVERHANG, self._top, self._origin, *self._wide
        )

    def zoom(self, points: Floats) -> None:
        """Lays the window around `points`, and along their correlations if they are enough."""
        random, width = self.task.random, self.task.width
        self._axes, self._inverse = self._zoomed
        self.rate = self._zoom_rate
        binary_grid.zoom(
            random, points, width, DEVIATIONS, self._top, self._origin, *self._zoomed, self.shape
        )
