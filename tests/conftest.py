import heapq

import numpy as np
import pytest

from fastevo._core.rng import SEED_WORDS, Random
from fastevo.algorithms import registry
from fastevo.evaluation.outcome import Piece
from fastevo.evaluation.serial import Serial
from fastevo.search.domain import Domain
from fastevo.search.state import RunState
from fastevo.search.task import Task


@pytest.fixture
def make_random():
    """Makes the kernels' generator from a seed. Equal seeds give equal draws."""

    def make(seed=0):
        return Random(np.random.default_rng(seed).integers(2**64, size=SEED_WORDS, dtype=np.uint64))

    return make


@pytest.fixture
def make_task(make_random):
    """Makes a search's view of a plain box, outside any run."""

    def make(low, high):
        domain = Domain.of_box(low, high)
        return Task(domain, RunState(domain), make_random())

    return make


@pytest.fixture(params=registry.METHODS)
def method(request):
    """The name of each method in turn."""
    return request.param


class Spy:
    def __init__(self, fun):
        self.fun, self.calls = fun, []

    def __call__(self, x):
        self.calls.append(x.copy())
        return self.fun(x)

    @property
    def points(self):
        return np.vstack(self.calls)


@pytest.fixture
def spy():
    """Wraps a function, to remember the `points` that it is given."""
    return Spy


class SimulatedWorkers(Serial):
    """Workers on a clock of their own. Durations vary by 30 %, and some are ten times as long."""

    def __init__(self, count, stragglers):
        self.capacity, self._stragglers = count, stragglers
        self.now = self._worked = 0.0
        self._running, self._rng = [], np.random.default_rng(0)

    def take(self, evaluator, *_):
        super().__init__(evaluator, singly=True)
        return self

    @property
    def busy(self):
        return len(self._running)

    @property
    def utilisation(self):
        return self._worked / (self.now * self.capacity)

    def collect(self, seconds):
        while self.waiting and self.busy < self.capacity:
            first, points = self.waiting.popleft()
            if len(points) > 1:
                self.waiting.appendleft((first + 1, points[1:]))
            slow = 10 if self._rng.random() < self._stragglers else 1
            end = self.now + slow * self._rng.lognormal(0, 0.3)
            heapq.heappush(self._running, (end, first, self._evaluator(points[:1], 0.0)))
        self._worked += (self._running[0][0] - self.now) * self.busy
        self.now, first, outcome = heapq.heappop(self._running)
        return [Piece(first, outcome)]


@pytest.fixture
def simulated_workers(monkeypatch):
    """Makes the next runs use so many simulated workers, whose order is the same every time."""

    def use(count, stragglers=0.0):
        workers = SimulatedWorkers(count, stragglers)
        monkeypatch.setattr("fastevo.run.driver.dispatcher_for", workers.take)
        return workers

    return use
