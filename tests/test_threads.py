import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401 (loads its BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from fastevo import benchmark


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def in_a_thread_that_ends(action, *args):
    """While the thread that has set OpenBLAS's limit lives, threadpoolctl ignores the others."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(action, *args).result()


@pytest.fixture
def two_blas_threads():
    limit = in_a_thread_that_ends(threadpool_limits, 2, "blas")
    yield blas_threads()
    in_a_thread_that_ends(limit.restore_original_limits)


def test_overlapping_campaigns_hold_the_limit_until_the_last_ends(two_blas_threads):
    first_began, second_began, seen = threading.Event(), threading.Event(), []

    def campaign(fun):
        case = benchmark.Case(fun, [(0, 1)], name="case")
        return benchmark.run("ircga", case, seeds=1, max_evals=1, workers=1)

    def early(x):
        first_began.set()
        return float(second_began.wait(60))

    def late(x):
        second_began.set()
        first.result(60)
        seen.append(blas_threads())
        return 0.0

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(campaign, early)
        first_began.wait(60)
        campaign(late)
    assert all(count == 1 for count in seen[0])
    assert blas_threads() == two_blas_threads
