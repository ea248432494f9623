"""Restarts on stagnation, for every method.

A method writes one attempt, which returns once it has stalled::

    def search(task, settings):
        for attempt in attempts(task, settings.restarts):
            yield from evolve(task, settings, attempt)
"""

import itertools
import math
from collections.abc import Iterator

from fastevo.search.task import INFEASIBLE, Task


class Attempt:
    """One start of a method. Its tests depend on neither the scale nor the offset of the objective.

    Attributes:
        index: How many attempts came before.
    """

    def __init__(self, task: Task, index: int, final: bool) -> None:
        self.index = index
        self._final = final
        self._record = task.best_score if index else math.inf
        self._best = self._checked = math.inf
        self._waited = 0

    def stalled(self, best: float, patience: int) -> bool:
        """Whether to give up. Call it once a generation, with that generation's best score.

        An attempt has stalled when `patience` generations gained nothing but rounding errors, or
        gained too little to catch up with an earlier attempt.
        """
        if best < self._best:
            self._best = best
        self._waited += 1
        if self._final or self._waited < patience:
            return False
        gain = self._checked - self._best
        self._checked, self._waited = self._best, 0
        if not gain > 1e-14 * abs(self._best):
            return True
        return self._best < INFEASIBLE and 100 * gain < self._best - self._record


def attempts(task: Task, restarts: bool | int) -> Iterator[Attempt]:
    """The attempts of a run. The last that `restarts` allows never stalls."""
    for index in itertools.count():
        yield Attempt(task, index, final=restarts is not True and index >= restarts)
