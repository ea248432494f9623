"""The limit of one BLAS thread, for a campaign's runs and for the algebra of a model.

In a campaign each core has a run of its own, and the rounding of BLAS's sums depends on the number
of threads. A model's small matrices are many times slower on several threads.
"""

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any

from fastevo._process_state import Shared


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (the limit reaches only a BLAS that is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _limit(api: str) -> Any:
    return _libraries().select(user_api=api).limit(limits=1)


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


ONE_BLAS_THREAD = Shared(_blas_limited)
"""A search must not yield inside it, or the objective would run under the limit."""


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """BLAS has one limit for the process, and OpenMP one for each thread."""
    _libraries.cache_clear()  # the objective may have loaded more
    with ONE_BLAS_THREAD, _limit("openmp"):
        yield


def one_thread_for_good() -> None:
    """For a worker process. The environment reaches the libraries that it loads later."""
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    _libraries.cache_clear()
    _limit("blas")
    _limit("openmp")
