"""Worker processes, of which one may hang or die without harm to the others.

The pools of the standard library and of loky break as a whole when a worker dies, cannot kill one
task, and cannot start inside a job of `multiprocessing.Pool`.
"""

import contextlib
import functools
import multiprocessing
import os
import pickle
import queue
import sys
import threading
import types
from collections.abc import Callable
from concurrent.futures import Executor, Future
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

import cloudpickle

from fastevo.evaluation.failures import LaunchError, Portable, WorkerDiedError, timed_out
from fastevo.evaluation.workers.launcher import Job, Launcher, how_it_ended, launching

_TIME_TO_EXIT = 2.0  # seconds in which an idle worker may flush its files and run `atexit`
_LONGEST_WAIT = 1e6  # seconds; `poll` takes no more than 24 days


def work(descriptor: int) -> None:
    """The life of a worker: it answers calls until its channel closes."""
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    if "numpy.random" in sys.modules:  # each fork has a copy of the server's
        sys.modules["numpy.random"].seed()
    with Connection(descriptor) as channel, contextlib.suppress(EOFError, ConnectionError):
        while True:
            call = channel.recv_bytes()
            try:
                answer = pickle.dumps((pickle.loads(call)(), None))
            except BaseException as error:
                answer = pickle.dumps((None, Portable(error)))
            channel.send_bytes(answer)


def _resemble_caller(path: list[str], argv: list[str], script: str | None, how: str | None) -> None:
    """The caller's script is not run again, but a pool inside the objective can find it."""
    sys.path[:], sys.argv[:] = path, argv
    sys.modules["_fastevo_keeper"] = sys.modules["__main__"]
    main = sys.modules["__main__"] = sys.modules["__mp_main__"] = types.ModuleType("__main__")
    if script is not None:
        main.__file__ = script
    multiprocessing.set_start_method(how, force=True)


@functools.lru_cache(maxsize=2)
def _launcher(modules: tuple[str, ...], process: int, environment: tuple[Any, ...]) -> Launcher:
    """One serves run after run, for as long as what it inherited still holds."""
    return Launcher((__name__, *modules))


class _Worker:
    def __init__(self, launcher: Launcher) -> None:
        with launching():
            self._channel, theirs = Pipe()
            with theirs:
                self.job: Job = launcher.start([1, 2, theirs.fileno()])

    @property
    def alive(self) -> bool:
        """Between calls, a worker has nothing to say."""
        return not self._channel.closed and not wait([self._channel, self.job], 0)  # type: ignore[list-item]

    def call(self, call: bytes, timeout: float | None = None) -> Any:
        try:
            self._channel.send_bytes(call)
            ready = wait([self._channel, self.job], timeout and min(timeout, _LONGEST_WAIT))  # type: ignore[list-item]
            answer = self._channel.recv_bytes() if self._channel in ready else None
        except (EOFError, OSError):
            ready, answer = [self._channel], None
        if answer is not None:
            result, error = pickle.loads(answer)
            if error is not None:
                raise error
            return result
        if timeout and not ready:
            self.close(0)
            raise timed_out(timeout)
        raise WorkerDiedError(f"a worker died: it {how_it_ended(self.close(_TIME_TO_EXIT))}")

    def close(self, patience: float) -> int:
        if not self._channel.closed:
            self._channel.close()
            wait([self.job], patience)  # type: ignore[list-item]
        return self.job.close()


class ProcessPool(Executor):
    """A task that kills its worker raises `WorkerDiedError`, and another worker takes over.

    A thread looks after each worker. Tasks may be lambdas and closures.

    Args:
        prepare: What each worker calls first. Its time does not count towards `timeout`.
        timeout: Seconds after which a task is killed with its children, and raises `TimeoutError`.
        modules: What the fork server imports, so that no worker has to. None may be the user's.
    """

    def __init__(
        self,
        count: int,
        prepare: Callable[[], Any] = int,
        timeout: float | None = None,
        modules: tuple[str, ...] = (),
    ) -> None:
        self._max_workers, self._timeout = count, timeout
        self._launcher = _launcher(modules, os.getpid(), tuple(os.environ.items()))
        script = getattr(sys.modules["__main__"], "__file__", None)
        caller = sys.path, sys.argv, script, multiprocessing.get_start_method(allow_none=True)
        self._first_calls = [
            pickle.dumps(functools.partial(_resemble_caller, *caller)),
            cloudpickle.dumps(prepare),
        ]
        self._tasks: queue.SimpleQueue[tuple[Future[Any], bytes] | None] = queue.SimpleQueue()
        self._busy: set[Job] = set()
        self._lock, self._ending = threading.Lock(), False
        self._threads: list[threading.Thread] = []
        try:
            for _ in range(count):
                thread = threading.Thread(target=self._attend, name="fastevo worker", daemon=True)
                thread.start()
                self._threads.append(thread)
        except BaseException:
            self.shutdown()
            raise

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> "Future[Any]":
        future: Future[Any] = Future()
        self._tasks.put((future, cloudpickle.dumps(functools.partial(fn, *args, **kwargs))))
        return future

    def _call(self, worker: _Worker, call: bytes, timeout: float | None = None) -> Any:
        with self._lock:
            if self._ending:
                raise LaunchError("the pool has ended")
            self._busy.add(worker.job)
        try:
            return worker.call(call, timeout)
        finally:
            with self._lock:
                self._busy.discard(worker.job)

    def _start(self) -> _Worker:
        worker = _Worker(self._launcher)
        try:
            for call in self._first_calls:
                self._call(worker, call)
        except BaseException as error:
            worker.close(0)
            if isinstance(error, WorkerDiedError):  # which would blame a task
                raise LaunchError(f"workers: before its first task, {error}") from None
            raise
        return worker

    def _attend(self) -> None:
        worker = None
        with contextlib.suppress(BaseException):  # the first task tries again, and reports it
            worker = self._start()
        while (task := self._tasks.get()) is not None:
            future, call = task
            if not future.set_running_or_notify_cancel():
                continue
            try:
                if worker is not None and not worker.alive:
                    worker.close(0)
                    worker = None
                worker = worker or self._start()
                future.set_result(self._call(worker, call, self._timeout))
            except BaseException as error:
                future.set_exception(error)
        if worker is not None:
            worker.close(_TIME_TO_EXIT)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Always cancels the tasks that wait, kills those under way, and waits for the workers."""
        with self._lock:
            self._ending = True
            for job in self._busy:
                job.kill()
        with contextlib.suppress(queue.Empty):
            while task := self._tasks.get_nowait():
                task[0].cancel()
        for _ in range(self._max_workers):
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()
