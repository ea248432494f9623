"""The sampler: it learns a study's parameters, and keeps a search going over them."""

import dataclasses
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from fastevo._checks import check_whole
from fastevo.algorithms import registry
from fastevo.integrations.optuna.search import Score, Search, Shares
from fastevo.integrations.optuna.shares import levels, to_share, to_value
from fastevo.search.settings import PublishedSettings, Settings

_STARTS = 10
"""How many of the best finished trials a new search begins from."""
_POPULATION = 10
"""Of a published method that is given by name. Their defaults suit far more evaluations."""
_TRIALS_A_PARAMETER = 50


class Sampler(BaseSampler):
    """Chooses the parameters of an Optuna study with any of fastevo's methods.

    >>> import optuna
    >>> study = optuna.create_study(sampler=Sampler(rng=1))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=100)
    >>> round(study.best_params["x"], 1)
    2.0

    Args:
        method: A method's name or settings, as in `minimize`. By name, the five published methods
            get a population of 10.
        n_trials: How many trials to plan for; by default 50 a parameter. A study that goes on gets
            a new search from its best trials, as long again as all before it.
        rng: Whatever `numpy.random.default_rng` takes.
        seed: Optuna's name for `rng`.
    """

    def __init__(
        self,
        method: str | Settings = "auto",
        *,
        n_trials: int | None = None,
        rng: Any = None,
        seed: int | None = None,
    ) -> None:
        if rng is not None and seed is not None:
            raise TypeError("rng and seed are two names for one thing: give only one")
        self._settings = registry.resolve(method)
        if isinstance(method, str) and isinstance(self._settings, PublishedSettings):
            self._settings = dataclasses.replace(self._settings, population=_POPULATION)
        self._n_trials = None if n_trials is None else check_whole("n_trials", n_trials, 1)
        self._rng = np.random.default_rng(seed if rng is None else rng)
        self._lock = threading.Lock()
        self._begin(None)

    def _begin(self, study_name: str | None) -> None:
        self._study_name = study_name
        self._distributions: dict[str, BaseDistribution | None] = {}  # None if it has varied
        self._constrained = False
        self._search: Search | None = None
        self._running: dict[int, Shares] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._rng = np.random.default_rng()

    # Optuna's relative sampling needs each distribution in advance. A trial's point is drawn whole
    # at its first parameter instead, and each share is scaled to the range that is then asked for.
    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        with self._lock:
            if study.study_name != self._study_name:
                self._begin(study.study_name)
            if trial.number not in self._running:
                self._running[trial.number] = self._draw(study, trial)
            self._learn(param_name, param_distribution)
            share = self._running[trial.number].get(param_name, self._rng.random())
        return to_value(share, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            if study.study_name != self._study_name:
                return
            self._running.pop(trial.number, None)
            if _limits(trial) and not self._constrained:
                self._constrained, self._search = True, None
            if self._search is not None:
                value = values[0] if state == TrialState.COMPLETE and values else None
                self._search.finish(trial.number, _score(study, trial, value))

    def _learn(self, name: str, distribution: BaseDistribution) -> None:
        """A new parameter ends the search, as does the first change of a parameter's range."""
        if name not in self._distributions:
            self._distributions[name], self._search = distribution, None
        elif self._distributions[name] not in (None, distribution):
            self._distributions[name], self._search = None, None

    def _draw(self, study: Study, trial: FrozenTrial) -> Shares:
        # An enqueued trial overrides part of its point, so its value would mislead the search.
        if not self._distributions or trial.system_attrs.get("fixed_params"):
            return {}
        if self._search is not None and (shares := self._search.take(trial.number)) is not None:
            return shares
        self._search = self._restart(study, trial.number)
        return self._search.take(trial.number) or {}

    def _restart(self, study: Study, spent: int) -> Search:
        trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        scored = sorted(((t, _score(study, t, t.value)) for t in trials), key=lambda p: p[1].rank)
        starts = [
            ({name: to_share(t.params[name], t.distributions[name]) for name in t.params}, score)
            for t, score in scored[:_STARTS]
        ]
        planned = self._n_trials or _TRIALS_A_PARAMETER * len(self._distributions)
        return Search(
            {name: levels(each) if each else 0 for name, each in self._distributions.items()},
            starts,
            self._constrained,
            self._rng,
            method=self._settings,
            max_evals=len(starts) + (planned - spent if spent < planned else spent),
        )


def _limits(trial: FrozenTrial) -> list[float]:
    """What the objective passed to `Trial.set_constraint`, in the releases that have it."""
    return list(getattr(trial, "constraints", {}).values())


def _score(study: Study, trial: FrozenTrial, value: float | None) -> Score:
    if value is None:
        return Score()
    sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
    return Score(sign * value, max(_limits(trial), default=-1.0))
