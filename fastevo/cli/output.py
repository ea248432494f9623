"""What the commands print: results on standard output, and everything else on standard error."""

import contextlib
import json
import math
import os
import re
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from fastevo.evaluation.failures import WorkerTracebackError

_LIBRARIES = (
    "<",
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    "fastevo" + os.sep,  # as the kernels name their sources
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
)


class Exit(IntEnum):
    SUCCESS = 0
    FAILURE = 1
    USAGE = 2
    INTERRUPTED = 130


def complain(message: str) -> None:
    print(f"fastevo: {message}", file=sys.stderr)


def show(text: object) -> None:
    """Prints, and spells out the characters that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(str(text).encode(encoding, "backslashreplace").decode(encoding))


def show_json(value: object) -> None:
    print(json.dumps(_plain(value), allow_nan=False))


def _plain(value: object) -> object:
    """JSON has no NaN and no infinity: they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


@contextlib.contextmanager
def prints_diverted(wanted: bool) -> Iterator[None]:
    """Sends what the user's code prints, also from C or from a worker, to standard error."""
    if not wanted:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def notices_plain() -> Iterator[None]:
    """Prints what a run tells its user without a place in the code, and in terms of flags."""
    from fastevo.run.notices import Notice

    def print_warning(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is Notice:
            complain(str(message).replace("asynchronous=True", "--asynchronous"))
        else:
            usual(message, category, *place, **more)

    usual, warnings.showwarning = warnings.showwarning, print_warning
    try:
        yield
    finally:
        warnings.showwarning = usual


def describe_raised(error: BaseException) -> str:
    """An exception from the user's code, and the last line of that code on its way."""
    places = [(f.filename, str(f.lineno)) for f in traceback.extract_tb(error.__traceback__)]
    if isinstance(error.__cause__, WorkerTracebackError):
        places = re.findall(r'^  File "(.+)", line (\d+)', str(error.__cause__), re.MULTILINE)
    own = [f" ({file}, line {line})" for file, line in places if not file.startswith(_LIBRARIES)]
    return f"{type(error).__name__}: {error}{own[-1] if own else ''}"


def describe_error(error: Exception) -> str:
    if hasattr(error, "partial_result"):
        notes = [note for note in getattr(error, "__notes__", ()) if note not in str(error)]
        return "\n".join([describe_raised(error), *notes])
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
