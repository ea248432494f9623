"""Starts workers and programs that can be killed with all their children. See `keeper.py`."""

import contextlib
import marshal
import os
import signal
import socket
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator, Sequence

from fastevo.evaluation.failures import LaunchError
from fastevo.evaluation.workers import keeper


@contextlib.contextmanager
def launching() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LaunchError(
            f"workers: cannot start a process ({error}). Use fewer workers, or raise the limits "
            "of open files and of processes: ulimit -n, ulimit -u"
        ) from None


def how_it_ended(code: int) -> str:
    """An exit code in words, as the end of a sentence about a process."""
    if code >= 0:
        return f"exited with code {code}"
    return f"was killed by signal {-code} ({signal.strsignal(-code)})"


class Job:
    """The line to a keeper. It becomes readable once the job and all its children have ended."""

    def __init__(self, line: socket.socket) -> None:
        self._line = line
        self._code: int | None = None
        self._pid = 0
        self.open_jobs: set[Job] = set()  # which this leaves when it is closed

    def fileno(self) -> int:
        return self._line.fileno()

    def _hear(self) -> int | None:
        with contextlib.suppress(OSError, ValueError):
            return int(self._line.recv(keeper.MESSAGE_BYTES, socket.MSG_WAITALL))
        return None

    def begin(self, request: bytes) -> bool:
        """Returns whether a keeper has taken the request."""
        with contextlib.suppress(OSError):
            self._line.sendall(request)
        pid = self._hear()
        self._pid = pid or 0
        return pid is not None

    def kill(self) -> None:
        """Does not wait. Any thread may call this."""
        with contextlib.suppress(OSError):
            self._line.shutdown(socket.SHUT_WR)

    def close(self) -> int:
        """Kills what is left of the job, waits until it has gone, and returns its exit code."""
        if self._code is None:
            self.kill()
            with self._line:
                code = self._hear()
            if code is None and self._pid:  # someone has killed the keeper
                with contextlib.suppress(OSError):
                    os.killpg(self._pid, signal.SIGKILL)
            self._code = -signal.SIGKILL if code is None else code
            self.open_jobs.discard(self)
        return self._code


class _Server:
    def __init__(self, modules: Sequence[str]) -> None:
        self.control, theirs = socket.socketpair()
        self.control.settimeout(None)
        self.jobs: set[Job] = set()
        self._owner = os.getpid()
        flags = ["-P"] if modules else ["-I", "-S"]
        extra = [" ".join(modules), *map(str, sys.path)] if modules else []
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, *flags, keeper.__file__, str(theirs.fileno()), *extra],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C reaches the caller alone, which then decides
            )

    def stop(self) -> None:
        if os.getpid() == self._owner:  # a fork of the caller leaves the server alone
            for job in list(self.jobs):
                job.kill()
            with self.control, contextlib.suppress(OSError):
                self.control.shutdown(socket.SHUT_WR)
            self.process.wait()


class Launcher:
    """A fork server, which runs from the first job until this is closed or collected.

    With `modules`, its jobs are workers, which start with these imported and run the first one's
    `work`. Without, they are programs.
    """

    def __init__(self, modules: Sequence[str] = ()) -> None:
        self._modules = modules
        self._server: _Server | None = None
        self._stop: weakref.finalize | None = None
        self._lock, self._closed = threading.Lock(), False

    def start(self, files: Sequence[int], argv: Sequence[str] = (), folder: str = "") -> Job:
        """`files` are the job's standard output and error, and then a worker's channel.

        The keeper makes `folder`, and removes it afterwards.
        """
        request = marshal.dumps((list(argv), os.getcwd(), folder))
        line, theirs = socket.socketpair()
        job = Job(line)
        try:
            with theirs, self._lock:
                for end in line, theirs:
                    end.settimeout(None)  # whatever `socket.setdefaulttimeout` says
                server = self._running()
                job.open_jobs = server.jobs
                server.jobs.add(job)
                with contextlib.suppress(ConnectionError):
                    socket.send_fds(server.control, [b"+"], [theirs.fileno(), *files])
            if not job.begin(request):
                raise ChildProcessError("the fork server could not make one")
        except BaseException:
            job.close()
            raise
        return job

    def _running(self) -> _Server:
        if self._closed:
            raise LaunchError("the run has ended")
        if self._server is None or self._server.process.poll() is not None:
            self._server = _Server(self._modules)
            self._stop = weakref.finalize(self, self._server.stop)
        return self._server

    def close(self) -> None:
        """Kills every job, and waits until nothing is left."""
        with self._lock:
            self._closed = True
            if self._stop is not None:
                self._stop()
