"""An `Optimizer` over a study's parameters, which is told every trial that ends."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from fastevo._typing import Floats
from fastevo.integrations.optuna.parameters import Variable, covers, nearest
from fastevo.run.optimizer import Optimizer
from fastevo.space.box import Space


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    """What the objective passed to `Trial.set_constraint`, in the releases that have it."""
    return getattr(trial, "constraints", {})


class Search:
    """
    Args:
        trials: The finished trials to begin from.
        options: Keywords of `Optimizer`.
    """

    def __init__(
        self,
        variables: dict[str, Variable],
        trials: Sequence[FrozenTrial],
        rng: np.random.Generator,
        **options: Any,
    ) -> None:
        self.variables, self._rng = variables, rng
        self._space = Space(list(variables.values()))
        self._constraints = sorted({name for trial in trials for name in _constraints(trial)})
        self._optimizer = Optimizer(list(variables.values()), rng=rng, polish=False, **options)
        self._asked: dict[int, Floats] = {}  # by trial number
        self._told: set[int] = set()
        self._tell(trials)

    def catch_up(self, trials: Sequence[FrozenTrial]) -> bool:
        """Learns from the finished trials that are new to it. Returns whether it can go on."""
        new = [trial for trial in trials if trial.number not in self._told]
        if not all(map(self._fits, new)):
            return False
        self._tell(new)
        return not self._optimizer.done

    def _fits(self, trial: FrozenTrial) -> bool:
        return _constraints(trial).keys() <= set(self._constraints) and all(
            name in self.variables and covers(self.variables[name], distribution)
            for name, distribution in trial.distributions.items()
        )

    def _tell(self, trials: Sequence[FrozenTrial]) -> None:
        self._told.update(trial.number for trial in trials)
        trials = [each for each in trials if each.params or each.number in self._asked]
        if not trials:
            return
        points = self._points(trials)
        for row, trial in enumerate(trials):
            points[row] = self._asked.pop(trial.number, points[row])
        values = [t.value if t.state == TrialState.COMPLETE else math.nan for t in trials]
        limits = [[_constraints(t).get(name, 0.0) for name in self._constraints] for t in trials]
        self._optimizer.tell(np.array(values), limits if self._constraints else None, x=points)

    def _points(self, trials: Sequence[FrozenTrial]) -> Floats:
        """A parameter that a trial did not use had no effect on it, and gets a random value."""
        space = self._space
        points = space.expand(
            self._rng.uniform(space.low, space.high, (len(trials), space.free.size))
        )
        for point, trial in zip(points, trials, strict=True):
            for column, name in enumerate(self.variables):
                if name in trial.params:
                    point[column] = trial.distributions[name].to_internal_repr(trial.params[name])
        return nearest(space, points)

    def ask(self, number: int) -> dict[str, float]:
        """The values for a trial. There are none once a finite space has run out."""
        if self._optimizer.done or not len(points := self._optimizer.ask(1)):
            return {}
        self._asked[number] = points[0]
        return dict(zip(self.variables, points[0].tolist(), strict=True))
