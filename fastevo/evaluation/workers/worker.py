"""What runs in a worker. The evaluator, with its `args`, is unpickled once in each.

A task names its evaluator by a token. A worker that does not know the token says so, and the task
is sent again with the pickled evaluator. Threads of the run's own process find the original.
"""

import os
import pickle
import threading
import time
from collections import OrderedDict
from functools import partial
from typing import Any, NamedTuple

from fastevo._typing import Floats
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.failures import Portable
from fastevo.evaluation.outcome import Outcome
from fastevo.evaluation.workers.generators import Streams
from fastevo.evaluation.workers.packing import pack, unpack
from fastevo.evaluation.workers.process_pool import ProcessPool

ORIGINALS: dict[str, Evaluator] = {}
_forked: dict[str, Evaluator] = {}
_received: OrderedDict[str, tuple[Evaluator, Streams]] = OrderedDict()
_lock = threading.Lock()
_KEPT = 4  # a worker of the user's executor is never told that a run is over


def _inherit() -> None:
    """A forked worker has its own copy of each original."""
    global _lock
    _lock = threading.Lock()
    _forked.update(ORIGINALS)
    for evaluator in ORIGINALS.values():
        if evaluator.program is not None:
            evaluator.program.launcher = None
    ORIGINALS.clear()


os.register_at_fork(after_in_child=_inherit)


class Task(NamedTuple):
    """Evaluate `points` for `seconds`, and start nothing after `end`, a `time.time()`.

    Attributes:
        ticket: Keeps Dask from taking two tasks for one.
        apart: Whether to evaluate in a process of its own, as the objective may crash it.
    """

    token: str
    ticket: int
    points: Floats
    seconds: float
    end: float
    apart: bool = False


class Reply(NamedTuple):
    """`streams` are the first states of the random generators that the worker has begun to use."""

    outcome: Outcome
    seconds: float = 0.0
    streams: frozenset[bytes] = frozenset()

    def __reduce__(self) -> tuple[Any, ...]:
        outcome: Any = self.outcome
        if outcome.error is not None:
            outcome = outcome[:]
            outcome.error = Portable(self[0].error)  # type: ignore[arg-type]
        # As bytes, since Dask would hand back arrays that are read-only, or not aligned.
        return _reply, (pickle.dumps(outcome), self.seconds, self.streams)


def _reply(outcome: bytes, seconds: float, streams: frozenset[bytes]) -> Reply:
    return Reply(pickle.loads(outcome), seconds, streams)


def pool_for(token: str, payload: bytes, count: int, timeout: float | None = None) -> ProcessPool:
    return ProcessPool(
        count, partial(_receive, token, payload, True), timeout, (__name__, "numpy.random")
    )


def _receive(token: str, payload: bytes | None, own_process: bool = False) -> None:
    with _lock:
        if token in _forked:
            _received[token] = _forked.pop(token), Streams(())
        elif token not in _received and payload is not None:
            evaluator, generators = unpack(payload, own_process)
            _received[token] = evaluator, Streams(generators)
        while len(_received) > _KEPT:
            _received.popitem(last=False)


def evaluate(payload: bytes | None, *fields: Any) -> Reply | None:
    """Does the task that `fields` make. Returns `None` if it needs the payload."""
    task, streams = Task(*fields), None
    if (evaluator := ORIGINALS.get(task.token)) is None:
        _receive(task.token, payload)
        evaluator, streams = _received.get(task.token, (None, None))
    if evaluator is None:
        return None
    if task.apart:
        return _evaluate_apart(task, payload or pack(evaluator))
    left, started = task.end - time.time(), time.perf_counter()
    if left <= 0:
        return Reply(Outcome(task.points[:0, 0]))
    outcome = evaluator(task.points.copy(), min(task.seconds, left))
    seconds = time.perf_counter() - started
    return Reply(outcome, seconds, frozenset(streams.newly_used() if streams else ()))


def _evaluate_apart(task: Task, payload: bytes) -> Reply:
    with pool_for(task.token, payload, 1) as pool:
        return pool.submit(evaluate, None, *task._replace(apart=False)).result()
