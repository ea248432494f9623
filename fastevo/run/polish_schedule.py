"""The order of work in a run: the starting points, then the search, with pauses to polish."""

import math
from collections.abc import Generator

from fastevo._typing import Floats
from fastevo.search.task import Search, Task


class Plan:
    """Pauses the search to polish the best point, then lets it spend what the polish left.

    A run that may end at any moment, by time or by target, cannot keep its polish for the end. It
    polishes each time that its evaluations have grown by half. No pause depends on the clock, which
    a replay could not repeat.
    """

    def __init__(self, task: Task, search: Search, polish: bool) -> None:
        self._task, self._search, self._polish = task, search, polish
        self._polished = math.inf  # the best score after the last polish
        self._milestone = self._final = self._due = math.inf

    def schedule(self, open_ended: bool) -> None:
        """Plans the pauses for the task's present budget."""
        if not self._polish:
            return
        from fastevo.solvers import polish

        task = self._task
        self._milestone = max(task.nfev, 200 * task.dim) if open_ended else math.inf
        self._final = task.max_evals - polish.reserve(task) if task.max_evals else math.inf
        self._due = min(self._milestone, self._final)

    def _refine(self, allowance: float) -> Search:
        task = self._task
        allowance = min(allowance, (task.max_evals or math.inf) - task.nfev)
        if self._polish and allowance > 0 and -math.inf < task.best_score < self._polished:
            from fastevo.solvers import polish

            yield from polish.polish(task, int(allowance))
            self._polished = task.best_score

    def _pause(self, coming: int) -> Search:
        task = self._task
        if task.nfev + coming > self._final:
            allowance, self._final = math.inf, math.inf
        else:
            allowance, self._milestone = task.nfev // 4, 1.5 * (task.nfev + coming)
        self._due = min(self._milestone, self._final)
        yield from self._refine(allowance)

    def steps(self) -> Generator[Floats | None, Floats, None]:
        """Yields batches, or `None` for as long as the last generation is done and polished."""
        task, search = self._task, self._search
        try:
            if len(task.x0):
                task.x0_scores = yield task.x0.copy()
            points = next(search)
            while True:
                while task.max_generations and task.generation >= task.max_generations:
                    yield from self._refine(max(task.nfev // 4, 100 * task.dim))
                    yield None
                if task.nfev + len(points) > self._due:
                    yield from self._pause(len(points))
                points = search.send((yield points))
        finally:
            search.close()
