"""How busy the workers are on a real clock, and what starting and feeding them costs.

The objective sleeps, so two cores can stand for many. Its durations vary by 30 %, and one in fifty
takes ten times as long. The busy share is the time asleep over workers x the run's wall time, the
start and the wait for the last straggler included.

    python bench/workers.py                # everything
    python bench/workers.py busy --on threads dask
"""

import argparse
import contextlib
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.optimize  # noqa: F401 (so that the first row does not pay for the import)

import fastevo

DIM = 10
BOX = [(-5, 5)] * DIM
CENTRE = np.random.default_rng(0).uniform(-4, 4, DIM)
PLACES = ["threads", "processes", "dask"]


def sleeper(x, typical, log):
    draws, started = np.random.default_rng(), time.perf_counter()
    time.sleep(typical * draws.lognormal(0, 0.3) * (10 if draws.random() < 0.02 else 1))
    with open(log, "a") as file:
        file.write(f"{time.perf_counter() - started}\n")
    z = x - CENTRE
    return float((z**2 + 10 * (1 - np.cos(2 * np.pi * z))).sum())


@contextlib.contextmanager
def workers_on(place, count):
    if place == "processes":
        yield count
    elif place == "threads":
        with ThreadPoolExecutor(count) as threads:
            yield threads
    else:
        from distributed import Client, LocalCluster

        local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
        local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=2, threads_per_worker=count // 2, **local) as cluster,
            Client(cluster) as client,
        ):
            busy_share(client, count, 0.0, count, method="ircga")  # each worker imports fastevo
            yield client


def busy_share(workers, count, typical, evaluations, **options):
    """The share, and the calling thread's CPU seconds an evaluation."""
    with tempfile.NamedTemporaryFile() as log:
        options |= {"workers": workers, "max_evals": evaluations, "progress": False, "rng": 1}
        wall, cpu = time.perf_counter(), time.thread_time()
        fastevo.minimize(sleeper, BOX, args=(typical, log.name), **options)
        wall, cpu = time.perf_counter() - wall, time.thread_time() - cpu
        asleep = np.loadtxt(log.name).sum()
    return asleep / (count * wall), cpu / evaluations


def busy(options):
    print(f"| 16 workers, {options.seconds} s an evaluation | method | by default | asynchronous |")
    print("| --- | --- | --- | --- |")
    for place in options.on:
        with workers_on(place, 16) as workers:
            for method in options.methods:
                shared = workers, 16, options.seconds
                stepped, _ = busy_share(*shared, 200, method=method)
                free, _ = busy_share(*shared, 2000, method=method, asynchronous=True)
                print(f"| {place} | {method} | {stepped:.0%} | {free:.0%} |", flush=True)


def many(options):
    print("| 1,000 threads, 2 s an evaluation | the caller's CPU time an evaluation |")
    print("| --- | --- |")
    with workers_on("threads", 1000) as workers:
        for method in options.methods:
            _, cpu = busy_share(workers, 1000, 2.0, 10_000, method=method, asynchronous=True)
            print(f"| {method} | {cpu * 1e3:.2f} ms |", flush=True)


def start(options):
    def seconds(fun, **keywords):
        started = time.perf_counter()
        fastevo.minimize(fun, BOX, "ircga", polish=False, progress=False, **keywords)
        return time.perf_counter() - started

    def median(fun, **keywords):
        return np.median([seconds(fun, **keywords) for _ in range(5)])

    seconds(sum, max_evals=4)
    first = seconds(sum, workers=2, max_evals=4)
    rows = {
        "a whole run of 4 evaluations on 2 processes, the first time": first,
        "the same, later": median(sum, workers=2, max_evals=4),
        "an evaluation under `timeout`": median(sum, timeout=9, max_evals=2000) / 2000,
        "an evaluation of a `Command`": median(fastevo.Command(["echo", "1"]), max_evals=100) / 100,
    }
    print("| what | wall time |\n| --- | --- |")
    for what, taken in rows.items():
        print(f"| {what} | {taken * 1e3:,.1f} ms |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, busy, many)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--on", nargs="+", choices=PLACES, default=PLACES)
    parser.add_argument("--methods", nargs="+", default=["auto", "ircga"])
    parser.add_argument("--seconds", type=float, default=0.2, help="of an evaluation, for busy")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of idle workers, which are the point
    for name in options.parts:
        parts[name](options)
        print()
