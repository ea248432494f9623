"""A run's use of its checkpoint: check it, resume from it, and add to it."""

import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fastevo._version import __version__
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.outcome import Outcome, join
from fastevo.run.arguments import Setup
from fastevo.run.checkpoint import identity, replay
from fastevo.run.checkpoint.journal import Block, CheckpointError, Journal
from fastevo.run.engine import Run

_INTERVAL = 0.2  # seconds between commits, each of which waits for the disk
_UNSAVED_BYTES = 2**23


def _merged(blocks: list[Block]) -> list[Block]:
    """The same evaluations in as few blocks as can be."""
    runs: list[list[Block]] = []
    for block in sorted(blocks, key=lambda block: block.first):
        if runs and runs[-1][-1].end == block.first:
            runs[-1].append(block)
        else:
            runs.append([block])
    return [
        Block(run[0].first, np.concatenate([b.points for b in run]), join([b.outcome for b in run]))
        for run in runs
    ]


class Recording:
    """
    Attributes:
        started: The `time.monotonic()` at which the run would have begun, had it never paused.
        replayed_generations: The generations that need no callback, since they had theirs.
    """

    def __init__(self, path: Any, setup: Setup, evaluator: Evaluator | None) -> None:
        self._journal = Journal(path, write=True)
        self._setup, self._evaluator = setup, evaluator
        self._count = self._journal.evaluations
        self._unsaved: list[Block] = []
        self._unsaved_bytes = 0
        self._saved_at = self.started = time.monotonic()
        self.replayed_generations = 0
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._saver: threading.Thread | None = None
        self._failure: CheckpointError | None = None

    def resume(self, make_run: Callable[[Setup], Run] = Run) -> Run:
        """The run, with every stored evaluation behind it."""
        journal, setup = self._journal, self._setup
        objective = self._fingerprint()
        if journal.header:
            identity.check_arguments(journal, setup)
            if self._evaluator and not set(objective) & set(journal.header["objective"]):
                identity.check_objective(journal, self._evaluator)
        stages = journal.header["stages"] if self._count else [replay.stage(0, setup.rules)]
        if stages[-1]["rules"] != setup.rules._asdict():
            first = replay.unbroken_end(journal, replay.current(stages)[0]["first"])
            stages = [*stages, replay.stage(first, setup.rules)]
        again = replay.Replay(journal, setup, stages, make_run)
        if not again.follows():
            again.run.close()
            warnings.warn(
                f"the run no longer asks for the points in {journal.path}, which fastevo "
                f"{journal.header['version']} wrote, perhaps on another machine. It goes on from "
                "the best of them.",
                RuntimeWarning,
                stacklevel=7,
            )
            end = next(journal.blocks(backwards=True)).end
            stages = [*stages, replay.stage(end, setup.rules, restart=True)]
            again = replay.Replay(journal, setup, stages, make_run)
        header = {"version": __version__, **identity.describe(setup), **journal.header}
        header |= {"objective": objective, "stages": stages}
        if header != journal.header:
            journal.write_header(header)
        self.started = time.monotonic() - journal.seconds
        self.replayed_generations = again.generations
        return again.run

    def _fingerprint(self) -> list[str]:
        found = self._evaluator and identity.fingerprint(self._evaluator)
        return [found] if found else []

    def _note_final_fingerprint(self) -> None:
        """An objective that keeps a cache or a tally has changed, and may come back so."""
        header = self._journal.header
        if added := [each for each in self._fingerprint() if each not in header["objective"]]:
            self._journal.write_header(header | {"objective": header["objective"] + added})

    def add(self, run: Run, start: int, outcome: Outcome) -> None:
        """Takes what `run.record` is about to."""
        if self._failure is not None:
            raise self._failure
        points = run.points[start : start + len(outcome.values)].copy()
        values, constraints = outcome.values.copy(), outcome.constraints
        kept = Outcome(values, constraints if constraints is None else constraints.copy())
        kept.equalities = outcome.equalities
        with self._lock:
            self._unsaved.append(Block(run.first + start, points, kept))
            self._unsaved_bytes += points.nbytes + 500
        if self._unsaved_bytes > _UNSAVED_BYTES or time.monotonic() > self._saved_at + _INTERVAL:
            self.save()

    def save(self, even_nothing: bool = False) -> None:
        with self._lock:
            if self._failure is not None or not (self._unsaved or even_nothing):
                return
            count = self._count + sum(len(block.points) for block in self._unsaved)
            try:
                self._journal.append(_merged(self._unsaved), count, time.monotonic() - self.started)
            except CheckpointError as failure:
                self._failure = failure
                raise
            self._count, self._unsaved, self._unsaved_bytes = count, [], 0
            self._saved_at = time.monotonic()

    def save_in_background(self) -> None:
        """Saves quick evaluations even when a slow one follows them."""

        def keep_saving() -> None:
            try:
                while not self._closing.wait(_INTERVAL):
                    self.save()
            except CheckpointError:
                pass  # `add` or `close` raises it in the run's own thread

        self._saver = threading.Thread(target=keep_saving, name="fastevo checkpoint", daemon=True)
        self._saver.start()

    def close(self) -> None:
        try:
            self._closing.set()
            if self._saver is not None:
                self._saver.join()
                if self._failure is not None:
                    raise self._failure
            self.save(even_nothing=self._count > self._journal.evaluations)
            if self._saver is not None:
                self._note_final_fingerprint()
        finally:
            self._journal.close()
