"""What a run tells its user while it goes, each thing once."""

import contextlib
import os
import sys
import time
import warnings

from fastevo.evaluation.serial import Serial
from fastevo.run.engine import Run
from fastevo.run.progress import Bar

SLOW_RUN = 5.0
"""Seconds after which idle workers are worth a word."""
SLOW_EVALUATION = 0.02
"""With quicker evaluations, workers wait for the coordinator, and `asynchronous` is no cure."""

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Notice(UserWarning):
    """What a run has to say to its user."""


def warn(message: str, category: type[Warning] = Notice) -> None:
    """Warns at the user's own call, however deep in the package this is."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class Notices:
    def __init__(self, run: Run, dispatcher: Serial, asynchronous: bool, bar: Bar) -> None:
        self._run, self._dispatcher, self._bar = run, dispatcher, bar
        self._failure_shown = run.incumbent.first_failure is not None
        self._heard: set[str | None] = {None}
        self._watching = not asynchronous and type(dispatcher) is not Serial and dispatcher.counted
        self._started = self._looked = time.monotonic()
        self._nfev, self._worked, self._offered, self._ended = run.state.nfev, 0.0, 0.0, 0

    def _say(self, message: str) -> None:
        self._bar.clear()
        # A filter that turns warnings into errors must not end a long run over advice.
        with contextlib.suppress(UserWarning):
            warn(message)

    def look(self) -> None:
        """Call this after each wait for evaluations."""
        failure = self._run.incumbent.first_failure
        if failure is not None and not self._failure_shown:
            self._failure_shown = True
            self._say(
                "an evaluation failed, and its point ranks last. Further failures are only "
                f"counted, in nfail. The first:\n{failure.rstrip()}"
            )
        if self._dispatcher.advice not in self._heard:
            self._heard.add(self._dispatcher.advice)
            self._say(str(self._dispatcher.advice))
        if self._watching:
            self._watch_workers()

    def _watch_workers(self) -> None:
        now, run, capacity = time.monotonic(), self._run, self._dispatcher.capacity
        # What was out during the wait is still out, or has just come back.
        out = run.scheduler.sent - self._nfev - self._ended
        self._ended = run.state.nfev - self._nfev
        self._worked += (now - self._looked) * min(out, capacity)
        self._offered += (now - self._looked) * capacity
        self._looked = now
        slow = self._worked > SLOW_EVALUATION * self._ended > 0
        if now - self._started > SLOW_RUN and slow and self._worked < self._offered / 2:
            self._watching = False
            self._say(
                f"the {capacity} workers have been busy for {self._worked / self._offered:.0%} of "
                "the time, as the run waits for each batch. asynchronous=True keeps them all busy, "
                "though a seed then no longer repeats its run"
            )
