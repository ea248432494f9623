"""What the niche GA and the immune algorithm share: a population of chromosomes, kept in niches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from fastevo._core import binary_genes, binary_selection, box, niches, sorting
from fastevo._typing import Indices
from fastevo.algorithms.binary.coding import Coding
from fastevo.search.settings import PublishedSettings, choice, flag, real, whole
from fastevo.search.stagnation import Attempt, attempts
from fastevo.search.task import Search, Steps, Task, Trace

RADIUS = 0.1  # the default, in standard deviations of the population
PATIENCE = 30  # generations between the tests for a stall
TIED_PATIENCE = 8


@dataclass(frozen=True, kw_only=True)
class BinarySettings(PublishedSettings):
    """The settings that the two binary methods share. Each method documents them."""

    _WINDOWS: ClassVar[tuple[int, int]]  # generations over the box, and then in a zoom

    bits: int | None = whole(None, 1, 52)
    gray: bool = flag(True)
    zoom: bool = flag(True)
    radius: float | None = real(None, 0)
    distance: str = choice("euclidean", "hamming")

    def _size(self, dim: int, restarts: int) -> int:
        """The population, after so many restarts."""
        return self.population or max(100, min(4 * dim, 200))

    def _children(self, size: int) -> int:
        """The most children that a generation can have."""
        return size

    def _memory(self, dim: int) -> int:
        size = self._size(dim, 0)
        return 8 * (8 * size + 4 * self._children(size)) * (dim + 20)


_Settings = TypeVar("_Settings", bound=BinarySettings)


class NichedPopulation:
    """The population of one attempt, best first, and room for its children.

    Attributes:
        genes, points, scores: The population. A chromosome spells the grid point nearest to its
            point, which may have come from `x0`, from learning or from an earlier window.
        standing: The scores, with infinity for each that is within the radius of a better one.
        child_genes, child_points, child_scores: The children. As rows of the pool, they count on
            from `size`.
    """

    def __init__(self, task: Task, settings: BinarySettings, attempt: Attempt) -> None:
        self.task, self.settings, self.attempt = task, settings, attempt
        self.size = size = settings._size(task.dim, attempt.index)
        bits = settings.bits or (32 if task.dim <= 5 else 16)
        self.coding = Coding(task, bits, settings.gray, size)
        rows = size + settings._children(size)
        genes = np.zeros((rows, self.coding.words), dtype=np.uint64)
        points, scores = np.empty((rows, task.dim)), np.empty(rows)
        self._all = genes, points, scores
        self.genes, self.child_genes = genes[:size], genes[size:]
        self.points, self.child_points = points[:size], points[size:]
        self.scores, self.child_scores = scores[:size], scores[size:]
        self.standing = np.empty(size)
        self._radius = settings.radius or 0.0
        self._scale = 1 / task.width if settings.radius is None else None
        self._age = 0
        self._shown, self._peak_count = (self.points, self.scores), 0  # see `report`

    def populate(self, former: "NichedPopulation | None") -> Steps[None]:
        """Starts from `x0` and random chromosomes, and notes the peaks of the `former` attempt."""
        seeds, scores = self.task.seeds(self.size)
        known = len(seeds)
        self.points[:known], self.scores[:known] = seeds, scores
        self.points[known:] = self.task.sample(self.size - known)
        self.coding.encode(self.points, self.genes)
        if known < self.size:
            self.scores[known:] = yield self.coding.decode(self.genes[known:], self.points[known:])
        if former is not None:
            self._note_peaks(former)
        self._fit_radius()
        self.select(np.arange(self.size))

    def select(self, members: Indices) -> Indices:
        """Makes the best `members` the population, the penalised last. Returns their old rows."""
        (genes, points, scores), radius = self._all, self._radius
        if self.settings.distance == "hamming":
            standings = niches.penalise_hamming(genes[members], scores[members], radius)
        else:
            scale = self._scale
            standings = niches.penalise_euclidean(points, scores, radius, None, scale, members)
        return binary_selection.keep_best(members, standings, genes, points, scores, self.standing)

    def follow(self) -> None:
        """Lets the window and the radius follow the population. Call it once a generation.

        The window alternates between the box, for long jumps of single variables, and the
        population, for fine steps along its valley.
        """
        wide, close = self.settings._WINDOWS
        phase = self._age % (wide + close)
        self._age += 1
        if phase and phase != wide:
            return
        if self.settings.zoom:
            if phase:
                self.coding.zoom(self.points)
            else:
                self.coding.widen()
            self.coding.encode(self.points, self.genes)
        self._fit_radius()

    def report(self, **traces: Trace) -> None:
        """Reports the population, with the peaks of earlier attempts in place of its worst."""
        if not self._peak_count:
            self.task.report(self.points, self.scores, **traces)
            return
        points, scores = self._shown
        head = slice(-self._peak_count)
        points[head], scores[head] = self.points[head], self.scores[head]
        self.task.report(points, scores, **traces)

    def stalled(self) -> bool:
        """Whether to restart. A population that is mostly tied gets less patience."""
        best = self.scores.item(0)
        tied = best == self.standing.item(self.size // 2)
        return self.attempt.stalled(best, TIED_PATIENCE if tied else PATIENCE)

    def _fit_radius(self) -> None:
        task = self.task
        if self.settings.radius is not None:
            return
        if self.settings.distance == "hamming":
            length = self.coding.length
            self._radius = 0.5 * length * (1 - binary_genes.concentration(self.genes, length))
        else:
            self._radius = RADIUS * box.diversity(self.points, task.low, task.high)

    def _note_peaks(self, former: "NichedPopulation") -> None:
        """Ends `_shown` with the best of each niche so far, at a random population's radius."""
        known = slice(former.size - former._peak_count, None)
        points = np.concatenate((former.points, former._shown[0][known]))
        scores = np.concatenate((former.scores, former._shown[1][known]))
        radius, scale = RADIUS / 12**0.5, 1 / self.task.width
        standing = niches.penalise_euclidean(points, scores, radius, None, scale)
        self._peak_count = min(self.size // 2, int(np.isfinite(standing).sum()))
        rows = np.resize(sorting.order(standing), self.size)[::-1]
        self._shown = points[rows], scores[rows]


def search_in_niches(
    task: Task, settings: _Settings, evolve: Callable[[Task, _Settings, NichedPopulation], Search]
) -> Search:
    """Gives `evolve` a new pool whenever it has stalled."""
    former = None
    for attempt in attempts(task, settings.restarts):
        pool = NichedPopulation(task, settings, attempt)
        yield from pool.populate(former)
        yield from evolve(task, settings, pool)
        former = pool
