"""Turns a solver that calls its objective, as SciPy's do, into a generator that yields points."""

import sys
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeAlias

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Search

Evaluate: TypeAlias = Callable[[Floats], Floats]


class Halt(Exception):
    """Raised inside a solver to end it."""


def inverted(solve: Callable[[Evaluate], object]) -> Search:
    """Runs `solve(evaluate)` on a helper thread, and yields each batch that it evaluates.

    The two threads take turns, so the search is deterministic, and the solver may read the task.
    Closing or dropping the generator ends the thread.
    """
    requests: SimpleQueue[Any] = SimpleQueue()
    answers: SimpleQueue[Floats | None] = SimpleQueue()

    def evaluate(points: Floats) -> Floats:
        requests.put(points)
        scores = answers.get()
        if scores is None:
            raise Halt
        return scores

    def work() -> None:
        try:
            with np.errstate(all="ignore"):
                solve(evaluate)
        except BaseException as error:
            requests.put(error)
        else:
            requests.put(Halt())

    thread = threading.Thread(target=work, name="fastevo-solver", daemon=True)
    try:
        thread.start()
        while not isinstance(request := requests.get(), BaseException):
            answers.put((yield request))
        if not isinstance(request, Halt):
            raise request
    finally:
        answers.put(None)
        if thread.is_alive() and not sys.is_finalizing():
            thread.join()
