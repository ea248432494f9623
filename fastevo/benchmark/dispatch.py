"""Hands runs to workers, and gives back their rows as they end."""

import pickle
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from functools import cached_property
from typing import Any, NamedTuple

from fastevo._threads import one_thread, one_thread_for_good
from fastevo.benchmark.rows import Row
from fastevo.benchmark.trial import Trial
from fastevo.evaluation.failures import WorkerDiedError
from fastevo.evaluation.workers import pools

_WORTH_A_TASK = 0.05  # seconds: quicker runs travel together
_PATIENCE = 0.25  # seconds between looks at the progress bar and at Ctrl-C
_DIED = "the worker died: the objective crashed it, or the system killed it for its memory"


class Parcel:
    """A trial that is pickled only if it leaves the process, once, and lambdas and all."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self.seconds = _WORTH_A_TASK  # what a run takes, lately

    @cached_property
    def packed(self) -> bytes:
        import cloudpickle

        try:
            return cloudpickle.dumps(self.trial)
        except Exception as error:
            raise TypeError(
                f"problem {self.trial.blank.problem!r} cannot be sent to another process "
                f"({error}). Use workers=1, or a concurrent.futures.ThreadPoolExecutor"
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self.packed,)


class Job(NamedTuple):
    parcel: Parcel
    seeds: Sequence[int]
    last_try: bool = False


def _work(parcel: Parcel | bytes, seeds: Sequence[int]) -> list[Row]:
    trial = pickle.loads(parcel) if isinstance(parcel, bytes) else parcel.trial
    return [trial.run(seed) for seed in seeds]


def dispatch(
    work: Sequence[tuple[Trial, Sequence[int]]], workers: int | Executor
) -> Generator[list[Row], None, None]:
    """Yields rows as they come, and an empty list now and then while there are none."""
    jobs = deque(Job(Parcel(trial), seeds) for trial, seeds in work if seeds)
    if not isinstance(workers, int):
        try:
            yield from _share(jobs, workers)
        except BrokenExecutor as error:
            raise BrokenExecutor(
                "a worker died and broke the executor. The rows so far are safe: resume with a new "
                "one, or with workers=N, which turns a crash into a failed row"
            ) from error
    elif workers == 1:
        yield from _in_this_process(jobs)
    else:
        yield from _in_processes(jobs, workers)


def _in_this_process(jobs: deque[Job]) -> Iterator[list[Row]]:
    with one_thread():
        for parcel, seeds, _ in jobs:
            for seed in seeds:
                yield [parcel.trial.run(seed)]


def _in_processes(jobs: deque[Job], count: int) -> Iterator[list[Row]]:
    from fastevo.evaluation.workers.process_pool import ProcessPool

    for job in jobs:
        job.parcel.packed  # noqa: B018 (what cannot be sent is refused before the first run)
    if count := min(count, sum(len(job.seeds) for job in jobs)):
        modules = __name__, "scipy.optimize", "threadpoolctl"
        with ProcessPool(count, one_thread_for_good, modules=modules) as pool:
            yield from _share(jobs, pool)


def _share(jobs: deque[Job], executor: Executor) -> Iterator[list[Row]]:
    """Works through `jobs`. If the executor breaks, the rows that it has made still come."""
    flying: dict[Future[list[Row]], Job] = {}
    room, broken = 2 * pools.capacity(executor), None
    try:
        while flying or (jobs and not broken):
            try:
                while jobs and not broken and len(flying) < room:
                    job = _next_chunk(jobs, room)
                    flying[executor.submit(_work, job.parcel, job.seeds)] = job
                done, _ = wait(flying, _PATIENCE, FIRST_COMPLETED)
                if not done:
                    room = 2 * pools.capacity(executor)  # a cluster may grow
                    yield []
                for future in done:
                    yield _receive(future, flying.pop(future), jobs)
            except BrokenExecutor as error:
                broken = error
    finally:
        for future in flying:
            future.cancel()
    if broken:
        raise broken


def _next_chunk(jobs: deque[Job], room: int) -> Job:
    parcel, seeds, last_try = jobs.popleft()
    size = max(1, min(int(_WORTH_A_TASK / (parcel.seconds + 1e-6)), len(seeds) // room))
    if seeds[size:]:
        jobs.appendleft(Job(parcel, seeds[size:]))
    return Job(parcel, seeds[:size], last_try)


def _receive(future: "Future[list[Row]]", job: Job, jobs: deque[Job]) -> list[Row]:
    """A run that is lost with its worker is made once more, alone."""
    parcel, seeds, last_try = job
    try:
        rows = future.result()
    except CancelledError as error:
        raise RuntimeError("workers: the executor cancelled a run") from error
    except Exception as error:
        # Dask tries a task on several workers, and says this when it has killed them all.
        by_dask = type(error).__name__ == "KilledWorker"
        if not (by_dask or isinstance(error, WorkerDiedError)):
            raise
        if last_try or (by_dask and len(seeds) == 1):
            return [parcel.trial.failure(seeds[0], _DIED)]
        jobs.extend(Job(parcel, [seed], last_try=True) for seed in seeds)
        return []
    parcel.seconds = max(row.seconds or 0.0 for row in rows)
    return rows
