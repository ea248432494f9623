"""Exceptions that cannot pass through a C function.

A `numba.cfunc`, or a Python function behind a ctypes or cffi pointer, hands its exception to
`sys.unraisablehook` and returns 0 or rubbish, which would pass for a value.
"""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastevo._process_state import Shared

_TRAPS: dict[int, "Trap"] = {}  # by thread


@contextlib.contextmanager
def _hooked() -> Iterator[None]:
    def hook(report: Any) -> None:
        trap = _TRAPS.get(threading.get_ident())
        if trap is None or getattr(report.object, "__name__", None) == "__del__":
            former(report)
        else:
            trap.error, trap.sprung[0] = report.exc_value, True

    former, sys.unraisablehook = sys.unraisablehook, hook
    try:
        yield
    finally:
        sys.unraisablehook = former


_HOOK = Shared(_hooked)


class Trap:
    """Catches such an `error` in this thread, and sets the flag `sprung` for a C loop to see."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.sprung = np.zeros(1, dtype=bool)


@contextlib.contextmanager
def trapped() -> Iterator[Trap]:
    thread = threading.get_ident()
    outer, _TRAPS[thread] = _TRAPS.get(thread), Trap()
    try:
        with _HOOK:
            yield _TRAPS[thread]
    finally:
        del _TRAPS[thread]
        if outer is not None:
            _TRAPS[thread] = outer
