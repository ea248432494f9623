"""A run's use of its checkpoint: check it, resume from it, and add to it."""

import threading
import time
from collections.abc import Callable
from typing import Any

from fastevo._version import __version__
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.serial import Serial
from fastevo.run.arguments import Setup
from fastevo.run.checkpoint import fingerprint, identity
from fastevo.run.checkpoint.blocks import Block, Entry, Kind, merged
from fastevo.run.checkpoint.journal import CheckpointError, Journal
from fastevo.run.checkpoint.resuming import replayed
from fastevo.run.engine import Run
from fastevo.run.notices import warn

_INTERVAL = 0.2  # seconds between commits, each of which waits for the disk
_UNSAVED_BYTES = 2**23


class Recording:
    """
    Attributes:
        started: The `time.monotonic()` at which the run would have begun, had it never paused.
        replayed_generations: The generations that need no callback, since they had theirs.
    """

    def __init__(self, path: Any, setup: Setup) -> None:
        self._journal, self._setup = Journal(path, write=True), setup
        self._evaluator: Evaluator | None = None
        self._opened_with = self._count = self._journal.evaluations
        self._unsaved: list[Block] = []
        self._entries: list[Entry] = []
        self._unsaved_bytes = 0
        self._saved_at = self.started = time.monotonic()
        self.replayed_generations = 0
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._saver: threading.Thread | None = None
        self._failure: CheckpointError | None = None

    def resume(
        self,
        evaluator: Evaluator | None = None,
        dispatcher: Serial | None = None,
        make_run: Callable[[Setup], Run] = Run,
    ) -> Run:
        """The run, with every stored evaluation behind it. What it does next is recorded."""
        journal, setup, self._evaluator = self._journal, self._setup, evaluator
        objective = self._fingerprint()
        if journal.header:
            identity.check_arguments(journal, setup)
            if evaluator and dispatcher and self._count and not setup.noisy:
                edited = not set(objective) & set(journal.header["objective"])
                if edited or fingerprint.reads_outside(evaluator):
                    identity.check_objective(journal, dispatcher)
        header = {"version": __version__, **identity.describe(setup), **journal.header}
        header["objective"] = objective
        if not journal.header:
            self._begin_stage(header | {"stages": []}, 0)
        elif (replay := replayed(journal, setup, make_run)) is None:
            warn(
                f"the run no longer asks for the points in {journal.path}, which fastevo "
                f"{header['version']} wrote, perhaps on another machine. It goes on from the best "
                "of them.",
                RuntimeWarning,
            )
            self._begin_stage(header, journal.end, restart=True)
        else:
            return self._go_on(replay.run, replay.generations, header)
        replay = replayed(journal, setup, make_run)
        assert replay is not None
        return self._go_on(replay.run, 0, journal.header)

    def _begin_stage(self, header: dict[str, Any], first: int, restart: bool = False) -> None:
        """From here on, the present stop rules hold. A restart begins from the best points."""
        stage = {"first": first, "restart": restart, "rules": self._setup.rules._asdict()}
        entry = Entry(Kind.STAGE, first, len(header["stages"]))
        self._journal.write_header(header | {"stages": [*header["stages"], stage]}, [entry])

    def _go_on(self, run: Run, generations: int, header: dict[str, Any]) -> Run:
        journal, rules = self._journal, self._setup.rules
        if run.limits.rules != rules:
            self._begin_stage(header, run.state.nfev)
            run.change_rules(rules)
        elif header["objective"] != journal.header["objective"]:
            journal.write_header(header)
        if self._count:
            run.state.notes.append(f"It resumed from a checkpoint of {self._count:,} evaluations.")
        self.started, self.replayed_generations = time.monotonic() - journal.seconds, generations
        run.listeners.append(self._note)
        return run

    def _fingerprint(self) -> list[str]:
        found = self._evaluator and fingerprint.of(self._evaluator)
        return [found] if found else []

    def _note_final_fingerprint(self) -> None:
        """An objective that keeps a cache or a tally has changed, and may come back so."""
        header = self._journal.header
        if added := [each for each in self._fingerprint() if each not in header["objective"]]:
            self._journal.write_header(header | {"objective": header["objective"] + added})

    def _note(self, name: str, first: int, *details: Any) -> None:
        if self._failure is not None:
            raise self._failure
        with self._lock:
            if name == "issue_some":
                self._entries.append(Entry(Kind.ASKED, first, *details))
                return
            points, outcome = details
            kind = Kind.TOLD if name == "record" else Kind.ADOPTED
            entry, last = Entry(kind, first, len(points)), self._entries[-1:]
            if last and kind == last[0].kind == Kind.TOLD and last[0].first + last[0].size == first:
                entry = self._entries.pop()._replace(size=last[0].size + len(points))
            self._entries.append(entry)
            self._unsaved.append(Block(first, points, outcome))
            self._unsaved_bytes += points.nbytes + 500
        if self._unsaved_bytes > _UNSAVED_BYTES or time.monotonic() > self._saved_at + _INTERVAL:
            self.save()

    def save(self, even_nothing: bool = False) -> None:
        with self._lock:
            if self._failure is not None or not (self._entries or even_nothing):
                return
            count = self._count + sum(len(block.points) for block in self._unsaved)
            seconds = time.monotonic() - self.started
            try:
                self._journal.append(merged(self._unsaved), self._entries, count, seconds)
            except CheckpointError as failure:
                self._failure = failure
                raise
            # In one statement, since Ctrl-C in between would store the events twice, or lose them.
            journal = self._journal
            self._count, self._unsaved, self._entries, journal.position = (
                count,
                [],
                [],
                journal.position + 1,
            )
            self._unsaved_bytes = 0
            self._saved_at = time.monotonic()

    def save_in_background(self) -> None:
        """Saves quick evaluations even when a slow one follows them."""

        def keep_saving() -> None:
            try:
                while not self._closing.wait(_INTERVAL):
                    self.save()
            except CheckpointError:
                pass  # `_note` or `close` raises it in the run's own thread

        self._saver = threading.Thread(target=keep_saving, name="fastevo checkpoint", daemon=True)
        self._saver.start()

    def close(self) -> None:
        try:
            self._closing.set()
            if self._saver is not None:
                self._saver.join()
                if self._failure is not None:
                    raise self._failure
            self.save(even_nothing=self._count > self._opened_with)
            if self._saver is not None:
                self._note_final_fingerprint()
        finally:
            self._journal.close()
