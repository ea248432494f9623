"""What the niche GA and the immune algorithm share: a population of chromosomes, kept in niches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from fastevo._core import binary_genes, binary_grid, binary_selection, niches, sorting
from fastevo._typing import Indices
from fastevo.algorithms.binary.coding import Coding
from fastevo.search.settings import PublishedSettings, choice, flag, real, whole
from fastevo.search.stagnation import Attempt, attempts
from fastevo.search.task import Search, Steps, Task, Trace

SIZE_A_VARIABLE, LEAST_SIZE, MOST_SIZE = 4, 100, 200  # of the default population
FEW_VARIABLES, BITS_IF_FEW, BITS_IF_MANY = 5, 32, 16  # the default bits of a variable
RADIUS = 0.1  # the default, in standard deviations of the population
HAMMING_RADIUS = 0.5  # the default, as a share of the mean distance between chromosomes
PEAK_RADIUS = RADIUS / 12**0.5  # that of a uniform population, as a share of the box
PATIENCE = 30  # generations between the tests for a stall
TIED_PATIENCE = 8  # the same, while the better half of the population has one score


def default_size(dim: int, least: int = LEAST_SIZE) -> int:
    return max(least, min(SIZE_A_VARIABLE * dim, MOST_SIZE))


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
        return self.population or default_size(dim)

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
        penalised: The scores, with infinity for each that is within the radius of a better one.
        child_genes, child_points, child_scores: The children. As rows of the pool, they count on
            from `size`.
    """

    def __init__(self, task: Task, settings: BinarySettings, attempt: Attempt) -> None:
        self.task, self.settings, self.attempt = task, settings, attempt
        self.size = size = settings._size(task.dim, attempt.index)
        bits = settings.bits or (BITS_IF_FEW if task.dim <= FEW_VARIABLES else BITS_IF_MANY)
        self.coding = Coding(task, bits, settings.gray, size)
        rows = size + settings._children(size)
        genes = np.zeros((rows, self.coding.words), dtype=np.uint64)
        points, scores = np.empty((rows, task.dim)), np.empty(rows)
        self._all = genes, points, scores
        self.genes, self.child_genes = genes[:size], genes[size:]
        self.points, self.child_points = points[:size], points[size:]
        self.scores, self.child_scores = scores[:size], scores[size:]
        self.penalised = np.empty(size)
        self._radius = settings.radius or 0.0
        self._scale = 1 / task.width if settings.radius is None else None
        self._spread = np.empty(task.dim)
        self._generation = 0
        # What is reported: the population, with the peaks of earlier attempts in its last rows.
        self._reported, self._peak_count = (self.points, self.scores), 0

    def populate(self, former: "NichedPopulation | None") -> Steps[None]:
        """Starts from `x0` and random chromosomes, and keeps the `former` attempt's peaks."""
        seeds, scores = self.task.seeds(self.size)
        known = len(seeds)
        self.points[:known], self.scores[:known] = seeds, scores
        self.points[known:] = self.task.sample(self.size - known)
        self.coding.encode(self.points, self.genes)
        if known < self.size:
            self.scores[known:] = yield self.coding.decode(self.genes[known:], self.points[known:])
        if former is not None:
            self._keep_peaks(former)
        self._fit_radius()
        self.select(np.arange(self.size))

    def select(self, members: Indices) -> Indices:
        """Makes the best `members` the population, the penalised last. Returns their old rows."""
        (genes, points, scores), radius = self._all, self._radius
        if self.settings.distance == "hamming":
            candidates = niches.penalise_hamming(genes[members], scores[members], radius)
        else:
            scale = self._scale
            candidates = niches.penalise_euclidean(points, scores, radius, None, scale, members)
        return binary_selection.keep_best(
            members, candidates, genes, points, scores, self.penalised
        )

    def adapt_to_spread(self) -> None:
        """Lets the window and the radius follow the population. Call it once a generation.

        The window alternates between the box, for long jumps of single variables, and the
        population, for fine steps along its valley.
        """
        wide, close = self.settings._WINDOWS
        phase = self._generation % (wide + close)
        self._generation += 1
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
            self.task.report(self.points, self.scores, lasting=True, **traces)
            return
        points, scores = self._reported
        head = slice(-self._peak_count)
        points[head], scores[head] = self.points[head], self.scores[head]
        self.task.report(points, scores, lasting=True, **traces)

    def stalled(self) -> bool:
        """Whether to restart. A population that is mostly tied gets less patience."""
        best = self.scores.item(0)
        tied = best == self.penalised.item(self.size // 2)
        return self.attempt.stalled(best, TIED_PATIENCE if tied else PATIENCE)

    def _fit_radius(self) -> None:
        """The default radius, which follows the population.

        Distances in shares of the box keep apart optima that differ in few variables. But a
        population that has shrunk to a line in those units is so crowded that it hardly converges.
        So every second attempt measures each variable by its own spread instead.
        """
        if self.settings.radius is not None:
            return
        if self.settings.distance == "hamming":
            length = self.coding.length
            mean_distance = length * (1 - binary_genes.concentration(self.genes, length))
            self._radius = HAMMING_RADIUS * mean_distance
            return
        self._radius = RADIUS * binary_grid.spread(self.points, self.task.width, self._spread)
        if self.attempt.index % 2:
            self._radius, self._scale = RADIUS, 1 / (self._spread * self.task.width)

    def _keep_peaks(self, former: "NichedPopulation") -> None:
        """Puts the best point of each niche of all earlier attempts at the end of `_reported`."""
        known = slice(former.size - former._peak_count, None)
        points = np.concatenate((former.points, former._reported[0][known]))
        scores = np.concatenate((former.scores, former._reported[1][known]))
        radius, scale = PEAK_RADIUS, 1 / self.task.width
        penalised = niches.penalise_euclidean(points, scores, radius, None, scale)
        self._peak_count = min(self.size // 2, int(np.isfinite(penalised).sum()))
        rows = np.resize(sorting.order(penalised), self.size)[::-1]
        self._reported = points[rows], scores[rows]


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
