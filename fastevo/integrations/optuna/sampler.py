"""The sampler: it learns a study's parameters, and keeps a search going over them."""

import dataclasses
import pickle
import threading
from collections.abc import Sequence
from copy import deepcopy
from datetime import datetime
from typing import Any, TypeAlias, cast

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from fastevo._checks import check_whole
from fastevo.algorithms import registry
from fastevo.integrations.optuna.parameters import Variable, parameter, variables_of
from fastevo.integrations.optuna.search import Search
from fastevo.search.settings import PublishedSettings, Settings

_Drawn: TypeAlias = dict[str, tuple[float, Variable]]
"""The values for a running trial, each with the variable that it was drawn from."""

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
            a new search, which knows every trial, and is as long again as all before it.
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
        self._study: tuple[str, datetime | None] | None = None
        self._search: Search | bytes | None = None  # it is unpickled when it is next needed
        self._drawn: dict[tuple[str, int], _Drawn] = {}

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:  # nothing that other threads change may be left for later
            search = (
                pickle.dumps(self._search) if isinstance(self._search, Search) else self._search
            )
            copies = {"_search": search, "_rng": deepcopy(self._rng), "_drawn": dict(self._drawn)}
            return vars(self) | copies | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_drawn" not in state:  # the first release's: its search is made anew from the study
            kept = {name: state[name] for name in ("_settings", "_n_trials", "_rng")}
            state = kept | {"_study": None, "_search": None, "_drawn": {}}
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._rng = np.random.default_rng()

    # Optuna's relative sampling needs each distribution in advance, which a conditional space does
    # not give. A trial's point is drawn whole at its first parameter instead.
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
            if (key := (study.study_name, trial.number)) not in self._drawn:
                self._drawn[key] = self._draw(study, trial)
            if param_name in (drawn := self._drawn[key]):
                return parameter(*drawn[param_name], param_distribution)
            random = RandomSampler(int(self._stream(trial).integers(2**32)))
        return random.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            self._drawn.pop((study.study_name, trial.number), None)

    def _stream(self, trial: FrozenTrial) -> np.random.Generator:
        """Processes that were given one seed must still draw different points."""
        return np.random.default_rng([int(self._rng.integers(2**63)), trial.number])

    def _draw(self, study: Study, trial: FrozenTrial) -> _Drawn:
        # An enqueued trial overrides part of its point, so it is told as it turns out.
        if trial.system_attrs.get("fixed_params"):
            return {}
        trials = Study.get_trials(study, deepcopy=False)  # Hyperband's own shows one bracket
        finished = [each for each in trials if each.state.is_finished()]
        search = self._resume((study.study_name, trials[0].datetime_start))
        if search is None or not search.catch_up(finished):
            search = self._search = self._start(study, finished, self._stream(trial))
        if search is None:
            return {}
        return {name: (x, search.variables[name]) for name, x in search.ask(trial.number).items()}

    def _resume(self, study: tuple[str, datetime | None]) -> Search | None:
        if study != self._study:
            self._study, self._search = study, None
        if isinstance(self._search, bytes):
            try:
                self._search = cast(Search, pickle.loads(self._search))
            except pickle.UnpicklingError:  # it cannot be replayed, but the study has its data
                self._search = None
        return self._search

    def _start(
        self, study: Study, finished: list[FrozenTrial], rng: np.random.Generator
    ) -> Search | None:
        if not (variables := variables_of(finished)):
            return None
        planned = self._n_trials or _TRIALS_A_PARAMETER * len(variables)
        return Search(
            variables,
            finished,
            rng,
            sign=-1 if study.direction == StudyDirection.MAXIMIZE else 1,
            method=self._settings,
            max_evals=planned if len(finished) < planned else 2 * len(finished),
        )
