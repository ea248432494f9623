"""The ask/tell form of a run."""

import dataclasses
import functools
import math
import os
import pickle
import time
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from fastevo._checks import check_whole, suggests_keywords
from fastevo._typing import Floats
from fastevo.evaluation.constraints import StandardForm, linear_rows, read_constraints
from fastevo.evaluation.evaluator import ConstraintValues
from fastevo.evaluation.outcome import Outcome
from fastevo.evaluation.residuals import sums_of_squares
from fastevo.evaluation.return_values import as_rows, as_values
from fastevo.run.arguments import Rules, read_setup
from fastevo.run.pending import Lookup, Order
from fastevo.run.result import Result, Stop
from fastevo.run.summary import summarise
from fastevo.run.transcript import CANNOT_REPLAY, Transcript
from fastevo.search.settings import Settings

if TYPE_CHECKING:
    from fastevo.run.checkpoint.recording import Recording

_Tell = TypeVar("_Tell", bound=Callable[..., None])


def _values_first(tell: _Tell) -> _Tell:
    """Refuses `tell(points, values)`, which in one variable passes for values and constraints."""

    @functools.wraps(tell)
    def checked(self: "Optimizer", *args: Any, **kwargs: Any) -> None:
        if len(args) == 2 and args[1] is not None and self._looks_like_points(args[0]):
            raise TypeError(
                "tell got points first, which is other libraries' order. Here the values come "
                "first: tell(values), or tell(values, x=points)"
            )
        tell(self, *args, **kwargs)

    return cast(_Tell, checked)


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
        bounds: Any = None,
        method: str | Settings = "auto",
        *,
        maximize: bool = False,
        constraints: Any = None,
        equality_tol: float = 1e-6,
        integrality: ArrayLike | None = None,
        x0: Any = None,
        residuals: bool = False,
        noisy: bool = False,
        max_evals: int | None = None,
        max_generations: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        patience: int | None = None,
        rng: Any = None,
        polish: bool = True,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        setup = read_setup(
            bounds,
            method,
            Rules(max_evals, max_generations, max_time, target, patience),
            integrality=integrality,
            x0=x0,
            residuals=residuals,
            noisy=noisy,
            rng=rng,
            polish=polish,
            equality_tol=equality_tol,
            maximize=maximize,
        )
        self._form = StandardForm(read_constraints(constraints, setup.space.variables, batch=False))
        if linear := linear_rows(self._form.constraints, setup.space.dim):
            setup = dataclasses.replace(setup, linear=linear)
        self._transcript, self._asked = Transcript(), list[Order]()
        self._recording: Recording | None = None
        if checkpoint is None:
            self._run, self._started = self._transcript.start(setup), time.monotonic()
        else:
            from fastevo.run.checkpoint import recording

            self._recording = recording.Recording(checkpoint, setup)
            self._release = weakref.finalize(self, self._recording.close)
            try:
                self._run = self._recording.resume(make_run=self._transcript.start)
            except BaseException:
                self._release()
                raise
            self._started = self._recording.started
        self._lookup, self._closed = Lookup(self._run.pending), False
        self._check_end()

    @property
    def done(self) -> bool:
        """Whether a stop rule has ended the run. It changes only in `tell` and `close`."""
        return self._run.stop is not Stop.RUNNING

    @property
    def result(self) -> Result:
        """The result so far."""
        return cast(Result, summarise(self._run))

    def ask(self, n: int | None = None) -> Any:
        """The points to evaluate next: an `(n, D)` array, or a list of dicts for named variables.

        Without `n`, their number varies, and they are repeated until they are told. With it, they
        are `n` new ones, whatever is still out; fewer only if the budget or the space has no more.
        """
        count = None if n is None else check_whole("n", n, 0)
        if self.done:
            raise RuntimeError(f"ask after the run has ended ({self._run.stop}): check done first")
        self._asked = self._next_batch() if count is None else self._some(count)
        points, variables = self._asked_points(), self._run.setup.space.variables
        return [variables.params(x) for x in points] if variables.names else points

    def _next_batch(self) -> list[Order]:
        run = self._run
        if waiting := run.unanswered(in_step=True):
            return waiting[:1]
        return [order] if (order := run.issue()) else run.unanswered()

    def _some(self, count: int) -> list[Order]:
        run, pending = self._run, self._run.pending
        count = int(min(count, run.limits.evaluations - run.state.nfev))
        # Points that never come back must not count as workers for long.
        workers = min(run.state.under_way, round(2 * pending.flight) or pending.count) + count
        # Once a finite space has no new point, those that are out may be the lost ones.
        orders = run.issue_some(count, max(workers, 1)) or run.unanswered()[:count]
        if self._recording is not None:
            self._recording.save()
        return orders

    def _asked_points(self) -> Floats:
        nothing = np.empty((0, self._run.setup.space.dim))
        return np.concatenate([nothing, *(order.points for order in self._asked)])

    def _looks_like_points(self, given: Any) -> bool:
        variables = self._run.setup.space.variables
        try:
            points = variables.read_points(given, "x")
        except (TypeError, ValueError):
            return False
        if variables.dim == 1 and np.ndim(given) < 2 and not variables.names:
            return False  # those could as well be the values of f(x) = x
        return len(points) > 0 and self._lookup.holds(points[0])

    @_values_first
    def tell(
        self, values: ArrayLike, constraints: ArrayLike | None = None, *, x: Any = None
    ) -> None:
        """Takes the objective's values, or its residuals a row a point: NaN for a failure.

        Without `x`, they belong to the points of the last `ask`, in their order. `x` names the
        points instead: any that are out, in any order, or points of your own.

        `constraints` is `(n, m)`, feasible where every value is at most 0. Pass it every time or
        never. After an error, the optimizer still waits for the same points.
        """
        run = self._run
        if x is None and not self._asked:
            raise RuntimeError(
                "tell needs points to wait for: call ask before each tell, or pass x"
            )
        if self._closed:
            raise RuntimeError("tell after close: the run has ended")
        points = (
            self._asked_points() if x is None else run.setup.space.variables.read_points(x, "x")
        )
        if not len(points):
            return
        outcome = self._outcome(points, values, constraints)
        width = None if outcome.constraints is None else outcome.constraints.shape[1]
        columns = run.incumbent.columns
        if run.state.nfev and width != (known := columns and columns[0]):
            raise ValueError(
                f"constraints had {known or 'no'} values a point before, and now has "
                f"{width or 'none'}: pass as many in every tell"
            )
        run.incumbent.check(outcome)
        asked, self._asked = self._asked, []
        if x is None:
            row = 0
            for first, some in asked:
                run.record(first, outcome[row : row + len(some)])
                row += len(some)
        else:
            self._tell_any(points, outcome)
        if self._recording is not None:
            self._recording.save()
        self._check_end()

    def _tell_any(self, points: Floats, outcome: Outcome) -> None:
        own = []
        for row, point in enumerate(points):
            if (index := self._lookup.take(point)) is None:
                own.append(row)
            else:
                self._run.record(index, outcome[row : row + 1])
        if own:
            self._run.adopt(points[own], outcome[own])

    def _outcome(self, points: Floats, values: Any, told: Any) -> Outcome:
        count, source = len(points), "values, one for each point,"
        if self._run.setup.residuals:
            residuals = as_rows(_as_row(values, count), count, source)
            outcome = Outcome(sums_of_squares(residuals))
        else:
            residuals, outcome = None, Outcome(as_values(values, count, source))
        if self._form.constraints:
            gathered = ConstraintValues(self._form, failures=None)
            for x in points:
                gathered.add(x)
            outcome = gathered.outcome(points, outcome.values)
        if told is not None:
            told, own = as_rows(_as_row(told, count), count, "constraints"), outcome.constraints
            outcome.constraints = told if own is None else np.hstack([told, own])
        failed = residuals is not None and np.isnan(residuals).all()
        outcome.residuals = None if failed else residuals
        return outcome

    def _check_end(self) -> None:
        run = self._run
        late = time.monotonic() - self._started >= (run.limits.rules.max_time or math.inf)
        if late and run.state.nfev and not self.done:
            run.stop = Stop.MAX_TIME
        # Points of `ask(n)` that are still out may yet be told, and belong in the checkpoint.
        if self.done and run.pending.count == run.pending.in_step:
            self._finish()

    def _finish(self) -> None:
        self._asked = []
        self._run.close()
        if self._recording is not None:
            self._release()
            self._recording = None
            del self._run.listeners[1:]

    def close(self) -> None:
        """Ends the run early, and frees its checkpoint for another. `with` calls this."""
        if not self.done:
            self._run.stop = Stop.INTERRUPTED
        self._closed = True
        self._finish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        run, (fun, _) = self._run, self._run.incumbent.standing()
        return f"<Optimizer, {run.stop}: {run.state.nfev} evaluations, best {fun:.8g}>"

    def __getstate__(self) -> bytes:
        import cloudpickle

        copy, elapsed = self._transcript.copy(self._run), time.monotonic() - self._started
        state = copy, self._form, self._asked, self._run.stop, self._closed, elapsed
        return cloudpickle.dumps(state)

    def __setstate__(self, state: bytes | tuple[Any, ...]) -> None:
        if isinstance(state, tuple):
            self.__class__ = _FirstRelease  # type: ignore[assignment]
            return
        copy, self._form, self._asked, stop, self._closed, elapsed = pickle.loads(state)
        self._transcript, self._recording = Transcript(), None
        self._run = self._transcript.restore(copy)
        self._lookup = Lookup(self._run.pending)
        self._run.stop, self._started = stop, time.monotonic() - elapsed
        if self.done:
            self._check_end()


class _FirstRelease:
    """An optimizer that the first release pickled. A sampler that holds it still loads."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise pickle.UnpicklingError(CANNOT_REPLAY)


def _as_row(numbers: Any, count: int) -> Any:
    """One point's constraints or residuals may come without the outer brackets."""
    flat = count == 1 and not (np.iterable(numbers) and np.ndim(next(iter(numbers), 0)))
    return np.reshape(numbers, (1, -1)) if flat else numbers
