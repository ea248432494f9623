"""Optuna's distributions as variables. A value is a number here, with a choice as its index."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

from fastevo.space.box import LARGEST_INTEGER, Space
from fastevo.space.variables import Choice, Integer, Real

Variable: TypeAlias = Real | Integer | Choice

SETTLED = 5
"""A range that so many trials in a row have used replaces the ranges before it."""


def variable_of(distribution: Any) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    low, high, log, step = distribution.low, distribution.high, distribution.log, distribution.step
    if not isinstance(distribution, IntDistribution):
        return Real(low, high, log=log, step=step)
    if max(-low, high) > LARGEST_INTEGER:
        return Real(low, high, log=log)
    return Integer(low, high, log=log, step=step)


def _cover(distributions: list[Any]) -> Variable:
    """One variable for a parameter's distributions, oldest first. Its range may have changed."""
    last = distributions[-1]
    if all(each == last for each in distributions[-SETTLED:]):
        return variable_of(last)
    low, high = min(each.low for each in distributions), max(each.high for each in distributions)
    return variable_of(type(last)(low, high, log=last.log))


def variables_of(trials: Iterable[FrozenTrial]) -> dict[str, Variable]:
    """Every parameter that any of the trials has."""
    used: dict[str, list[BaseDistribution]] = {}
    for trial in trials:
        for name, distribution in trial.distributions.items():
            used.setdefault(name, []).append(distribution)
    return {name: _cover(used[name]) for name in sorted(used)}


def covers(variable: Variable, distribution: Any) -> bool:
    if isinstance(variable, Choice):
        return True  # Optuna refuses choices that change
    return variable.low <= distribution.low and distribution.high <= variable.high


def nearest(space: Space, points: Any) -> Any:
    """The nearest points that the space has."""
    return space.expand(space.reduce(np.clip(points, *space.variables.bounds.T)))


def parameter(value: float, searched: Variable, distribution: Any) -> Any:
    """What a trial gets for a value of the variable, whose range may be wider than the trial's."""
    if (own := variable_of(distribution)) != searched:
        value = nearest(Space([own]), [[value]]).item()
    if isinstance(distribution, IntDistribution):  # a float cannot hold every large integer
        steps = min(max(int(value), distribution.low), distribution.high) - distribution.low
        return distribution.low + steps - steps % distribution.step
    return distribution.to_external_repr(value)
