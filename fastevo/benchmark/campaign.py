"""A campaign: every method on every problem with every seed, resumed from its table."""

import contextlib
import json
import os
import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal

from fastevo._checks import check_flag, check_real, check_whole, suggests_keywords
from fastevo.benchmark import plan
from fastevo.benchmark.dispatch import dispatch
from fastevo.benchmark.rows import Row, TableError
from fastevo.benchmark.table import Table
from fastevo.benchmark.trial import Conditions, Trial
from fastevo.benchmark.writing import TableFile
from fastevo.evaluation.workers.pools import read_workers
from fastevo.run.arguments import Rules
from fastevo.run.progress import Bar

if TYPE_CHECKING:
    from concurrent.futures import Executor


@suggests_keywords
def run(
    methods: Any,
    problems: Any,
    *,
    dims: int | Iterable[int] | None = None,
    seeds: int | Iterable[int] = 25,
    output: str | os.PathLike[str] | None = None,
    max_evals: int | None = None,
    evals_per_dim: int | None = None,
    max_generations: int | None = None,
    max_time: float | None = None,
    tol: float = 1e-8,
    stop_at_target: bool = False,
    polish: bool = True,
    equality_tol: float = 1e-6,
    on_error: Literal["raise", "worst"] = "raise",
    workers: "int | Executor" = -1,
    progress: bool | None = None,
) -> Table:
    """Minimises each problem with each method, once a seed, and returns a row a run.

    >>> table = run("ircga", ["sphere", "shubert"], dims=[2, 3], seeds=2, max_evals=99, workers=1)
    >>> [(each.problem, each.dim, each.runs) for each in table.summary()]
    [('shubert', 2, 2), ('sphere', 2, 2), ('sphere', 3, 2)]

    Args:
        methods: A method's name or settings, a list of them, or a dict of them by your own names.
        problems: A catalogue name, a catalogue problem or a `Case`; a list of them; or a dict.
        dims: The numbers of variables, for the problems that can have any number.
        seeds: How many, from 0 up, or which. A run's `rng` is its seed.
        output: A CSV file that gets each row as its run ends. The runs that it already has are not
            made again, so the same call resumes a campaign, and a larger one adds to it.
        evals_per_dim: In place of `max_evals`, a budget that grows with the number of variables.
        tol: A run succeeds when it reaches its target, the problem's optimum plus this.
        stop_at_target: Whether it then ends.
        workers: How many processes make runs (-1: every core), or an `Executor`.

    The other arguments are those of `minimize`. A run that raises an exception, or that kills its
    worker, becomes a row with that reason.

    Raises:
        TableError: `output` is no such table, is in use, or has these runs under other settings.
    """
    if evals_per_dim is not None:
        evals_per_dim = check_whole("evals_per_dim", evals_per_dim, 1)
        if max_evals is not None:
            raise ValueError("max_evals and evals_per_dim both set the budget: leave one out")
    if not isinstance(output, str | os.PathLike | None):
        raise TypeError(f"output must be the path of a CSV file, not {output!r}")
    conditions = Conditions(
        Rules(max_evals, max_generations, max_time),
        evals_per_dim,
        check_real("tol", tol, 0),
        check_flag("stop_at_target", stop_at_target),
        polish,
        equality_tol,
        on_error,
    )
    named, seeds, workers = (
        plan.read_methods(methods),
        plan.read_seeds(seeds),
        read_workers(workers),
    )
    trials = [
        Trial(label, settings, case, conditions)
        for case in plan.read_problems(problems, dims)
        for label, settings in named.items()
    ]
    bar = Bar(progress, "benchmark")
    with contextlib.ExitStack() as stack:
        stack.callback(bar.close)
        file = stack.enter_context(contextlib.closing(TableFile(output))) if output else None
        return Table(_complete(trials, seeds, file, workers, bar))


def _complete(
    trials: Sequence[Trial],
    seeds: Sequence[int],
    file: TableFile | None,
    workers: "int | Executor",
    bar: Bar,
) -> list[Row]:
    rows = _stored(file, trials, seeds) if file else []
    keys, before, total = {row.key for row in rows}, len(rows), len(trials) * len(seeds)
    work = [(t, [seed for seed in seeds if (*t.blank.key[:3], seed) not in keys]) for t in trials]
    failed = sum(row.stop == "failed" for row in rows)
    with contextlib.closing(dispatch(work, workers)) as arrivals:
        for fresh in arrivals:
            if file and fresh:
                file.add(fresh)
            rows += fresh
            failed += sum(row.stop == "failed" for row in fresh)
            if time.monotonic() >= bar.due or (bar.visible and len(rows) == total):
                text = f"{len(rows):,} of {total:,} runs" + (f", {failed} failed" if failed else "")
                bar.update((len(rows) - before) / (total - before), text)
    return rows


def _stored(file: TableFile, trials: Sequence[Trial], seeds: Sequence[int]) -> list[Row]:
    """The file's rows that belong to this campaign. Their namesakes must mean the same runs."""
    blanks = {trial.blank.key[:3]: trial.blank for trial in trials}
    rows = [row for row in file.rows if row.key[:3] in blanks]
    for row in rows:
        blank = blanks[row.key[:3]]
        for stored, asked in (row.settings, blank.settings), (row.setup, blank.setup):
            if stored != asked and (difference := _difference(stored, asked)):
                raise TableError(
                    f"{file.name} has runs of {row.method!r} on {row.problem!r} with {difference}. "
                    "Use another file, or another name for the method or problem."
                )
    wanted = set(seeds)
    return [row for row in rows if row.seed in wanted]


RETUNED = (
    ("immune", "clones", 16, 13),
    ("immune", "generations", 300, 301),
    ("ircga", "generations", 1000, 1001),
    ("mgep-fc", "generations", 1000, 1001),
    ("niche-ga", "generations", 500, 501),
)
"""Defaults and `.paper()` settings of earlier releases, and today's. Their tables still resume."""


def _difference(stored: str, asked: str) -> str | None:
    try:
        old, new = dict(json.loads(stored)), json.loads(asked)
    except (TypeError, ValueError):
        return f"a settings or setup cell that is not JSON, {stored[:60]!r}"
    for method, name, before, now in RETUNED:
        if (old.get("method"), old.get(name), new.get(name)) == (method, before, now):
            old[name] = now
    changed = (name for name in new | old if old.get(name) != new.get(name))
    return next((f"{n}={old.get(n)}, where this campaign has {new.get(n)}" for n in changed), None)
