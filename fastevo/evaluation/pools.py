"""Where work runs: our own threads or processes, or the user's executor."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from fastevo._checks import check_whole

_UNKNOWN_CAPACITY = 32


def read_workers(workers: Any) -> int | Executor:
    """Checks the `workers` argument. A Dask client stands for its executor."""
    if hasattr(workers, "get_executor"):
        return workers.get_executor(pure=False)
    if hasattr(workers, "submit"):
        return workers
    try:
        if workers != -1:
            return check_whole("workers", workers, 1, 4096)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "workers must be a number from 1 to 4096, -1 for every core, or a "
            f"concurrent.futures.Executor, not {workers!r}"
        ) from None
    from loky import cpu_count

    return cpu_count()


def dask_client(executor: Executor) -> Any:
    """The client behind a Dask executor; `None` for any other."""
    kind = getattr(sys.modules.get("distributed.cfexecutor"), "ClientExecutor", ())
    return vars(executor)["_client"] if isinstance(executor, kind) else None


def capacity(executor: Executor) -> int:
    """How many tasks an executor runs at once, as far as it tells."""
    if (client := dask_client(executor)) is not None:
        return max(1, sum(client.nthreads().values()))
    return getattr(executor, "_max_workers", None) or _UNKNOWN_CAPACITY


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _start_worker(parent: int, *prepare: Any) -> None:
    # Ctrl-C reaches every process of a terminal, and the parent decides. Ignoring the signal
    # outright would be inherited by the programs that an objective starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_watch, args=(parent,), daemon=True).start()
    if prepare:
        prepare[0](*prepare[1:])


def process_pool(count: int, *prepare: Any, fork: bool = False) -> Executor:
    """Processes that take lambdas and closures, and that end if their parent is killed.

    `prepare` is a function and its arguments, which each process calls first.
    """
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        count,
        context=multiprocessing.get_context("fork") if fork else None,
        initializer=_start_worker,
        initargs=(os.getpid(), *prepare),
    )


def end_pool(pool: Any, kill: bool) -> None:
    """Ends a pool of our own and waits for it. With `kill`, processes do not finish their task."""
    if isinstance(pool, ThreadPoolExecutor):
        pool.shutdown(cancel_futures=True)
    else:
        pool.shutdown(kill_workers=kill)
