"""Hands runs to workers, and gives back their rows as they end."""

import multiprocessing
import pickle
import sys
import threading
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

from fastevo.benchmark import threads
from fastevo.benchmark.rows import Row
from fastevo.benchmark.trial import Trial
from fastevo.evaluation import pools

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


def _work(parcel: Parcel | bytes, seeds: Sequence[int]) -> list[Row]:
    trial = pickle.loads(parcel) if isinstance(parcel, bytes) else parcel.trial
    return [trial.run(seed) for seed in seeds]


def dispatch(
    work: Sequence[tuple[Trial, Sequence[int]]], workers: int | Executor
) -> Generator[list[Row], None, None]:
    """Yields rows as they come, and an empty list now and then while there are none."""
    jobs = deque(Job(Parcel(trial), seeds) for trial, seeds in work if seeds)
    if not isinstance(workers, int):
        lost = yield from _share(jobs, workers)
        if lost:
            raise BrokenExecutor(
                "a worker died and broke the executor. The rows so far are safe: resume with a new "
                "one, or with workers=N, which turns a crash into a failed row"
            )
    elif workers == 1:
        yield from _in_this_process(jobs)
    else:
        yield from _in_processes(jobs, workers)


def _in_this_process(jobs: deque[Job]) -> Iterator[list[Row]]:
    with threads.one_thread():
        for parcel, seeds in jobs:
            for seed in seeds:
                yield [parcel.trial.run(seed)]


def _in_processes(jobs: deque[Job], count: int) -> Iterator[list[Row]]:
    """When a worker dies, each run that was lost with it runs again alone, to find the cause."""
    for job in jobs:
        job.parcel.packed  # noqa: B018 (what cannot be sent is refused before the first run)
    trials = [job.parcel.trial for job in jobs]
    suspects: deque[Job] = deque()
    while jobs or suspects:
        size = 1 if suspects else min(count, sum(len(job.seeds) for job in jobs))
        pool = _start_pool(size, trials)
        try:
            if not suspects:
                lost = yield from _share(jobs, pool)
                suspects += (Job(parcel, [seed]) for parcel, seeds in lost for seed in seeds)
                continue
            pool.submit(int).result()  # a pool that cannot start is no run's fault
            while suspects:
                parcel, (seed,) = job = suspects.popleft()
                if (yield from _share(deque([job]), pool)):
                    yield [parcel.trial.failure(seed, _DIED)]
                    break
        finally:
            pools.end_pool(pool, kill=True)


def _start_pool(count: int, trials: Sequence[Trial]) -> Executor:
    """A fresh process spends a second on imports, and a fork none.

    A fork may hang if it inherits other threads, or a user's OpenMP or GPU library.
    """
    alone = threading.active_count() == 1 and multiprocessing.parent_process() is None
    fork = sys.platform == "linux" and alone and all(trial.built_in for trial in trials)
    if fork:
        for trial in trials:
            trial.warm_up()
    return pools.process_pool(count, threads.one_thread_for_good, fork=fork)


def _share(jobs: deque[Job], executor: Executor) -> Generator[list[Row], None, list[Job]]:
    """Works through `jobs`. If the executor breaks, returns those that it took and lost."""
    flying: dict[Future[list[Row]], Job] = {}
    lost: list[Job] = []
    room = 2 * pools.capacity(executor)
    try:
        while flying or (jobs and not lost):
            while jobs and not lost and len(flying) < room:
                job = _next_chunk(jobs, room)
                try:
                    flying[executor.submit(_work, *job)] = job
                except BrokenExecutor:
                    lost.append(job)
            done, _ = wait(flying, _PATIENCE, FIRST_COMPLETED)
            if not done:
                room = 2 * pools.capacity(executor)  # a cluster may grow
                yield []
            for future in done:
                yield _receive(future, flying.pop(future), jobs, lost)
    finally:
        for future in flying:
            future.cancel()
    return lost


def _next_chunk(jobs: deque[Job], room: int) -> Job:
    parcel, seeds = jobs.popleft()
    size = max(1, min(int(_WORTH_A_TASK / (parcel.seconds + 1e-6)), len(seeds) // room))
    if seeds[size:]:
        jobs.appendleft(Job(parcel, seeds[size:]))
    return Job(parcel, seeds[:size])


def _receive(future: "Future[list[Row]]", job: Job, jobs: deque[Job], lost: list[Job]) -> list[Row]:
    parcel, seeds = job
    try:
        rows = future.result()
    except BrokenExecutor:
        lost.append(job)
        return []
    except CancelledError as error:
        raise RuntimeError("workers: the executor cancelled a run") from error
    except Exception as error:
        # Dask tries a task on several workers, and says this when it has killed them all.
        if type(error).__name__ != "KilledWorker":
            raise
        if len(seeds) == 1:
            return [parcel.trial.failure(seeds[0], _DIED)]
        jobs.extend(Job(parcel, [seed]) for seed in seeds)
        return []
    parcel.seconds = max(row.seconds or 0.0 for row in rows)
    return rows
