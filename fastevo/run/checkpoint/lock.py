"""One writer a checkpoint.

SQLite's own lock would keep readers out too, and a process loses it as soon as it closes any other
descriptor of the file, as a backup does. `flock` on a file beside it has neither fault.
"""

import contextlib
import fcntl
import os
import weakref
from pathlib import Path

_HELD: "weakref.WeakSet[WriterLock]" = weakref.WeakSet()


def _beside(path: Path) -> str:
    return f"{path.resolve()}-lock"


class WriterLock:
    """Raises `BlockingIOError` if another holds it. It ends with its process."""

    def __init__(self, path: Path) -> None:
        self._path = _beside(path)
        while True:
            self._file = open(self._path, "ab")  # noqa: SIM115
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._file.close()
                raise
            except OSError:  # some cluster file systems are mounted without locks
                break
            if os.fstat(self._file.fileno()).st_nlink:
                break
            self._file.close()  # its last holder has just removed it
        _HELD.add(self)

    def release(self) -> None:
        if not self._file.closed:
            with contextlib.suppress(OSError):
                os.unlink(self._path)
            self._file.close()


def is_held(path: Path) -> bool:
    try:
        with open(_beside(path), "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _leave_to_parent() -> None:
    for lock in _HELD:
        lock._file.close()


os.register_at_fork(after_in_child=_leave_to_parent)
