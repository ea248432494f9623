"""Frames, which turn the coordinates that a chromosome expresses into a point of the box.

In the paper's frame a tree's value is a variable. In a moving frame it is a step along one of the
frame's axes. A child inherits its parent's trees, so it takes the step that succeeded again, less
what mutation has changed. Repeated steps carry the population along a valley, and stretch the
frame in that direction.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from fastevo._core import gep_frame
from fastevo._typing import Floats
from fastevo.search.task import Task

HALF_WINDOW = math.sqrt(3) / 20
"""Most values wrap round a window this narrow, so random trees give nearly uniform steps."""
UNIT = HALF_WINDOW / math.sqrt(3)
"""The standard deviation of such steps."""

FIRST_STEP, LONGEST_STEP = 0.2, 0.3  # standard deviations, as shares of a variable's range
LEAST_SPREAD, MOST_SPREAD = 0.3, 2.0  # bounds on the spread that one zoom reacts to
SPREAD_MARGIN, MARGIN_DECAY = 0.6, 0.7  # a regime's spread is at least 1 - margin / D^decay
MOST_SHAPE_RATE, FEW_VARIABLES = 0.6, 10
TURNING_COST = 1.5  # with more variables, a rotation is learned more slowly by this power of them
SHORTEST_JUMP, LONGEST_JUMP = 0.03, 0.3  # a survey's half window, as a share of each range
RECENT = 5  # the generations that a survey is compared with


class Regime(NamedTuple):
    """How a frame follows its population.

    Attributes:
        spread: The frame shrinks if the survivors' spread is less than this share of a step's.
        zoom_rate: The power of that ratio by which it zooms in a generation.
        shape_rate: The share of its shape that each survivor renews, with few variables.
        lifetime: Every so many generations, only children survive.
        mutation: A factor on the mutation rate. The higher, the less of a step is inherited.
        survey_chance: That a generation tries long jumps, a few variables at a time, and no steps.
        from_parent: Whether a step starts at the parent's point, and not at the parents' centre.
    """

    spread: float
    zoom_rate: float
    shape_rate: float
    lifetime: float = math.inf
    mutation: float = 1.0
    survey_chance: float = 0.0
    from_parent: bool = False


DESCENT = Regime(spread=0.88, zoom_rate=0.55, shape_rate=0.012)
"""Steps stay long while they can, to follow a valley."""
ANNEALING = Regime(spread=1.05, zoom_rate=0.4, shape_rate=0.004, lifetime=3, mutation=2)
"""Steps shrink even if selection is blind, and no lucky point lasts: for a rugged landscape."""
SEPARABLE = Regime(spread=1.5, zoom_rate=0.5, shape_rate=0.02, survey_chance=0.5, from_parent=True)
"""Steps start from the parent, so a variable that has jumped to a better basin stays there."""


class Frame:
    """The paper's frame, in which the coordinates are the variables themselves.

    Attributes:
        low, high: The window, into which the values of homeotic genes are wrapped.
        surveying: Whether the frame spans the box for a generation, to try long jumps.
    """

    surveying = False

    def __init__(self, task: Task) -> None:
        self.low, self.high = task.low, task.high

    def scales(self) -> Floats:
        """How far each variable moves for one unit of its own coordinate."""
        return np.ones(len(self.low))

    def place(self, coordinates: Floats, out: Floats) -> None:
        out[:] = coordinates

    def locate(self, points: Floats, out: Floats) -> Floats:
        out[:] = points
        return out


class MovingFrame(Frame):
    """A frame that keeps to a population of `size`: to its centre, its spread and its shape.

    If it `may_turn`, its axes are the rows of an upper triangular matrix. Otherwise, and for as
    long as it surveys, each lies along its variable. A survey is fruitless unless it gains more
    than the generations before it. After `patience` such surveys in a row, the frame descends.

    Attributes:
        centre: Where its axes meet. The population sets it first.
        middle: That of the window, which stands for no step. It is random, so that a simple value
            such as 0 or 1 is a step like any other, and another one along each axis.
    """

    def __init__(
        self, task: Task, size: int, regime: Regime, may_turn: bool, patience: float
    ) -> None:
        self._task, self._size, self._may_turn, self._patience = task, size, may_turn, patience
        self.middle = HALF_WINDOW * (2 * task.random.uniform(np.empty(task.dim)) - 1)
        self.low, self.high = self.middle - HALF_WINDOW, self.middle + HALF_WINDOW
        self.centre = np.empty(task.dim)
        self._bests, self._fruitless = deque([math.inf], maxlen=RECENT + 1), 0
        self._located = np.empty((size, task.dim))
        self._begin(regime, task.width * (FIRST_STEP / UNIT))

    def _begin(self, regime: Regime, lengths: Floats) -> None:
        turns = self._may_turn and not regime.survey_chance
        self.regime, self._learned = regime, np.diag(lengths) if turns else lengths
        self._inverse = np.empty_like(self._learned)
        self._use(self._learned)
        # A shape with more numbers to learn needs more individuals to learn them from.
        slowing = min(1, FEW_VARIABLES / len(lengths)) ** (TURNING_COST if turns else 1)
        self._shape_rate = min(MOST_SHAPE_RATE, regime.shape_rate * self._size * slowing)
        # With many variables, a step that is a little longer than its parent's always fails.
        self._spread = UNIT * max(regime.spread, 1 - SPREAD_MARGIN / len(lengths) ** MARGIN_DECAY)

    def _use(self, axes: Floats) -> None:
        self._axes = axes
        gep_frame.invert(axes, self._inverse)

    def scales(self) -> Floats:
        return (self._axes.diagonal() if self._axes.ndim == 2 else self._axes).copy()

    def place(self, coordinates: Floats, out: Floats) -> None:
        gep_frame.place(coordinates, self._axes, self.centre, self._task.low, self._task.high, out)

    def locate(self, points: Floats, out: Floats) -> Floats:
        return gep_frame.locate(points, self._inverse, self.centre, out)

    def _adapt(self, points: Floats) -> None:
        """Spread and shape are taken round the old centre, so that a population on the move
        stretches the frame along its way."""
        learned, regime = self._learned, self.regime
        spread = gep_frame.reshape(learned, self.locate(points, self._located), self._shape_rate)
        gep_frame.recentre(self.centre, points)
        ratio = min(MOST_SPREAD, max(LEAST_SPREAD, spread / self._spread))
        longest = LONGEST_STEP / UNIT
        gep_frame.zoom(learned, ratio**regime.zoom_rate, longest, self.centre, self._task.width)

    def follow(self, points: Floats, best: float) -> None:
        """Adapts to a population whose best score is `best`, and may begin or end a survey."""
        random, bests = self._task.random, self._bests
        gain = bests[-1] - best
        if self.surveying:
            self._fruitless = 0 if gain > bests[0] - bests[-1] else self._fruitless + 1
            if self._fruitless >= self._patience:
                self._begin(DESCENT, self._learned)
            self._use(self._learned)
        if not (self.surveying and self._fruitless):
            self._adapt(points)
        bests.append(best)
        self.surveying = random.random() < self.regime.survey_chance
        if self.surveying:
            share = LONGEST_JUMP * (SHORTEST_JUMP / LONGEST_JUMP) ** random.random()
            self._use(self._task.width * (share / HALF_WINDOW))
        else:
            self._use(self._learned)
