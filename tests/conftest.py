import numpy as np
import pytest

from fastevo._core.rng import SEED_WORDS, Random
from fastevo.algorithms import registry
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
