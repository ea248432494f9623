"""Evaluations that raise, exit, time out or kill their worker, and how they are described."""

import os
import pickle
import signal
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

_HERE = os.path.dirname(__file__) + os.sep
_KEPT_STACKS = 256
_stacks: dict[tuple[Any, ...], str] = {}


class FailedError(Exception):
    """A failure under `on_error="worst"`, on its way from the user's function to the evaluator.

    Its argument is the failure's text. Other exceptions, such as for a wrong value, end the run.
    """


class WorkerDiedError(BrokenExecutor):
    """The process that was evaluating has ended."""


class LaunchError(BrokenExecutor):
    """A process cannot be started, for which no point is to blame."""


class ProgramError(RuntimeError):
    """An external program gave no value. The first line says why, and the others quote it."""


class ExitError(SystemExit, RuntimeError):
    """The objective called `sys.exit`, which by itself would end a script as if all were well."""


class WorkerTracebackError(Exception):
    """The cause of an exception that came from another process: its traceback there."""


def timed_out(seconds: float) -> TimeoutError:
    return TimeoutError(f"the evaluation was killed at its timeout of {seconds:g} s")


def is_failure(error: BaseException | None) -> bool:
    """Whether the point is to blame. It is not for Ctrl-C, nor for an exit that a signal caused."""
    if isinstance(error, Exception) or not isinstance(error, SystemExit):
        return isinstance(error, Exception) and not isinstance(error, LaunchError)
    handlers = (signal.getsignal(number) for number in signal.valid_signals())
    codes = {getattr(getattr(each, "func", each), "__code__", None) for each in handlers}
    return not any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__))


def describe(error: BaseException) -> str:
    """The traceback from the user's function on. Its last line is the cause."""
    if isinstance(error, ProgramError):
        why, _, quoted = str(error).partition("\n")
        return f"{quoted}\nProgramError: {why}".lstrip()
    below = error.__traceback__ and error.__traceback__.tb_next
    if error.__cause__ or error.__context__:
        return "".join(traceback.format_exception(type(error), error, below))
    # Formatting takes as long as a thousand cheap evaluations, and a few places fail many times.
    place = tuple((frame.f_code, line) for frame, line in traceback.walk_tb(below))
    if (stack := _stacks.get(place)) is None:
        if len(_stacks) >= _KEPT_STACKS:
            _stacks.clear()
        frames = [f for f in traceback.extract_tb(below) if not f.filename.startswith(_HERE)]
        heading = "Traceback (most recent call last):\n" if frames else ""
        stack = _stacks[place] = "".join([heading, *traceback.format_list(frames)])
    notes = "".join(f"{note}\n" for note in getattr(error, "__notes__", ()))
    return stack + notes + cause(error)


def cause(error: BaseException) -> str:
    try:
        message = str(error).strip()
    except Exception:
        message = ""
    return f"{type(error).__name__}: {message}" if message else type(error).__name__


def guarded(fun: Callable[..., Any], *args: Any) -> Any:
    """Calls `fun`, and turns its failure into a `FailedError`."""
    try:
        return fun(*args)
    except BaseException as error:
        if not is_failure(error):
            raise
        raise FailedError(describe(explained(error))) from None


def explained(error: BaseException) -> BaseException:
    """Adds the way out to an exception that comes from where the objective runs."""
    if isinstance(error, AssertionError) and "daemonic processes" in str(error):
        error.add_note(
            "The workers of this executor may not start processes. Use workers=N, whose workers "
            "may; threads inside the objective; or Dask's setting distributed.worker.daemon=False"
        )
    return error


def as_raised(error: BaseException, where: str) -> BaseException:
    """The exception with which a failure ends the run."""
    if isinstance(error, Exception) or not is_failure(error):
        return explained(error)
    ending = ExitError(
        f"the objective called sys.exit({', '.join(map(repr, error.args))}): {where}"
    )
    ending.__cause__ = error
    return ending.with_traceback(error.__traceback__)


class Portable:
    """Unpickles as the exception that it holds, with the traceback as its cause."""

    def __init__(self, error: BaseException) -> None:
        self._error = error

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        error = self._error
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
        return _rebuild, (packed, text)


def _rebuild(packed: bytes, text: str) -> BaseException:
    error = pickle.loads(packed)
    if isinstance(error, tuple):
        kind, args, state = error
        error = kind.__new__(kind)
        BaseException.__init__(error, *args)
        vars(error).update(state)
    BaseException.__setattr__(error, "__cause__", WorkerTracebackError(text))
    return error
