"""An `Optimizer` over a study's parameters, which is told every trial that ends."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from fastevo._typing import Floats
from fastevo.integrations.optuna.parameters import Variable, covers, nearest
from fastevo.run.optimizer import Optimizer
from fastevo.space.box import Space

MOST_REPEATS = 8
"""How many points in a row may be answered by an earlier trial, before one is run again."""


class Score(NamedTuple):
    """Only samplers that the first release pickled hold these."""

    value: float
    limit: float


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    """What the objective passed to `Trial.set_constraint`, in the releases that have it."""
    return getattr(trial, "constraints", {})


def _numbers(trial: FrozenTrial) -> dict[str, float]:
    return {name: trial.distributions[name].to_internal_repr(x) for name, x in trial.params.items()}


class Search:
    """
    Args:
        trials: The finished trials to begin from.
        sign: -1 to maximise, otherwise 1.
        options: Keywords of `Optimizer`.
    """

    def __init__(
        self,
        variables: dict[str, Variable],
        trials: Sequence[FrozenTrial],
        rng: np.random.Generator,
        sign: float,
        **options: Any,
    ) -> None:
        self.variables, self._rng, self._sign = variables, rng, sign
        self._space = Space(list(variables.values()))
        self._constraints = sorted({name for trial in trials for name in _constraints(trial)})
        self._optimizer = Optimizer(list(variables.values()), rng=rng, polish=False, **options)
        self._asked: dict[int, Floats] = {}  # by trial number
        self._told: set[int] = set()
        self._best = math.inf  # of the complete trials
        # Each trial's outcome, by the names and then the values of the parameters that it used.
        self._known: dict[tuple[str, ...], dict[tuple[float, ...], list[float]]] = {}
        self._learn(trials)

    def catch_up(self, trials: Sequence[FrozenTrial]) -> bool:
        """Learns from the finished trials that are new to it. Returns whether it can go on."""
        new = [trial for trial in trials if trial.number not in self._told]
        if not all(map(self._fits, new)):
            return False
        self._learn(new)
        return not self._optimizer.done

    def _fits(self, trial: FrozenTrial) -> bool:
        return _constraints(trial).keys() <= set(self._constraints) and all(
            name in self.variables and covers(self.variables[name], distribution)
            for name, distribution in trial.distributions.items()
        )

    def _learn(self, trials: Sequence[FrozenTrial]) -> None:
        self._told.update(trial.number for trial in trials)
        trials = [each for each in trials if each.params or each.number in self._asked]
        if not trials:
            return
        used, outcomes = [_numbers(trial) for trial in trials], self._outcomes(trials)
        points = self._points(used)
        for row, trial in enumerate(trials):
            points[row] = self._asked.pop(trial.number, points[row])
            if trial.state == TrialState.COMPLETE:
                alike = self._known.setdefault(tuple(used[row]), {})
                alike[tuple(used[row].values())] = outcomes[row].tolist()
        self._tell(points, outcomes)

    def _outcomes(self, trials: Sequence[FrozenTrial]) -> Floats:
        """Rows of a value and its constraints.

        A pruned trial has its last report. One that would lead the study by that counts as failed.
        """
        values = self._sign * np.array([trial.value for trial in trials], dtype=float)
        complete = np.array([trial.state == TrialState.COMPLETE for trial in trials])
        self._best = values.min(where=complete, initial=self._best)
        limits = [[_constraints(t).get(name, 0.0) for name in self._constraints] for t in trials]
        return np.column_stack([np.where(complete | (values > self._best), values, np.nan), limits])

    def _points(self, used: list[dict[str, float]]) -> Floats:
        """A parameter that a trial did not use had no effect on it, and gets a random value."""
        space = self._space
        anywhere = self._rng.uniform(space.low, space.high, (len(used), len(space.free)))
        points = [
            [numbers.get(name, x) for name, x in zip(self.variables, point, strict=True)]
            for numbers, point in zip(used, space.expand(anywhere).tolist(), strict=True)
        ]
        return nearest(space, points)

    def _tell(self, points: Floats, outcomes: Floats) -> None:
        limits = outcomes[:, 1:] if self._constraints else None
        self._optimizer.tell(outcomes[:, 0], limits, x=points)

    def ask(self, number: int) -> dict[str, float]:
        """The values for a trial. There are none once a finite space has run out.

        A point that differs from an earlier trial only in what that trial did not use would be
        that trial again, so it is given the same outcome.
        """
        values: dict[str, float] = {}
        for _ in range(MOST_REPEATS):
            if self._optimizer.done or not len(points := self._optimizer.ask(1)):
                break
            values = dict(zip(self.variables, points[0].tolist(), strict=True))
            if (outcome := self._recall(values)) is None:
                self._asked[number] = points[0]
                break
            self._tell(points, np.array([outcome]))
        return values

    def _recall(self, values: dict[str, float]) -> list[float] | None:
        for names, outcomes in self._known.items():
            if outcome := outcomes.get(tuple(values[name] for name in names)):
                return outcome
        return None
