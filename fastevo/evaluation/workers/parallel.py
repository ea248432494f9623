"""Sharing evaluations among workers."""

import contextlib
import functools
import math
import os
import queue
import time
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from fastevo._typing import Floats
from fastevo.evaluation import failures
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.failures import LaunchError, WorkerDiedError
from fastevo.evaluation.outcome import Outcome, Piece
from fastevo.evaluation.serial import SLICE, Serial
from fastevo.evaluation.workers import generators, pools, worker
from fastevo.evaluation.workers.launcher import Launcher
from fastevo.evaluation.workers.packing import pack

_WORTH_A_TASK = 0.005  # seconds of work that make the cost of sending it small
_WORTH_A_THREAD = 0.0003
_TASKS_A_WORKER = 2  # one under way, and the next at hand
_RECOUNT = 1.0  # seconds between counts of the workers, since a cluster may grow
SMALL_PAYLOAD = 2**16
"""Bytes that cost a task next to nothing, so that each can carry them."""


class Parallel(Serial):
    """Evaluates on the user's executor. Chunks shrink, so that the workers end a batch together.

    With `asynchronous`, each point goes out as soon as it is submitted.
    """

    def __init__(
        self, evaluator: Evaluator, singly: bool, asynchronous: bool, executor: Executor
    ) -> None:
        super().__init__(evaluator, singly or asynchronous)
        self._executor, self._asynchronous = executor, asynchronous
        self._token, self._tickets = os.urandom(16).hex(), 0
        self._capacity, self._counted_at = 1, -math.inf
        self._payload: bytes | None = None
        self._deliveries = 0.0  # how many of the next tasks carry the payload
        self._apart = False
        self._lot = 1  # the size of the last
        self._told = False
        self._flying: dict[Future[worker.Reply | None], tuple[int, Floats]] = {}
        self._landed: queue.SimpleQueue[Future[worker.Reply | None]] = queue.SimpleQueue()
        self._cost = math.inf  # seconds an evaluation, lately
        self._streams: set[bytes] = set()
        self._launcher = Launcher()
        if evaluator.program is not None:
            evaluator.program.launcher = self._launcher
        worker.ORIGINALS[self._token] = evaluator

    @property
    def capacity(self) -> int:  # type: ignore[override]
        if time.monotonic() > self._counted_at + _RECOUNT:
            self._capacity, self._counted_at = pools.capacity(self._executor), time.monotonic()
        return self._capacity

    @functools.cached_property
    def counted(self) -> bool:  # type: ignore[override]
        return pools.count_workers(self._executor) is not None

    def submit(self, first: int, points: Floats) -> None:
        super().submit(first, points)
        self._lot = len(points)

    def collect(self, seconds: float) -> list[Piece]:
        try:
            self._send_some(seconds)
            self.working = min(len(self._flying), self.capacity)
            pieces = [piece for future in self._wait() if (piece := self._receive(future))]
        except LaunchError:
            raise
        except BrokenExecutor as error:
            raise BrokenExecutor(
                "a worker died and broke the executor: the objective crashed it, or the system "
                "killed it, as it does when memory runs out. With workers=N in place of the "
                'executor, the error names the point, and on_error="worst" goes on'
            ) from error
        self.busy = len(self._flying)
        return sorted(pieces, key=lambda piece: piece.first)

    def _send_some(self, seconds: float) -> None:
        if not self._told and not self._flying and (seconds <= 0 or self._tickets == 0):
            self._send(math.inf)  # a run evaluates one point, however short its time
        room = math.inf if self._asynchronous else _TASKS_A_WORKER * self.capacity
        while seconds > 0 and self.waiting and len(self._flying) < room:
            self._send(seconds)
        if seconds <= 0 and self._told:
            self._withdraw()

    def _withdraw(self) -> None:
        """The time is up, and tasks that have not begun need not wait their turn."""
        self._flying = {f: rows for f, rows in self._flying.items() if not f.cancel()}

    def _wait(self) -> list["Future[worker.Reply | None]"]:
        landed = []
        with contextlib.suppress(queue.Empty):
            landed.append(self._landed.get(timeout=SLICE if self._flying else 0))
            while True:
                landed.append(self._landed.get_nowait())
        return [future for future in landed if future in self._flying]

    def _chunk(self) -> int:
        even = -(-self._lot // self.capacity)
        if self._evaluator.whole:
            return even
        if self._singly or self._cost == math.inf:
            return 1
        shrinking = len(self.waiting[-1][1]) // (_TASKS_A_WORKER * self._capacity)
        return max(1, min(even, max(shrinking, int(_WORTH_A_TASK / (self._cost + 1e-9)))))

    def _send(self, seconds: float) -> None:
        size = self._chunk()
        first, points = self.waiting.popleft()
        if size < len(points):
            self.waiting.appendleft((first + size, points[size:]))
            points = points[:size]
        self._tickets += 1
        stint = SLICE if seconds < math.inf or self._told else 0.0
        end = time.time() + seconds
        task = worker.Task(self._token, self._tickets, points.copy(), stint, end, self._apart)
        future = self._executor.submit(worker.evaluate, self._next_payload(), *task)
        self._flying[future] = first, points
        future.add_done_callback(self._landed.put)

    def _next_payload(self) -> Any:
        if self._deliveries <= 0:
            return None
        self._deliveries -= 1
        return self._payload

    def _supply_payload(self) -> None:
        """A worker has asked for it."""
        self._payload = self._payload or pack(self._evaluator)
        self._deliveries += math.inf if len(self._payload) <= SMALL_PAYLOAD else 1

    def _receive(self, future: "Future[worker.Reply | None]") -> Piece | None:
        first, points = self._flying.pop(future)
        try:
            reply = future.result()
        except (Exception, CancelledError) as error:
            return self._lost(first, points, error)
        if reply is None:
            self._supply_payload()
            self.waiting.appendleft((first, points))
            return None
        if reply.streams & self._streams:
            self.advice = generators.ADVICE
        self._streams |= reply.streams
        if count := len(reply.outcome.values):
            self._cost, self._told = reply.seconds / count, True
        if count < len(points):
            self.waiting.appendleft((first + count, points[count:]))
            reply.outcome.suspects = len(points) - count
        return Piece(first, reply.outcome)

    def _lost(self, first: int, points: Floats, error: BaseException) -> Piece | None:
        """A task has ended without a reply."""
        if isinstance(error, CancelledError):
            raise RuntimeError("workers: the executor cancelled an evaluation") from error
        if not isinstance(error, WorkerDiedError | TimeoutError):
            raise error
        if len(points) > 1:  # each goes again alone, to find the one at fault
            rows = reversed(range(len(points)))
            self.waiting.extendleft((first + row, points[row : row + 1]) for row in rows)
            return None
        self._told = True
        if self._evaluator.lenient:
            return Piece(first, Outcome(np.full(1, np.nan), failures={0: failures.cause(error)}))
        self.waiting.appendleft((first, points))
        return Piece(first, Outcome(np.empty(0), error=error.with_traceback(None), suspects=1))

    def close(self) -> None:
        try:
            for future in self._flying:
                future.cancel()
        finally:
            worker.ORIGINALS.pop(self._token, None)
            self._launcher.close()  # which kills the programs that this process started


class OwnThreads(Parallel):
    """For an objective that needs no GIL: compiled code, or an external program."""

    def __init__(self, evaluator: Evaluator, singly: bool, asynchronous: bool, count: int) -> None:
        super().__init__(evaluator, singly, asynchronous, ThreadPoolExecutor(count, "fastevo"))

    def collect(self, seconds: float) -> list[Piece]:
        if self._flying or self._cost * self._lot >= _WORTH_A_THREAD:
            return super().collect(seconds)
        started = time.perf_counter()
        pieces = Serial.collect(self, seconds)
        self._cost = (time.perf_counter() - started) / (len(pieces[0].outcome.values) or 1)
        return pieces

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._executor.shutdown(cancel_futures=True)


class OwnProcesses(Parallel):
    def __init__(
        self,
        evaluator: Evaluator,
        singly: bool,
        asynchronous: bool,
        count: int,
        timeout: float | None,
    ) -> None:
        payload = pack(evaluator, "workers" if timeout is None else "timeout")
        # A task of one point tells which one hung or crashed, and loses no other.
        singly = singly or evaluator.lenient or timeout is not None
        super().__init__(evaluator, singly, asynchronous, Executor())
        del worker.ORIGINALS[self._token]  # no worker is a thread of this process
        self._executor = worker.pool_for(self._token, payload, count, timeout)

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._executor.shutdown()
