"""Calling the user's objective and constraints. This runs wherever the work is, in workers too."""

import math
import reprlib
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fastevo._core import calls
from fastevo._typing import Floats
from fastevo.evaluation import compiled
from fastevo.evaluation.command import Command, Program
from fastevo.evaluation.constraints import Constraint, StandardForm
from fastevo.evaluation.failures import FailedError, describe, guarded, is_failure
from fastevo.evaluation.named import ByName
from fastevo.evaluation.outcome import Loop, Outcome
from fastevo.evaluation.residuals import SumOfSquares
from fastevo.evaluation.return_values import as_reals, as_rows, as_value, as_values
from fastevo.problems import Problem
from fastevo.space.declared import Variables


def _guarded_loop(
    loop: Loop, points: Floats, values: Floats, seconds: float
) -> tuple[int, BaseException | None]:
    done, error = loop(points, values, seconds)
    return done, FailedError(describe(error)) if error and is_failure(error) else error


_FAILED = object()


class ConstraintValues:
    """Gathers the constraints' values for some points.

    With `failures`, a constraint that fails gives NaN, and is noted there by its row.
    """

    def __init__(self, form: StandardForm, failures: dict[int, str] | None) -> None:
        self._form, self._failures = form, failures
        self._rows: dict[Constraint, list[Any]] = {c: [] for c in form.constraints if not c.batch}
        self.count = 0

    def _call(self, constraint: Constraint, x: Floats, row: int | None) -> Any:
        if self._failures is None:
            return constraint.fun(x.copy(), *constraint.args)
        try:
            return guarded(constraint.fun, x.copy(), *constraint.args)
        except FailedError as failed:
            if row is not None:
                self._failures.setdefault(row, str(failed))
            return _FAILED

    def add(self, x: Floats) -> None:
        """Calls the constraints that take one point at a time."""
        self.count += 1
        for constraint, rows in self._rows.items():
            row = self._call(constraint, x, len(rows))
            if row is not _FAILED:
                source = f"the value of {constraint.name}"
                row = [row] if isinstance(row, float) else as_reals(row, source, "real").ravel()
            rows.append(row)

    def _block(self, constraint: Constraint, points: Floats) -> Floats | None:
        source = f"the values of {constraint.name}"
        if not constraint.batch:
            rows = self._rows[constraint][: len(points)]
        elif (block := self._call(constraint, points, None)) is not _FAILED:
            return as_rows(block, len(points), source)
        else:
            rows = [self._call(constraint, x[None], row) for row, x in enumerate(points)]
            rows = [row if row is _FAILED else as_rows(row, 1, source)[0] for row in rows]
        widths = {len(row) for row in rows if row is not _FAILED}
        if len(widths) > 1:
            raise ValueError(f"{constraint.name} must give as many values at every point: {widths}")
        if not widths:
            return None
        unknown = np.full(widths.pop(), np.nan)
        return np.array([unknown if row is _FAILED else row for row in rows])

    def outcome(self, points: Floats, values: Floats) -> Outcome:
        """Calls the constraints that take rows, and puts everything together."""
        blocks = []
        for constraint in self._form.constraints:
            block = self._block(constraint, points)
            if block is None:
                return Outcome(np.full(len(points), np.nan))
            if self._failures is not None:
                values[np.isnan(block).any(axis=1)] = np.nan
            blocks.append(block)
        return Outcome(values, *self._form(blocks))


