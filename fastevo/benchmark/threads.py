"""The limit of one BLAS thread and one OpenMP thread, under which a campaign makes its runs.

Each core has a run of its own, and the rounding of BLAS's sums depends on the number of threads.
"""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from fastevo.evaluation.process_state import Shared


def _limit(api: str) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api=api).limit(limits=1)


@contextlib.contextmanager
def _blas_limited() -> Iterator[None]:
    """It may end in another thread than it began in.

    threadpoolctl lets one thread own OpenBLAS's limit, until that thread leaves a `with` block of
    any limit. So each change is made inside such a block, and no thread remains the owner.
    """
    with _limit("openmp"):
        limit = _limit("blas")
    try:
        yield
    finally:
        with _limit("openmp"):
            limit.restore_original_limits()


_BLAS = Shared(_blas_limited)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """BLAS has one limit for the process, and OpenMP one for each thread."""
    import scipy.linalg  # noqa: F401 (the limit reaches only a BLAS that is loaded)

    with _BLAS, _limit("openmp"):
        yield


def one_thread_for_good() -> None:
    """For a worker process. The environment reaches the libraries that it loads later."""
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    _limit("blas")
    _limit("openmp")
