"""Tunes small scikit-learn models in 60 trials, beside Optuna's TPE sampler.

    python bench/tuning.py
    python bench/tuning.py sampler unplanned minimize random --seeds 4 --cache tpe.json

Each study of a contestant is paired with each of TPE's on the same model. The score is the share of
pairs in which it found the lower validation loss, with a tie as half.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna
import sklearn
from sklearn import datasets, ensemble, linear_model, metrics, neighbors, neural_network, svm, tree
from sklearn.preprocessing import PolynomialFeatures, scale

import fastevo
from fastevo import Choice, Integer, Real
from fastevo.integrations.optuna import Sampler

TRIALS, SEEDS = 60, 6
TRAINING, VALIDATION = 120, 300
"""The most rows of each part of a data set."""


def log(low: float, high: float) -> Real:
    return Real(low, high, log=True)


@cache
def data(name: str) -> tuple[np.ndarray, ...]:
    if name == "friedman":
        X, y = datasets.make_friedman1(TRAINING + VALIDATION, 7, noise=0.5, random_state=0)
    else:
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    if name == "diabetes":
        X, y = PolynomialFeatures(include_bias=False).fit_transform(X), scale(y)
    rows = np.random.default_rng(0).permutation(len(y))
    training, validation = rows[:TRAINING], rows[TRAINING:][:VALIDATION]
    return scale(X)[training], y[training], scale(X)[validation], y[validation]


class Model(NamedTuple):
    make: Callable[..., Any]
    data: str
    space: dict[str, Real | Integer | Choice]

    def loss(self, params: dict[str, Any]) -> float:
        X, y, unseen, truth = data(self.data)
        model = self.make(**params).fit(X, y)
        if hasattr(model, "predict_proba"):
            return metrics.log_loss(truth, model.predict_proba(unseen).clip(1e-3, 1))
        errors = model.predict(unseen) - truth
        return float(np.mean(errors != 0 if hasattr(model, "classes_") else errors**2))

    def objective(self, trial: optuna.Trial) -> float:
        return self.loss({name: suggest(trial, name, each) for name, each in self.space.items()})


def suggest(trial: optuna.Trial, name: str, variable: Any) -> Any:
    if isinstance(variable, Choice):
        return trial.suggest_categorical(name, variable.options)
    ask = trial.suggest_int if isinstance(variable, Integer) else trial.suggest_float
    return ask(name, variable.low, variable.high, log=variable.log)


MODELS = {
    "svr": Model(
        partial(svm.SVR, coef0=1, max_iter=2000),
        "friedman",
        {
            "C": log(1e-3, 1e4),
            "gamma": log(1e-5, 1e2),
            "epsilon": log(1e-3, 10),
            "degree": Integer(1, 5),
            "kernel": Choice(["sigmoid", "rbf", "poly"]),
        },
    ),
    "svc": Model(svm.SVC, "digits", {"C": log(1e-3, 1e4), "gamma": log(1e-6, 10)}),
    "elastic-net": Model(
        partial(linear_model.ElasticNet, max_iter=200),
        "diabetes",
        {"alpha": log(1e-5, 10), "l1_ratio": Real(0.01, 1)},
    ),
    "neighbours": Model(
        partial(neighbors.KNeighborsRegressor, algorithm="brute"),
        "friedman",
        {
            "n_neighbors": Integer(1, 80, log=True),
            "p": Real(1, 4),
            "weights": Choice(["uniform", "distance"]),
        },
    ),
    "tree": Model(
        partial(tree.DecisionTreeClassifier, random_state=0),
        "breast_cancer",
        {
            "max_depth": Integer(1, 15),
            "min_samples_leaf": Integer(1, 30),
            "max_features": Real(0.05, 1),
            "ccp_alpha": log(1e-5, 0.3),
            "criterion": Choice(["gini", "entropy"]),
        },
    ),
    "sgd": Model(
        partial(linear_model.SGDRegressor, max_iter=30, tol=None, random_state=0),
        "diabetes",
        {
            "alpha": log(1e-6, 10),
            "eta0": log(1e-5, 1),
            "l1_ratio": Real(0, 1),
            "loss": Choice(["squared_error", "huber", "epsilon_insensitive"]),
            "penalty": Choice(["l2", "l1", "elasticnet"]),
            "learning_rate": Choice(["constant", "invscaling"]),
        },
    ),
    "boosting": Model(
        partial(ensemble.GradientBoostingRegressor, random_state=0),
        "friedman",
        {
            "n_estimators": Integer(3, 20),
            "learning_rate": log(1e-2, 1),
            "max_depth": Integer(1, 8),
            "min_samples_leaf": Integer(1, 30),
            "subsample": Real(0.3, 1),
            "max_features": Real(0.15, 1),
        },
    ),
    "network": Model(
        partial(neural_network.MLPRegressor, max_iter=20, random_state=0),
        "friedman",
        {
            "hidden_layer_sizes": Integer(4, 64, log=True),
            "learning_rate_init": log(1e-4, 1),
            "alpha": log(1e-6, 10),
            "beta_1": Real(0.5, 0.99),
            "activation": Choice(["relu", "tanh", "logistic"]),
        },
    ),
}


def study(sampler: Callable[..., Any], model: Model, seed: int) -> float:
    found = optuna.create_study(sampler=sampler(seed=seed))
    found.optimize(model.objective, TRIALS)
    return found.best_value


def minimize(model: Model, seed: int) -> float:
    return fastevo.minimize(model.loss, model.space, max_evals=TRIALS, rng=seed, progress=False).fun


CONTESTANTS = {
    "sampler": partial(study, partial(Sampler, n_trials=TRIALS)),
    "unplanned": partial(study, Sampler),
    "minimize": minimize,
    "random": partial(study, optuna.samplers.RandomSampler),
    "tpe": partial(study, optuna.samplers.TPESampler),
}


def losses(contestant: str, seeds: int) -> dict[str, list[float]]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    run = CONTESTANTS[contestant]
    with warnings.catch_warnings(action="ignore"), sklearn.config_context(assume_finite=True):
        return {name: [run(each, seed) for seed in range(seeds)] for name, each in MODELS.items()}


def shares_won(ours: dict[str, list[float]], theirs: dict[str, list[float]]) -> list[float]:
    return [(1 - np.sign(np.subtract.outer(ours[n], theirs[n])).mean()) / 2 for n in MODELS]


def pairs_won(seeds: int = SEEDS) -> float:
    """The share of pairs of studies that fastevo's sampler wins against TPE."""
    return float(np.mean(shares_won(losses("sampler", seeds), losses("tpe", seeds))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("contestants", nargs="*", default=["sampler"], help=", ".join(CONTESTANTS))
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--cache", type=Path, help="keeps TPE's results for the next time")
    options = parser.parse_args()
    if options.cache and options.cache.exists():
        theirs = json.loads(options.cache.read_text())
    else:
        theirs = losses("tpe", options.seeds)
        if options.cache:
            options.cache.write_text(json.dumps(theirs))
    print(f"{'':10}", *(f"{name:>11}" for name in [*MODELS, "all"]))
    for contestant in options.contestants:
        won = shares_won(losses(contestant, options.seeds), theirs)
        print(f"{contestant:10}", *(f"{each:11.0%}" for each in [*won, np.mean(won)]), flush=True)


if __name__ == "__main__":
    main()
