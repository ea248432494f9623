"""Small matrices are many times slower on several BLAS threads, above all on a busy machine."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401 (the limit reaches only a BLAS that is loaded)
from threadpoolctl import ThreadpoolController

_LOCK = threading.RLock()  # the limit is the whole process's
_controller = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Never yield points inside it, or the objective would run under the limit."""
    with _LOCK, _controller().limit(limits=1, user_api="blas"):
        yield
