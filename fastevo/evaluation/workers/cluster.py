"""What differs on Dask: workers come and go, and a task that kills one is tried on others."""

import contextlib
from concurrent.futures import CancelledError, Executor
from typing import Any

import distributed

from fastevo._typing import Floats
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.failures import WorkerDiedError
from fastevo.evaluation.outcome import Piece
from fastevo.evaluation.workers import pools
from fastevo.evaluation.workers.parallel import SMALL_PAYLOAD, Parallel

_RETRIES = 3


class OnDask(Parallel):
    def __init__(
        self, evaluator: Evaluator, singly: bool, asynchronous: bool, executor: Executor
    ) -> None:
        super().__init__(evaluator, singly, asynchronous, executor)
        self._client = pools.dask_client(executor)
        self._scattered: Any = None
        self._losses: dict[int, int] = {}
        self._seceded = False
        # A run inside a Dask task gives up its thread, which its own tasks may be waiting for.
        with contextlib.suppress(ValueError, KeyError, AttributeError):
            distributed.secede()
            self._seceded = True

    def _withdraw(self) -> None:
        """Dask would also cancel a task that is under way. With no workers, none is."""
        if not self._client.nthreads():
            super()._withdraw()

    def _next_payload(self) -> Any:
        if self._scattered is not None and self._scattered.status != "finished":
            self._scattered = None  # a task without it waits for a worker, which then asks
        return self._scattered or super()._next_payload()

    def _supply_payload(self) -> None:
        super()._supply_payload()
        if self._payload is not None and len(self._payload) > SMALL_PAYLOAD:
            self._deliveries = 0
            if self._scattered is None:
                with contextlib.suppress(TimeoutError):  # the worker that asked has gone
                    (self._scattered,) = self._client.scatter(
                        [self._payload], broadcast=True, hash=False
                    )

    def _lost(self, first: int, points: Floats, error: BaseException) -> Piece | None:
        """Dask also blames the tasks that shared a worker with one that crashed it.

        So from then on each task runs in a process of its own, where a crash hits nothing else.
        A task is cancelled when every worker that held the scattered payload has gone.
        """
        killed = isinstance(error, distributed.KilledWorker)
        if killed or isinstance(error, CancelledError):
            losses = self._losses[first] = self._losses.get(first, 0) + 1
            self._apart |= killed or losses == _RETRIES
            if losses <= 2 * _RETRIES:
                self.waiting.appendleft((first, points))
                return None
        if killed:
            error = WorkerDiedError("a worker died: so did each Dask worker that took this point")
        return super()._lost(first, points, error)

    def close(self) -> None:
        try:
            super().close()
        finally:
            if self._seceded:
                distributed.rejoin()
