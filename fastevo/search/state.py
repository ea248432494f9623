"""The progress of a run, which all its searches share."""

import math
from typing import NamedTuple

import numpy as np

from fastevo._typing import Flags, Floats
from fastevo.search.domain import Domain
from fastevo.search.log import Log
from fastevo.search.roughness import Roughness


class Estimate(NamedTuple):
    """A point that is recommended under noise, and what fresh evaluations there gave.

    `value` is their mean, as minimised, and `error` its standard error.
    """

    x: Floats
    value: float
    error: float
    maxcv: float = 0.0


class RunState:
    """The run keeps these up to date.

    Attributes:
        max_evals, max_generations, patience: The stop rules to plan for, or `None`. They may change
            during the run, when a checkpoint goes on.
        open_ended: Whether the run may end at any moment, as by `max_time`.
        nfev, generation: What all searches have spent.
        told: How many of those evaluations came from the user, and no search asked for.
        under_way: How many evaluations of an asynchronous run are still expected back.
        workers: How many an asynchronous run wants under way. It is 1 in any other run.
        best_x, best_score: The best point so far, with integers rounded. Each is a new array.
        x0, x0_scores: The evaluated starting points. `x0_taken` says that a population has them.
        constrained, equality: Whether there are constraints, and which columns are equalities. An
            ask/tell run learns this from its first batch, so read them only after one.
        log: The evaluations of all searches.

    Searches set these:
        roughness: How far the values can be trusted.
        polished: A best score at or above this needs no polish.
        estimate: What a noisy run returns, in place of the luckiest draw.
        stop: The value of a `Stop`, to end the run.
        failure: A sentence on why the best point is no answer. It makes `success` false.
        notes: Sentences to add to the result's message.
    """

    def __init__(self, domain: Domain) -> None:
        dim = len(domain.low)
        self.max_evals: int | None = None
        self.max_generations: int | None = None
        self.patience: int | None = None
        self.open_ended = False
        self.nfev = self.generation = self.told = self.under_way = 0
        self.workers = 1
        self.best_x: Floats = domain.low.copy()
        self.best_score = math.inf
        self.x0: Floats = np.empty((0, dim))
        self.x0_scores: Floats = np.empty(0)
        self.x0_taken = self.constrained = False
        self.equality: Flags = np.zeros(0, dtype=bool)
        self.log = Log(dim)
        self.roughness = Roughness()
        self.polished = math.inf
        self.estimate: Estimate | None = None
        self.stop: str | None = None
        self.failure: str | None = None
        self.notes: list[str] = []

    @property
    def remaining(self) -> float:
        """How many more evaluations `max_evals` allows."""
        return math.inf if self.max_evals is None else self.max_evals - self.nfev - self.under_way

    @property
    def progress(self) -> float | None:
        """The share of the budget that is spent, or `None` if there is no budget to plan for."""
        if self.max_evals is None and self.max_generations is None:
            return None
        by_evals = self.nfev / self.max_evals if self.max_evals else 0.0
        by_generations = self.generation / self.max_generations if self.max_generations else 0.0
        return min(1.0, max(by_evals, by_generations))

    @property
    def generations_done(self) -> bool:
        return self.max_generations is not None and self.generation >= self.max_generations
