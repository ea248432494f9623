"""`fastevo show`."""

import argparse
import contextlib
import csv
import math
import os
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from fastevo.cli.output import Exit, complain, show, show_json

if TYPE_CHECKING:
    from fastevo.run.checkpoint import Evaluations

_STAGES = 5  # of the best value so far
_CAUSES = 5


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkpoint", metavar="CHECKPOINT", help="its run may still be going")
    parser.add_argument("--csv", metavar="FILE", help="save every evaluation; - is standard output")
    parser.epilog = """\
examples:
  fastevo show run.sqlite
  fastevo show run.sqlite --csv evaluations.csv"""


def run(options: argparse.Namespace) -> Exit:
    from fastevo.run.checkpoint import evaluations_of, lock
    from fastevo.run.checkpoint.journal import Journal
    from fastevo.run.checkpoint.resuming import best_before

    # The run's next commit waits while this is open.
    with contextlib.closing(Journal(options.checkpoint, write=False)) as journal:
        stored = evaluations_of(journal)
        best = best_before(journal, math.inf, 1) if len(stored.x) else None
    header, table = journal.header, stored.columns()
    facts = {
        "running": lock.is_held(journal.path),
        "method": header["method"],
        "nfev": len(stored.x),
        "max_evals": header["stages"][-1]["rules"].get("max_evals"),
        "seconds": journal.seconds,
        "nfail": len(stored.failures),
        "failures": Counter(text.strip().rpartition("\n")[2] for text in stored.failures.values()),
        "first_failure": stored.failures[min(stored.failures)] if stored.failures else None,
    } | _best(stored, table, header, best)

    if options.csv == "-":
        _write_csv(table, sys.stdout)
        return Exit.SUCCESS
    if options.csv is not None:
        if os.path.exists(options.csv) and journal.path.samefile(options.csv):
            raise ValueError(f"--csv {options.csv} is the checkpoint itself: name another file")
        with open(
            options.csv, "w", encoding="utf-8", errors="backslashreplace", newline=""
        ) as file:
            _write_csv(table, file)
        complain(f"the evaluations are in {options.csv}")
    if options.json:
        show_json(facts)
    else:
        show("\n".join(_describe(facts, header)))
    return Exit.SUCCESS


def _best(
    stored: "Evaluations", table: dict[str, np.ndarray], header: dict[str, Any], best: Any
) -> dict[str, Any]:
    """The best evaluation, and the best feasible value at some stages of the run."""
    if best is None or math.isnan(best.outcome.values[0]):
        return dict.fromkeys(["x", "params", "fun", "maxcv"]) | {"progress": []}
    x, sign = best.points[0], -1 if header["maximize"] else 1
    row = (stored.x == x).all(axis=1).argmax()
    named = "name" in (header.get("variables") or [{}])[0]
    params = {name: table[name][row : row + 1].item() for name in list(table)[: len(x)]}

    def excess(constraints: np.ndarray) -> np.ndarray:
        equal = np.arange(constraints.shape[1])[::-1] < best.outcome.equalities
        missed = np.where(np.abs(constraints) <= header["equality_tol"], 0, np.abs(constraints))
        return np.where(equal, missed, constraints).max(axis=1, initial=0)

    feasible = np.where(excess(stored.constraints) == 0, sign * stored.fun, np.nan)
    so_far = sign * np.fmin.accumulate(feasible)
    counts = sorted({math.ceil(len(so_far) * (k + 1) / _STAGES) for k in range(_STAGES)})
    limits = best.outcome.constraints
    return {
        "x": x,
        "params": params if named else None,
        "fun": best.outcome.values.item(),
        "maxcv": 0.0 if limits is None else excess(limits).item(),
        "progress": [(n, so_far.item(n - 1)) for n in counts if not np.isnan(so_far[n - 1])],
    }


def _describe(facts: dict[str, Any], header: dict[str, Any]) -> Iterator[str]:
    from fastevo.benchmark.layout import printable

    def entry(label: str, *lines: str) -> str:
        return f"{label:>11}: " + ("\n" + " " * 13).join(map(printable, lines))

    nfev, budget = facts["nfev"], facts["max_evals"]
    state = "finished" if budget and nfev >= budget else "not running"
    goal = "maximise" if header["maximize"] else "minimise"
    yield entry("run", f"{'running' if facts['running'] else state} ({facts['method']}, {goal})")
    spent = f"{nfev:,} of {budget:,}" if budget else f"{nfev:,}"
    yield entry("evaluations", f"{spent}, in {timedelta(seconds=round(facts['seconds']))}")
    if facts["fun"] is None:
        yield entry("best", "no evaluation has given a value")
    else:
        remark = f" (infeasible by {facts['maxcv']:.3g})" if facts["maxcv"] else ""
        remark += " (one noisy draw, so better than is true)" if header.get("noisy") else ""
        yield entry("best", f"{facts['fun']!r}{remark}")
        named = [f"{name} = {value}" for name, value in (facts["params"] or {}).items()]
        yield entry("at", *named or [str(facts["x"].tolist())])
    if facts["progress"]:
        yield entry("progress", *(f"{fun:.8g} after {n:,}" for n, fun in facts["progress"]))
    causes = facts["failures"].most_common(_CAUSES)
    yield entry("failed", f"{facts['nfail']:,}", *(f"{n:,} with {cause}" for cause, n in causes))
    if first := facts["first_failure"]:
        lines = "\n".join(map(printable, first.splitlines()))
        yield f"\nThe first failure:\n{textwrap.indent(lines, '  ')}"


def _write_csv(table: dict[str, np.ndarray], file: TextIO) -> None:
    """Numbers are written in full. Text that a spreadsheet would run or convert is marked."""
    from fastevo.benchmark.rows import text_cell

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return text_cell(value)
        return "" if value != value else str(value)

    writer = csv.writer(file)
    writer.writerow(map(cell, table))
    writer.writerows(zip(*(map(cell, column.tolist()) for column in table.values()), strict=True))
