"""Frames, which turn the coordinates that a chromosome expresses into a point of the box."""

from collections import deque

import numpy as np

from fastevo._core import gep_frame
from fastevo._typing import Floats
from fastevo.search.task import Task

_WINDOW = 10.0  # as large as the digits, so that they and the constants carry equal weight
_REACH = 1.7  # the window's half width, in root mean square distances of the population


class Frame:
    """The paper's frame, in which the coordinates are the variables themselves.

    Attributes:
        low, high: The window, into which the values of homeotic genes are wrapped.
        scales: How far each variable moves for one unit of its own coordinate. New at each change.
        surveying: Whether the frame spans the box for a while, to try long jumps.
    """

    surveying = False

    def __init__(self, task: Task) -> None:
        self.low, self.high = task.low, task.high
        self.scales = np.ones(task.dim)

    def place(self, coordinates: Floats, out: Floats) -> None:
        out[:] = coordinates

    def locate(self, points: Floats) -> Floats:
        return points


class MovingFrame(Frame):
    """A frame that keeps to a population of `size`: to its centre, its spread and its shape.

    At first each axis lies along its variable, only its length is kept, and half the time the frame
    surveys. A survey is fruitless unless it gains more than the five steps before it. After
    `patience` such surveys in a row, the frame stops them and starts to turn: its axes are then the
    rows of an upper triangular matrix.
    """

    def __init__(self, task: Task, size: int, patience: float) -> None:
        self._task, self._size, self._patience = task, size, patience
        self.low, self.high = np.full(task.dim, -_WINDOW), np.full(task.dim, _WINDOW)
        self._centre = task.low + task.width / 2
        self._bests, self._fruitless = deque([np.inf], maxlen=6), 0
        self._learn_from(task.width * (0.25 / _WINDOW), turns=patience == 0)

    def _learn_from(self, lengths: Floats, turns: bool) -> None:
        self._turns, self._learned = turns, np.diag(lengths) if turns else lengths
        self._inverse = np.empty_like(self._learned)
        self._use(self._learned)
        # A shape with more numbers to learn needs more individuals to learn them from.
        self._rate = min(0.5, self._size / 120 * min(1, 10 / len(lengths)) ** (1.5 if turns else 1))

    def _use(self, chosen: Floats) -> None:
        self._axes = chosen
        gep_frame.invert(chosen, self._inverse)
        self.scales = (chosen.diagonal() if self._turns else chosen).copy()

    def place(self, coordinates: Floats, out: Floats) -> None:
        gep_frame.place(coordinates, self._axes, self._centre, self._task.low, self._task.high, out)

    def locate(self, points: Floats) -> Floats:
        return gep_frame.locate(points, self._inverse, self._centre, np.empty_like(points))

    def _adapt(self, points: Floats) -> None:
        """Spread and shape are taken round the old centre, so that a population on the move
        stretches the frame along its way."""
        task, learned = self._task, self._learned
        spread = gep_frame.reshape(learned, self.locate(points), self._rate)
        gep_frame.recentre(self._centre, points)
        factor = min(4.0, max(0.1, _REACH * spread / _WINDOW)) ** 0.5
        gep_frame.zoom(task.random, learned, factor, 0.5 / _WINDOW, self._centre, task.width)

    def follow(self, points: Floats, best: float) -> None:
        """Adapts to a population whose best score is `best`, and may begin or end a survey."""
        random, bests = self._task.random, self._bests
        gain = bests[-1] - best
        if self.surveying:
            self._fruitless = 0 if gain > bests[0] - bests[-1] else self._fruitless + 1
            self._learn_from(self._learned, turns=self._fruitless >= self._patience)
        if gain > 0 or not self.surveying:
            self._adapt(points)
        bests.append(best)
        self.surveying = not self._turns and random.random() < 0.5
        if self.surveying:  # a half width of 3 % to 30 % of each range
            share = 0.3 * 0.1 ** random.random()
            self._use(np.copysign(self._task.width, self._learned) * (share / _WINDOW))
        else:
            self._use(self._learned)
