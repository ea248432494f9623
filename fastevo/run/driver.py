"""The loop behind `minimize`: evaluate what the run asks for until it stops."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastevo._checks import check_whole
from fastevo._typing import Floats
from fastevo.algorithms import registry
from fastevo.evaluation.dispatch import dispatcher_for
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.failures import as_raised
from fastevo.evaluation.outcome import Piece
from fastevo.evaluation.serial import SLICE, Serial
from fastevo.run.arguments import Setup
from fastevo.run.engine import Run
from fastevo.run.notices import Notices
from fastevo.run.progress import Bar, status
from fastevo.run.result import Stop
from fastevo.run.summary import summarise

if TYPE_CHECKING:
    from fastevo.run.checkpoint.recording import Recording


def _named(run: Run, points: Floats) -> str:
    """The note for one point, or for the rows of a batch."""
    variables = run.setup.space.variables
    shown: Any
    if points.size > 100:
        shown = np.array2string(points, threshold=20)
    elif variables.names:
        shown = [*map(variables.params, points)] if points.ndim == 2 else variables.params(points)
    else:
        shown = points.tolist()
    return f"fastevo was evaluating x = {shown}"


def _annotate(error: BaseException, name: str, value: Any, note: str | None = None) -> None:
    # Straight into the dictionary, which even a frozen exception class has.
    vars(error)[name] = value
    if note:
        vars(error).setdefault("__notes__", []).append(note)


class Driver:
    def __init__(
        self,
        setup: Setup,
        evaluator: Evaluator,
        callback: Callable[[Any], Any] | None,
        progress: bool | None,
        asynchronous: bool | int,
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
        self._setup, self._evaluator, self._callback = setup, evaluator, callback
        self._asynchronous: bool | int = (
            bool(asynchronous)
            if isinstance(asynchronous, bool | np.bool_)
            else check_whole("asynchronous, unless it is True or False,", asynchronous, 1)
        )
        self._bar = Bar(progress, registry.name_of(setup.settings))
        self._recording: Recording | None = None
        self._started = time.monotonic()
        self._called = 0  # the last generation that the callback saw

    def solve(
        self, workers: Any, timeout: float | None, checkpoint: Any, milestone: float | None
    ) -> Run:
        """Runs to the end. An exception leaves with the result so far as `partial_result`."""
        run, recorded = None, checkpoint is not None
        try:
            with contextlib.ExitStack() as stack:
                dispatcher = dispatcher_for(
                    self._evaluator, workers, timeout, recorded, bool(self._asynchronous)
                )
                stack.callback(dispatcher.close)
                if recorded:
                    run = self._resume(checkpoint, stack, dispatcher)
                else:
                    run = Run(self._setup, milestone)
                stack.callback(run.close)
                stack.callback(self._close_bar, run, dispatcher)
                self._loop(run, dispatcher)
        except BaseException as error:
            if run is not None:
                run.stop = Stop.ERROR if isinstance(error, Exception) else Stop.INTERRUPTED
                _annotate(error, "partial_result", self._partial_result(run))
            raise
        return run

    def _resume(self, checkpoint: Any, stack: contextlib.ExitStack, dispatcher: Serial) -> Run:
        from fastevo.run.checkpoint.recording import Recording

        self._recording = recording = Recording(checkpoint, self._setup)
        stack.callback(recording.close)
        run = recording.resume(self._evaluator, dispatcher)
        recording.save_in_background()
        self._started, self._called = recording.started, recording.replayed_generations
        return run

    @staticmethod
    def _partial_result(run: Run) -> Any:
        try:
            return summarise(run)
        except Exception:  # Ctrl-C caught the method between two steps
            return summarise(run, searches=False)

    def _loop(self, run: Run, dispatcher: Serial) -> None:
        deadline = self._started + (run.limits.rules.max_time or math.inf)
        bar, callback, state = self._bar, self._callback, run.state
        notices = Notices(run, dispatcher, bool(self._asynchronous), bar)
        watched = self._recording or callback or self._asynchronous or state.patience
        plain = None if watched or type(dispatcher) is not Serial else self._evaluator.loop
        while True:
            if callback is not None:
                self._call_back(run, callback)
            if run.stop is not Stop.RUNNING:
                return
            now = time.monotonic()
            if now >= deadline and state.nfev and not dispatcher.busy:
                run.stop = Stop.MAX_TIME
                return
            if now >= bar.due:
                self._show(run, dispatcher)
            if plain and not run.pending.count:
                sent = run.scheduler.sent
                if piece := run.evaluate_plain(plain, min(deadline - now, SLICE)):
                    self._take(run, [piece])
                if run.scheduler.sent > sent or run.stop is not Stop.RUNNING:
                    continue
            if now < deadline or not state.nfev:
                self._feed(run, dispatcher)
            if dispatcher.waiting or dispatcher.busy:
                self._take(run, dispatcher.collect(deadline - now))
                notices.look()

    def _feed(self, run: Run, dispatcher: Serial) -> None:
        """Points that are out, though the dispatcher has none, are left from a shorter way."""
        if not (dispatcher.waiting or dispatcher.busy):
            orders = run.unanswered() if run.pending.count else []
            if not orders and not self._asynchronous and (order := run.issue()):
                orders = [order]
            for order in orders:
                dispatcher.submit(*order)
        if self._asynchronous:
            workers = dispatcher.capacity if self._asynchronous is True else self._asynchronous
            if (count := int(min(workers - run.pending.count, run.room))) > 0:
                for order in run.issue_some(count, workers):
                    dispatcher.submit(*order)

    def _take(self, run: Run, pieces: list[Piece]) -> None:
        failed = None
        for first, outcome in pieces:
            if outcome.error is not None and failed is None:
                index = first + len(outcome.values)
                failed = as_raised(outcome.error, self._evaluating(run, index))
                self._blame(failed, run, index, outcome.suspects)
            if outcome.failures and not run.incumbent.nfail:
                row, text = min(outcome.failures.items())
                outcome.failures[row] = f"{self._evaluating(run, first + row)}\n{text}"
            if len(outcome.values):
                try:
                    run.incumbent.check(outcome)
                except ValueError as error:
                    self._blame(error, run, first)
                    raise
                run.record(first, outcome)
        if pieces and self._asynchronous and self._recording is not None:
            self._recording.save()  # before the workers go on, so a kill loses only what is out
        if failed is not None:
            run.incumbent.nfail += isinstance(failed, Exception)
            raise failed

    @staticmethod
    def _evaluating(run: Run, index: int) -> str:
        """Names the point of this index, if it is out."""
        rest = run.pending.points_from(index)
        return "" if rest is None else _named(run, rest[0])

    def _blame(self, error: BaseException, run: Run, index: int, most: int | None = None) -> None:
        """Tells an exception its point, or the rest of its batch, of at most so many."""
        rest = run.pending.points_from(index)
        if rest is not None and isinstance(error, Exception):
            points = rest[:most] if self._evaluator.whole else rest[0]
            _annotate(error, "point", points.copy(), _named(run, points))

    def _call_back(self, run: Run, callback: Callable[[Any], Any]) -> None:
        while self._called < run.generation:
            self._called += 1
            try:
                answer = callback(summarise(run))
            except StopIteration:
                answer = True
            if isinstance(answer, int | np.bool_) and answer:
                if run.stop is Stop.RUNNING:
                    run.stop = Stop.CALLBACK
                return

    def _show(self, run: Run, dispatcher: Serial) -> None:
        share = max(
            run.state.progress or 0.0,
            run.state.nfev / run.limits.evaluations,
            (time.monotonic() - self._started) / (run.limits.rules.max_time or math.inf),
        )
        self._bar.update(share, status(run, dispatcher))

    def _close_bar(self, run: Run, dispatcher: Serial) -> None:
        if self._bar.visible:
            self._show(run, dispatcher)
            self._bar.close()
