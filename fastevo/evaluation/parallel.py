"""Sharing each batch among workers."""

import math
import os
import time
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import Any

from fastevo._typing import Floats
from fastevo.evaluation import pools, worker
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.outcome import Piece
from fastevo.evaluation.serial import SLICE, Serial

_WORTH_A_TASK = 0.005  # seconds of work that make the cost of sending it small
_WORTH_A_THREAD = 0.0003
_RETRIES = 3


class Parallel(Serial):
    """Sends out shrinking chunks, so that the workers end a batch together."""

    def __init__(self, evaluator: Evaluator, singly: bool, workers: int | Executor) -> None:
        super().__init__(evaluator, singly)
        self._token, self._tickets = os.urandom(16).hex(), 0
        self._own = isinstance(workers, int)
        if not isinstance(workers, int):
            self._executor = workers
        elif evaluator.native:
            self._executor = ThreadPoolExecutor(workers, "fastevo")
        else:
            payload = worker.pack(evaluator)
            self._executor = pools.process_pool(workers, worker.deliver, self._token, payload)
        self._client = pools.dask_client(self._executor)
        self._capacity, self._counted = 1, -math.inf
        self._payload: Any = None
        self._deliveries = 0  # how many of the next tasks carry the payload
        self._losses = 0
        self._end = math.inf  # when the run's time is up
        self._lot = 1  # the size of the last
        self._told = False
        self._flying: dict[Future[worker.Reply | None], tuple[int, Floats]] = {}
        self._cost = math.inf  # seconds an evaluation, lately
        worker.ORIGINALS[self._token] = evaluator

    @property
    def capacity(self) -> int:  # type: ignore[override]
        if time.monotonic() > self._counted + 5:  # a cluster may grow
            self._capacity, self._counted = pools.capacity(self._executor), time.monotonic()
        return self._capacity

    def submit(self, first: int, points: Floats) -> None:
        super().submit(first, points)
        self._lot = len(points)

    def collect(self, seconds: float) -> list[Piece]:
        self._end = time.monotonic() + seconds
        if not self._flying and self._own and self._evaluator.native and self._cheap():
            started = time.perf_counter()
            pieces = super().collect(seconds)
            self._cost = (time.perf_counter() - started) / (len(pieces[0][1].values) or 1)
            return pieces
        try:
            if not self._told and not self._flying and (seconds <= 0 or self._tickets == 0):
                self._send(math.inf)  # a run evaluates one point, however short its time
            while seconds > 0 and self.waiting and len(self._flying) < 2 * self.capacity:
                self._send(seconds)
            if seconds <= 0 and not self._own and self._client is None and self._told:
                self._flying = {f: rows for f, rows in self._flying.items() if not f.cancel()}
            done, _ = wait(self._flying, SLICE, FIRST_COMPLETED)
            pieces = [piece for future in done if (piece := self._receive(future))]
        except BrokenExecutor as error:
            raise BrokenExecutor(
                "a worker died: the objective crashed it, or the system killed it, as it does when "
                "memory runs out. Try workers=1 to see the fault"
            ) from error
        self.busy = len(self._flying)
        return sorted(pieces, key=lambda piece: piece[0])

    def _cheap(self) -> bool:
        return self._cost * self._lot < _WORTH_A_THREAD

    def _chunk(self) -> int:
        even = -(-self._lot // self.capacity)
        if self._evaluator.whole:
            return even
        if self._singly or self._cost == math.inf:
            return 1
        shrinking = sum(len(points) for _, points in self.waiting) // (2 * self._capacity)
        return max(1, min(even, max(shrinking, int(_WORTH_A_TASK / (self._cost + 1e-9)))))

    def _send(self, seconds: float) -> None:
        size = self._chunk()
        first, points = self.waiting.popleft()
        if size < len(points):
            self.waiting.appendleft((first + size, points[size:]))
            points = points[:size]
        payload = self._payload if self._client is not None or self._deliveries > 0 else None
        self._deliveries -= payload is not None
        self._tickets += 1
        future = self._executor.submit(
            worker.evaluate,
            self._token,
            self._tickets,
            payload,
            points.copy(),
            SLICE if seconds < math.inf or self._told else 0.0,
            time.time() + seconds,
        )
        self._flying[future] = first, points

    def _receive(self, future: "Future[worker.Reply | None]") -> Piece | None:
        first, points = self._flying.pop(future)
        try:
            reply = future.result()
        except CancelledError as error:
            # Dask cancels a task when every worker that held its payload has gone.
            self._losses += 1
            if self._client is None or self._losses > _RETRIES * 2 * self._capacity:
                raise RuntimeError("workers: the executor cancelled an evaluation") from error
            reply = None
        if reply is None:
            self._prepare_payload()
            self.waiting.appendleft((first, points))
            return None
        self._losses = 0
        count = len(reply.outcome.values)
        if count:
            self._cost, self._told = reply.seconds / count, True
        if count < len(points):
            self.waiting.appendleft((first + count, points[count:]))
        return Piece(first, reply.outcome)

    def _prepare_payload(self) -> None:
        if self._client is None:
            self._payload = self._payload or worker.pack(self._evaluator)
            self._deliveries = 1
        elif self._payload is None or self._payload.status != "finished":
            packed = worker.pack(self._evaluator)
            (self._payload,) = self._client.scatter([packed], broadcast=True, hash=False)

    def close(self) -> None:
        try:
            if self._own:
                hurry = bool(self._flying) or time.monotonic() >= self._end
                pools.end_pool(self._executor, kill=hurry)
            else:
                for future in self._flying:
                    future.cancel()
        finally:
            del worker.ORIGINALS[self._token]
