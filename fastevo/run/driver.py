"""The loop behind `minimize`: evaluate what the run asks for until it stops."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastevo.algorithms import registry
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.serial import Serial, Sprinting
from fastevo.run.arguments import Setup
from fastevo.run.engine import Run
from fastevo.run.progress import Bar
from fastevo.run.result import Stop
from fastevo.run.summary import summarise

if TYPE_CHECKING:
    from fastevo.run.checkpoint.recording import Recording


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
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
        self._setup, self._evaluator, self._callback = setup, evaluator, callback
        self._bar = Bar(progress, registry.name_of(setup.settings))
        self._recording: Recording | None = None
        self._started = time.monotonic()
        self._called = 0  # the last generation that the callback saw

    def solve(self, workers: Any, checkpoint: Any, milestone: float | None) -> Run:
        """Runs to the end. An exception leaves with the result so far as `partial_result`."""
        run = None
        try:
            with contextlib.ExitStack() as stack:
                dispatcher = self._dispatcher(workers, recorded=checkpoint is not None)
                stack.callback(dispatcher.close)
                if checkpoint is None:
                    run = Run(self._setup, milestone)
                else:
                    run = self._resume(checkpoint, stack)
                stack.callback(run.close)
                stack.callback(self._close_bar, run)
                self._loop(run, dispatcher)
        except BaseException as error:
            if run is not None:
                run.stop = Stop.ERROR if isinstance(error, Exception) else Stop.INTERRUPTED
                _annotate(error, "partial_result", self._partial_result(run))
            raise
        return run

    def _dispatcher(self, workers: Any, recorded: bool) -> Serial:
        if type(workers) is not int or workers != 1:
            from fastevo.evaluation.parallel import Parallel
            from fastevo.evaluation.pools import read_workers

            if (workers := read_workers(workers)) != 1:
                return Parallel(self._evaluator, recorded, workers)
        watched = recorded or self._callback is not None
        return (Serial if watched else Sprinting)(self._evaluator, recorded)

    def _resume(self, checkpoint: Any, stack: contextlib.ExitStack) -> Run:
        from fastevo.run.checkpoint.recording import Recording

        self._recording = recording = Recording(checkpoint, self._setup, self._evaluator)
        stack.callback(recording.close)
        run = recording.resume()
        recording.save_in_background()
        self._started, self._called = recording.started, recording.replayed_generations
        return run

    @staticmethod
    def _partial_result(run: Run) -> Any:
        try:
            return summarise(run)
        except Exception:  # Ctrl-C caught the method between two steps
            run.task.describe, run.finder = dict, None
            return summarise(run)

    def _loop(self, run: Run, dispatcher: Serial) -> None:
        deadline = self._started + (run.rules.max_time or math.inf)
        bar, recording, callback, running = self._bar, self._recording, self._callback, Stop.RUNNING
        while True:
            if callback is not None:
                self._call_back(run, callback)
            if run.stop is not running:
                return
            now = time.monotonic()
            if now >= deadline and run.task.nfev and not dispatcher.busy:
                run.stop = Stop.MAX_TIME
                return
            if now >= bar.due:
                self._show(run)
            failed = None
            for start, outcome in dispatcher.step(run, deadline - now):
                if outcome.error is not None and failed is None:
                    failed = outcome.error
                    self._blame(failed, run, start, len(outcome.values))
                if len(outcome.values):
                    if recording is not None:
                        recording.add(run, start, outcome)
                    run.record(start, outcome)
            if failed is not None:
                raise failed

    def _blame(self, error: BaseException, run: Run, start: int, done: int) -> None:
        """Tells an exception which point, or which batch, it came from."""
        rest = run.points[start + done :]
        stop = next((b for a, b in run.missing if a <= start < b), start) - start
        points = rest[:stop] if self._evaluator.whole else rest[:1].ravel()
        if isinstance(error, Exception) and len(points):
            shown = points.tolist() if points.size <= 100 else np.array2string(points, threshold=20)
            _annotate(error, "point", points.copy(), f"fastevo was evaluating x = {shown}")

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

    def _show(self, run: Run) -> None:
        rules, nfev = run.rules, run.task.nfev
        share = max(
            run.task.progress or 0.0,
            nfev / rules.evaluation_limit(run.setup.space.dim),
            (time.monotonic() - self._started) / (rules.max_time or math.inf),
        )
        infeasible = " (infeasible)" if run.best.maxcv > 0 else ""
        self._bar.update(share, f"{nfev:,} evaluations, best {run.best.fun:.8g}{infeasible}")

    def _close_bar(self, run: Run) -> None:
        if self._bar.visible:
            self._show(run)
            self._bar.close()