class Evaluator:
    """An objective of any kind with its constraints. It can be pickled if they can.

    Attributes:
        native: Whether the objective runs without the GIL, so that threads share the work.
        whole: Whether the objective takes many points in one call, which cannot be cut short.
        loop: All that an evaluation takes, if it gives values alone and any failure ends the run.
        lenient: Whether a point that fails ranks last.
        program: The objective, if it is a `Command`.
    """

    def __init__(
        self,
        fun: Any,
        args: tuple[Any, ...],
        batch: bool,
        constraints: Sequence[Constraint],
        lenient: bool,
        variables: Variables,
        residuals: bool,
    ) -> None:
        self.recipe = fun, args, batch, constraints, lenient, variables, residuals
        self.program = self._program(fun) if type(fun) is Command else None
        if self.program is not None:
            fun = self.program
        elif variables.names and callable(fun):
            fun = ByName(fun, variables)
        called = partial(guarded, fun) if lenient else fun
        self._vectors = SumOfSquares(called, batch) if residuals else None
        if self._vectors is not None:
            fun = called = self._vectors
        self._fun, self._called, self._args, self.lenient = fun, called, args, lenient
        self._form = StandardForm(constraints)
        self._pointwise = any(not constraint.batch for constraint in constraints)
        if isinstance(fun, Problem):
            if args:
                raise TypeError("args must be empty, since fun is a catalogue problem")
            self._objective: Loop = self._catalogue
            self.whole = self.native = not self._pointwise
        elif batch and compiled.is_pointer(fun):
            raise ValueError("batch must be False, since a C function takes one point at a time")
        elif not callable(fun) and not compiled.is_pointer(fun):
            hint = f": use fastevo.problems.get({fun!r})" if isinstance(fun, str) else ""
            raise TypeError(f"fun must be a function or a problem, not {reprlib.repr(fun)}{hint}")
        elif batch:
            self._objective, self.whole, self.native = self._batch, True, False
        elif loop := compiled.native_loop(fun, args):
            self._objective = partial(_guarded_loop, loop) if lenient else loop
            self.whole, self.native = False, not compiled.has_own_threads(fun)
        else:
            self._objective = partial(calls.call_python, called, args, as_value)
            self.whole, self.native = False, self.program is not None
        self.loop = None if constraints or residuals or lenient else self._objective

    def _program(self, command: Command) -> Program:
        _, args, batch, _, _, variables, residuals = self.recipe
        if batch:
            raise ValueError("batch must be False, since a Command takes one point at a time")
        if args:
            raise TypeError("args must be empty, since fun is a Command: put them in its list")
        return Program(command, variables, residuals)

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluator, self.recipe, self.program and self.program.timeout

    def __setstate__(self, timeout: float) -> None:
        assert self.program is not None
        self.program.timeout = timeout

    def __call__(self, points: Floats, seconds: float) -> Outcome:
        """Evaluates the leading rows of `points`: at least one, and more until `seconds` are over.

        An exception comes back in the outcome, with the evaluations that went before it.
        """
        failures: dict[int, str] = {}
        outcome = self._evaluate(points, seconds, failures)
        if failures:
            count = len(outcome.values)
            outcome.failures = {row: text for row, text in failures.items() if row < count}
        if self._vectors is not None:
            outcome.residuals = self._vectors.take(points[: len(outcome.values)])
        return outcome

    def _values(
        self, points: Floats, values: Floats, seconds: float, failures: dict[int, str]
    ) -> tuple[int, BaseException | None]:
        """The objective's loop, going on past each failure."""
        if not self.lenient:
            return self._objective(points, values, seconds)
        end, done, step = time.monotonic() + seconds, 0, len(points)
        while True:
            rows = slice(done, done + step)
            count, error = self._objective(points[rows], values[rows], end - time.monotonic())
            done += count
            if not isinstance(error, FailedError | None):
                return done, error
            if error is not None and self.whole and step > 1:
                step = 1  # each point goes alone, to tell those at fault from the others
                continue
            if error is not None:
                values[done], failures[done] = math.nan, str(error)
                done += 1
            if done == len(points) or (time.monotonic() >= end and not self.whole):
                return done, None

    def _evaluate(self, points: Floats, seconds: float, failures: dict[int, str]) -> Outcome:
        values = np.empty(len(points))
        if not self._form.constraints:
            done, error = self._values(points, values, seconds, failures)
            return Outcome(values[:done], error=error)

        gathered = ConstraintValues(self._form, failures if self.lenient else None)
        if self._pointwise and not self.whole:
            # The constraints follow the objective at each point, so that they can share its work.
            one = partial(self._one_point, gathered, failures)
            done, error = calls.call_python(one, (), as_value, points, values, seconds)
        else:
            done, error = self._values(points, values, seconds, failures)
            if self._pointwise and done:
                spare = np.empty(done)
                add = partial(self._constraints_only, gathered)
                done, failure = calls.call_python(add, (), float, points[:done], spare, math.inf)
                error = failure or error
        try:
            outcome = (
                gathered.outcome(points[:done], values[:done]) if done else Outcome(values[:0])
            )
        except Exception as failure:
            return Outcome(values[:0], error=failure)
        outcome.error = error
        return outcome

    def _one_point(self, gathered: ConstraintValues, failures: dict[int, str], x: Floats) -> float:
        value = np.empty(1)
        _, error = self._objective(x[None], value, 0.0)
        if isinstance(error, FailedError):
            value[0], failures[gathered.count] = math.nan, str(error)
        elif error is not None:
            raise error
        gathered.add(x)
        return value.item()

    @staticmethod
    def _constraints_only(gathered: ConstraintValues, x: Floats) -> float:
        gathered.add(x)
        return 0.0

    def _catalogue(self, points: Floats, values: Floats, seconds: float) -> tuple[int, None]:
        self._fun._fill(points, values)
        return len(points), None

    def _batch(
        self, points: Floats, values: Floats, seconds: float
    ) -> tuple[int, BaseException | None]:
        try:
            returned = self._called(points.copy(), *self._args)
            values[:] = as_values(returned, len(points), "with batch=True, the values of fun")
        except BaseException as error:
            return 0, error
        return len(points), None
