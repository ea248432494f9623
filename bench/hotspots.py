"""Where each method spends its time in the whole runs of `speed.py`, as a Markdown table.

It samples this process with Linux's `perf`, and adds up the samples by compiled module.

    python bench/hotspots.py --dim 30
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from speed_contests import run
from threadpoolctl import threadpool_limits

import fastevo
from fastevo.algorithms.registry import METHODS

KERNELS = {
    path.name.partition(".")[0] for path in Path(fastevo._core.__file__).parent.rglob("*.so")
}


def sample(method: str, problem: fastevo.problems.Problem, seconds: float) -> Counter[str]:
    """The percentage of the samples that fell in each module."""
    run(method, problem)  # the imports
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "perf.data")
        record = ["perf", "record", "-q", "-e", "cpu-clock", "-p", str(os.getpid()), "-o", data]
        with subprocess.Popen(record) as perf:
            end = time.process_time() + seconds
            while time.process_time() < end:
                run(method, problem)
            perf.send_signal(signal.SIGINT)
        report = ["perf", "report", "-q", "--stdio", "--sort", "dso", "-i", data]
        text = subprocess.check_output(report, text=True)
    shares: Counter[str] = Counter()
    for share, module in re.findall(r"([\d.]+)%\s+([^.\s]+)", text):
        shares["python" if "python" in module else module] += float(share)
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--dim", type=int, default=30, help="default: 30")
    parser.add_argument("--seconds", type=float, default=2, help="for each method (default: 2)")
    options = parser.parse_args()
    if not shutil.which("perf"):
        parser.error("perf is not installed")

    problem = fastevo.problems.get("rastrigin", options.dim)
    print("| method | interpreter | NumPy | objective | other kernels | the largest of those |")
    print("| --- " * 6 + "|")
    for method in options.methods:
        with threadpool_limits(1):
            shares = sample(method, problem, options.seconds)
        kernels = Counter({name: shares[name] for name in KERNELS - {"problem_values"}})
        parts = (
            shares["python"],
            shares["_multiarray_umath"],
            shares["problem_values"],
            kernels.total(),
        )
        largest = ", ".join(f"`{name}` {share:.0f} %" for name, share in kernels.most_common(3))
        print(f"| {method} | {' | '.join(f'{part:.0f} %' for part in parts)} | {largest} |")


if __name__ == "__main__":
    main()
