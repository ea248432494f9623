"""A published method as a contender of the scheduler."""

from typing import Any

from fastevo.algorithms import registry
from fastevo.search.choices import Options
from fastevo.search.scheduler import Contender
from fastevo.search.settings import Settings
from fastevo.search.task import Search, Task


class Published(Contender):
    """Workers that its population leaves idle go to further, independent ones, if it restarts."""

    def __init__(self, task: Task, settings: Settings) -> None:
        super().__init__()
        self.first_task, self._settings = task, settings
        self._first_search = registry.search(task, settings)
        self._tasks = [task]

    def may_start(self) -> bool:
        return not self.turns or getattr(self._settings, "restarts", False) is True

    def start(self, task: Task) -> Search:
        if task is self.first_task:
            search = self._first_search
        else:
            self._tasks.append(task)
            search = registry.search(task, self._settings)
        return Options(task).bred(search) if task.domain.unordered.any() else search

    def describe(self) -> dict[str, Any]:
        """The details of the population that has found the best point."""
        return min(self._tasks, key=lambda task: task.lowest).describe()
