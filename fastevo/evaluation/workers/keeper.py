"""The processes that start workers and programs, and that clear up after them.

`launcher.py` runs this file as a script, which is the fork server. For each request, the server
forks a keeper, and the keeper starts the job, a worker or a program, in a process group of its own:

    caller -> fork server -> keeper -> job -> whatever the job starts

When the job ends, or the caller closes its line to the keeper, the keeper ends all that descends
from the job, removes its folder, and reports its exit code. The line also closes if the caller is
killed. A keeper runs none of the user's code, so it works however the job hangs.

The server never imports the user's code either, so a worker has nothing from an earlier run. It
needs the standard library alone, and imports only the modules that it is told to have ready.
"""

import contextlib
import ctypes
import gc
import importlib
import marshal
import os
import select
import shutil
import signal
import socket
import sys
import time
from collections.abc import Callable

GRACE = 0.5
"""Seconds between SIGTERM and SIGKILL, in which `mpirun` or `docker` can end their remote parts."""
GIVE_UP = 5.0
"""Seconds after which a process that cannot be killed is left alone."""
MESSAGE_BYTES = 16
"""A keeper sends two numbers, each padded to this length: the job's process id, then its code."""

_POLL = 0.002
_PR_SET_CHILD_SUBREAPER = 36
_NOT_STARTED = 127  # the shell's exit code for a program that cannot be run


def _requests(control: socket.socket) -> list[int]:
    """Serves until the caller has gone. It returns in each keeper, with that request's files."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that keepers leave no zombies
    while True:
        asked, files, _, _ = socket.recv_fds(control, 1, 4)
        if not asked:
            with contextlib.suppress(ChildProcessError):
                os.wait()  # for every keeper, since the signal is ignored
            os._exit(0)
        with contextlib.suppress(OSError):  # with no room for a process, the line just closes
            if os.fork() == 0:
                control.close()
                return files
        for file in files:
            os.close(file)


def _adopt_orphans() -> None:
    """On Linux, a descendant that leaves the job's process group still comes back to its keeper."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def _children() -> set[int]:
    with contextlib.suppress(OSError), open(f"/proc/self/task/{os.getpid()}/children") as listing:
        return set(map(int, listing.read().split()))
    return set()


def _reap(codes: dict[int, int]) -> bool:
    """Notes the exit codes of the children that have ended. Returns whether any is left."""
    try:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            codes[ended[0]] = os.waitstatus_to_exitcode(ended[1])
    except ChildProcessError:
        return False
    return True


def _signal(targets: set[int], number: int) -> None:
    for target in targets:
        with contextlib.suppress(OSError):
            os.kill(target, number)


def _wait(job: int, line: socket.socket, codes: dict[int, int]) -> None:
    """Returns when the job has ended, the line has closed, or the keeper itself gets SIGTERM."""
    signals, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake)
    for number in signal.SIGCHLD, signal.SIGTERM:
        signal.signal(number, lambda *_: None)
    while _reap(codes) and job not in codes:
        ready, _, _ = select.select([line.fileno(), signals], [], [])
        if line.fileno() in ready or signal.SIGTERM in os.read(signals, 256):
            return


def _end_descendants(job: int, codes: dict[int, int]) -> None:
    started, warned = time.monotonic(), {job}
    _signal({-job}, signal.SIGTERM)
    while _reap(codes) and (waited := time.monotonic() - started) < GIVE_UP:
        children = _children()
        _signal({pid for pid in children - warned if os.getpgid(pid) != job}, signal.SIGTERM)
        warned |= children
        if waited > GRACE:
            _signal(children | {-job}, signal.SIGKILL)
        time.sleep(_POLL)
    _signal({-job}, signal.SIGKILL)


def _remove(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if os.path.isdir(folder):  # the program has made a part of it read-only
        with contextlib.suppress(OSError):
            os.chmod(folder, 0o700)
            for parent, names, _ in os.walk(folder):
                for path in (os.path.join(parent, name) for name in names):
                    if not os.path.islink(path):
                        os.chmod(path, 0o700)
        shutil.rmtree(folder, ignore_errors=True)


def _tell(line: socket.socket, number: int) -> None:
    with contextlib.suppress(OSError):
        line.sendall(str(number).encode().ljust(MESSAGE_BYTES))


def _keep(files: list[int], work: Callable[[int], None] | None) -> None:
    """Runs one job. It returns only in a worker, whose interpreter then ends in the usual way."""
    for file in files:
        os.set_inheritable(file, False)
    line, (output, errors, *channel) = socket.socket(fileno=files[0]), files[1:]
    with line.makefile("rb") as request:
        argv, directory, folder = marshal.load(request)
    for file, standard in (output, 1), (errors, 2):
        os.dup2(file, standard)
        os.close(file)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _adopt_orphans()
    job, codes = 0, {0: _NOT_STARTED}
    try:
        os.chdir(directory)
        if folder:
            os.mkdir(folder, 0o700)
        if work is None:
            ignored_by_python = signal.SIGPIPE, signal.SIGXFSZ
            job = os.posix_spawnp(
                argv[0], argv, os.environ, setpgroup=0, setsigdef=ignored_by_python
            )
        else:
            job = os.fork()
    except OSError as error:
        print(error, file=sys.stderr, flush=True)
    else:
        if work is not None and job == 0:
            os.setpgid(0, 0)
            line.close()
            return work(*channel)
    for file in channel:
        os.close(file)
    _tell(line, job)
    if job:
        _wait(job, line, codes)
        _end_descendants(job, codes)
    if folder:
        _remove(folder)
    _tell(line, codes.get(job, -signal.SIGKILL))
    os._exit(0)


def main(control: str, modules: str = "", *path: str) -> None:
    """With `modules`, a job is a fork that calls the first one's `work`. Without, a program."""
    sys.path[:] = path or sys.path
    ready = [importlib.import_module(name) for name in modules.split()]
    work = ready[0].work if ready else None
    os.dup2(1, 2)  # from here on it holds no pipe of the caller's open
    gc.freeze()  # so that forks go on sharing its memory
    _keep(_requests(socket.socket(fileno=int(control))), work)


if __name__ == "__main__":
    main(*sys.argv[1:])
