"""Reading `workers`, and asking an executor how large it is."""

import sys
from concurrent.futures import Executor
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
    from loky import cpu_count  # which knows the limits of a container

    return cpu_count()


def dask_client(executor: Executor) -> Any:
    """The client behind a Dask executor; `None` for any other."""
    kind = getattr(sys.modules.get("distributed.cfexecutor"), "ClientExecutor", ())
    return vars(executor)["_client"] if isinstance(executor, kind) else None


def capacity(executor: Executor) -> int:
    """How many tasks an executor runs at once, or a guess."""
    return count_workers(executor) or _UNKNOWN_CAPACITY


def count_workers(executor: Executor) -> int | None:
    if (client := dask_client(executor)) is not None:
        return max(1, sum(client.nthreads().values()))
    return getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
