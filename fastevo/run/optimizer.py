"""The ask/tell form of a run."""

import math
import os
import pickle
import time
import weakref
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from fastevo._checks import suggests_keywords
from fastevo._typing import Floats
from fastevo.evaluation.constraints import StandardForm, read_constraints
from fastevo.evaluation.evaluator import ConstraintValues
from fastevo.evaluation.outcome import Outcome
from fastevo.evaluation.return_values import as_rows, as_values
from fastevo.run.arguments import Rules, read_setup
from fastevo.run.result import Result, Stop
from fastevo.run.summary import summarise
from fastevo.run.transcript import Transcript
from fastevo.search.settings import Settings

if TYPE_CHECKING:
    from fastevo.run.checkpoint.recording import Recording


class Optimizer:
    """A run whose points you evaluate yourself.

    >>> optimizer = Optimizer([(-5, 5)] * 2, "ircga", max_evals=2000, rng=1)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell(((points - 1) ** 2).sum(axis=1))
    >>> optimizer.result.nfev
    2000

    The arguments are those of `minimize`, and the same ones give the same points. `tell` calls
    any `constraints` that are given here; pass it the values of those that you evaluate yourself.

    An optimizer can be pickled or copied at any time. The copy has no checkpoint.
    """

    @suggests_keywords
    def __init__(
        self,
        bounds: Any,
        method: str | Settings = "auto",
        *,
        maximize: bool = False,
        constraints: Any = None,
        equality_tol: float = 1e-6,
        integrality: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        max_evals: int | None = None,
        max_generations: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        rng: Any = None,
        polish: bool = True,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        setup = read_setup(
            bounds,
            method,
            Rules(max_evals, max_generations, max_time, target),
            integrality=integrality,
            x0=x0,
            rng=rng,
            polish=polish,
            equality_tol=equality_tol,
            maximize=maximize,
        )
        self._form = StandardForm(read_constraints(constraints, setup.space.dim, batch=False))
        self._transcript, self._asked = Transcript(), False
        self._recording: Recording | None = None
        if checkpoint is None:
            self._run, self._started = self._transcript.start(setup), time.monotonic()
        else:
            from fastevo.run.checkpoint import recording

            self._recording = recording.Recording(checkpoint, setup, None)
            self._release = weakref.finalize(self, self._recording.close)
            try:
                self._run = self._recording.resume(self._transcript.start)
            except BaseException:
                self._release()
                raise
            self._started = self._recording.started
        self._check_end()

    @property
    def done(self) -> bool:
        """Whether a stop rule has ended the run. It changes only in `tell` and `close`."""
        return self._run.stop is not Stop.RUNNING

    @property
    def result(self) -> Result:
        """The result so far."""
        return cast(Result, summarise(self._run))

    def ask(self) -> Floats:
        """The `(n, D)` points to evaluate next; `n` varies. Until `tell`, it repeats them."""
        if self.done:
            raise RuntimeError(f"ask after the run has ended ({self._run.stop}): check done first")
        self._asked = True
        return self._waiting().copy()

    def _waiting(self) -> Floats:
        return self._run.points[slice(*self._run.missing[0])]

    def tell(self, values: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Takes the objective's values at the asked points, in their order: NaN for a failure.

        `constraints` is `(n, m)`, feasible where every value is at most 0. Pass it every time or
        never. After an error, the optimizer still waits for the same points.
        """
        if not self._asked:
            raise RuntimeError("tell needs points to wait for: call ask before each tell")
        run, outcome = self._run, self._outcome(self._waiting(), values, constraints)
        width = None if outcome.constraints is None else outcome.constraints.shape[1]
        if run.task.nfev and width != (known := run.columns and run.columns[0]):
            raise ValueError(
                f"constraints had {known or 'no'} values a point before, and now has "
                f"{width or 'none'}: pass as many in every tell"
            )
        start, _ = run.missing[0]
        if self._recording is not None:
            self._recording.add(run, start, outcome)
            self._recording.save()
        self._asked = False
        run.record(start, outcome)
        self._check_end()

    def _outcome(self, points: Floats, values: Any, told: Any) -> Outcome:
        outcome = Outcome(as_values(values, len(points), "values, for the points of the last ask,"))
        if self._form.constraints:
            gathered = ConstraintValues(self._form, lenient=False)
            for x in points:
                gathered.add(x)
            outcome = gathered.outcome(points, outcome.values)
        if told is not None:
            told = as_rows(told, len(points), "constraints")
            own = outcome.constraints
            outcome.constraints = told if own is None else np.hstack([told, own])
        return outcome

    def _check_end(self) -> None:
        run = self._run
        late = time.monotonic() - self._started >= (run.rules.max_time or math.inf)
        if late and run.task.nfev and not self.done:
            run.stop = Stop.MAX_TIME
        if self.done:
            self.close()

    def close(self) -> None:
        """Ends the run early, and frees its checkpoint for another. `with` calls this."""
        if not self.done:
            self._run.stop = Stop.INTERRUPTED
        self._asked = False
        self._run.close()
        if self._recording is not None:
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        run = self._run
        return f"<Optimizer, {run.stop}: {run.task.nfev} evaluations, best {run.best.fun:.8g}>"

    def __getstate__(self) -> tuple[Any, ...]:
        import cloudpickle

        copy, elapsed = self._transcript.copy(self._run), time.monotonic() - self._started
        return copy, cloudpickle.dumps(self._form), self._asked, self._run.stop, elapsed

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        copy, constraints, self._asked, stop, elapsed = state
        self._form = pickle.loads(constraints)
        self._transcript, self._recording = Transcript(), None
        self._run = self._transcript.restore(copy)
        self._run.stop, self._started = stop, time.monotonic() - elapsed
        if self.done:
            self.close()
