"""What runs in a worker. The evaluator, with its `args`, reaches each worker once.

A task names its evaluator by a token. A worker that does not know the token says so, and the task
is sent again with the pickled evaluator. Threads of the run's own process find the original.
"""

import pickle
import threading
import time
import traceback
from collections import OrderedDict
from typing import Any, NamedTuple

from fastevo._typing import Floats
from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.outcome import Outcome

ORIGINALS: dict[str, Evaluator] = {}
_received: OrderedDict[str, Evaluator | bytes] = OrderedDict()
_lock = threading.Lock()
_KEPT = 4  # a worker of the user's executor is never told that a run is over


class WorkerTracebackError(Exception):
    """The cause of an exception that came from another process: its traceback there."""


class Reply(NamedTuple):
    outcome: Outcome
    seconds: float

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        outcome, error = self.outcome[:], self.outcome.error
        if error is None:
            return Reply, (outcome, self.seconds)
        text = "\n" + "".join(traceback.format_exception(error))
        # Many exception classes cannot be called with their own `args`, as pickle would do.
        forms = [error, (type(error), error.args, vars(error)), (type(error), (str(error),), {})]
        for form in [*forms, RuntimeError(repr(error))]:
            try:
                packed = cloudpickle.dumps(form)
                if form is not error or str(pickle.loads(packed)) == str(error):
                    break
            except Exception:
                continue
        return _failed_reply, (outcome, self.seconds, packed, text)


def _failed_reply(outcome: Outcome, seconds: float, packed: bytes, text: str) -> Reply:
    error = pickle.loads(packed)
    if isinstance(error, tuple):
        kind, args, state = error
        error = kind.__new__(kind)
        BaseException.__init__(error, *args)
        vars(error).update(state)
    BaseException.__setattr__(error, "__cause__", WorkerTracebackError(text))
    outcome.error = error
    return Reply(outcome, seconds)


def pack(evaluator: Evaluator) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(evaluator)
    except Exception as error:
        raise TypeError(
            f"workers: fun, args or a constraint cannot be sent to another process ({error}). "
            "Use threads instead: workers=concurrent.futures.ThreadPoolExecutor(n)"
        ) from error


def deliver(token: str, payload: bytes) -> None:
    _received.setdefault(token, payload)
    while len(_received) > _KEPT:
        _received.popitem(last=False)


def _find(token: str, payload: bytes | None) -> Evaluator | None:
    with _lock:
        if payload is not None:
            deliver(token, payload)
        found = _received.get(token)
        if isinstance(found, bytes):
            found = _received[token] = pickle.loads(found)
        return found


def evaluate(
    token: str, ticket: int, payload: bytes | None, points: Floats, seconds: float, end: float
) -> Reply | None:
    """Evaluates for `seconds`, and starts nothing after `end`, a `time.time()`.

    Returns `None` if it needs the payload. `ticket` keeps Dask from taking two tasks for one.
    """
    evaluator = ORIGINALS.get(token) or _find(token, payload)
    if evaluator is None:
        return None
    left, started = end - time.time(), time.perf_counter()
    if left <= 0:
        return Reply(Outcome(points[:0, 0]), 0.0)
    outcome = evaluator(points.copy(), min(seconds, left))
    return Reply(outcome, time.perf_counter() - started)
