"""The progress of a run, which all its searches share."""

import math

import numpy as np

from fastevo._typing import Flags, Floats
from fastevo.search.domain import Domain
from fastevo.search.log import Log
from fastevo.search.noise import Estimate
from fastevo.search.roughness import Roughness


class RunState:
    """The run keeps these up to date.

    Attributes:
        max_evals, max_generations, patience: The stop rules to plan for, or `None`. They may change
            during the run, when a checkpoint goes on.
        open_ended: Whether the run may end at any moment, as by `max_time`.
        end, target: The count of evaluations, and the score, at which it ends as things stand.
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
        allowed: By how much each inequality may be missed: 0, unless it is half of an equality.
        roughness: How far the values can be trusted.
        polished: A best score at or above this needs no polish.
        stop: The value of a `Stop`, to end the run.
        failure: A sentence on why the best point is no answer. It makes `success` false.
        notes: Sentences to add to the result's message.

    Under `noisy=True`:
        recommended: The point that a search takes for the best, if it has an opinion.
        estimate: What the run returns, in place of the luckiest draw.
        assessed_at: The count of evaluations at which the last estimate must begin.
        seemed_noiseless: Whether the first replicates were all equal.
    """

    def __init__(self, domain: Domain) -> None:
        dim = len(domain.low)
        self.max_evals: int | None = None
        self.max_generations: int | None = None
        self.patience: int | None = None
        self.open_ended = False
        self.end, self.target = math.inf, -math.inf
        self.nfev = self.generation = self.told = self.under_way = 0
        self.workers = 1
        self.best_x: Floats = domain.low.copy()
        self.best_score = math.inf
        self.x0: Floats = np.empty((0, dim))
        self.x0_scores: Floats = np.empty(0)
        self.x0_taken = self.constrained = False
        self.equality: Flags = np.zeros(0, dtype=bool)
        self.allowed: Floats | float = 0.0
        self.log = Log(dim)
        self.roughness = Roughness()
        self.polished = math.inf
        self.stop: str | None = None
        self.failure: str | None = None
        self.notes: list[str] = []
        self.recommended: Floats | None = None
        self.estimate: Estimate | None = None
        self.assessed_at, self.seemed_noiseless = math.inf, False

    @property
    def remaining(self) -> float:
        """How many more evaluations `max_evals` allows."""
        return math.inf if self.max_evals is None else self.max_evals - self.nfev - self.under_way

    @property
    def noiseless(self) -> bool:
        """Whether a noisy run has seen no noise, so that the usual searches run."""
        return self.seemed_noiseless and not self.roughness.random

    @property
    def until_assessed(self) -> float:
        return self.assessed_at - self.nfev - self.under_way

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
