"""The one test of stagnation, and the restarts that it brings about.

A method writes one attempt, which returns once it has stalled::

    def search(task, settings):
        for attempt in attempts(task, settings.restarts):
            yield from evolve(task, settings, attempt)
"""

import math
from collections.abc import Iterator

from fastevo.search.task import INFEASIBLE, Task

LOOKAHEAD = 100
"""A search that is behind must be able to catch up in so many more gains like its last."""
SETTLING = 8
"""Every so many generations, an attempt looks whether the best point has outgrown its region."""


def stagnant(
    task: Task, best: float, gain: float, incumbent: float, lookahead: float = LOOKAHEAD
) -> bool:
    """Whether a search at `best` gains nothing real, or too little to catch up with `incumbent`.

    `gain` is what it gained lately, or may yet gain, such as its population's spread.
    """
    if not gain > task.state.roughness.level(best):
        return True
    return best < INFEASIBLE and lookahead * gain < best - incumbent


class Attempt:
    """One start of a method. Its tests depend on neither the scale nor the offset of the objective.

    Attributes:
        index: How many attempts came before.
        confined: Whether it ended at the side of its region, which is no restart.
    """

    def __init__(self, task: Task, index: int, final: bool) -> None:
        self.index, self.confined = index, False
        self._task, self._final = task, final
        self._record = task.state.best_score if index else math.inf
        self._best = self._checked = math.inf
        self._waited = self._generations = 0

    def stalled(self, best: float, patience: int) -> bool:
        """Whether to give up. Call it once a generation, with that generation's best score.

        An attempt has stalled when `patience` generations gained nothing but rounding errors, or
        gained too little to catch up with an earlier attempt.
        """
        if best < self._best:
            self._best = best
        self._waited += 1
        self._generations += 1
        if self._generations % SETTLING == 0 and self._task.is_confining():
            self.confined = True
            return True
        if self._final or self._waited < patience:
            return False
        gain = self._checked - self._best
        self._checked, self._waited = self._best, 0
        return stagnant(self._task, self._best, gain, self._record)


def attempts(task: Task, restarts: bool | int) -> Iterator[Attempt]:
    """The attempts of a run, each in its region. The last that `restarts` allows never stalls."""
    index = 0
    task.focus()
    while True:
        yield (attempt := Attempt(task, index, final=restarts is not True and index >= restarts))
        if attempt.confined:
            task.focus(1)
        else:
            index += 1
            task.widen(index)
