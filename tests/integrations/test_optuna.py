import math
import pickle
import statistics
import threading
import time

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

import fastevo
from fastevo.algorithms.registry import METHODS
from fastevo.integrations.optuna import Sampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


def mixed(trial):
    return (
        (trial.suggest_float("x", -5, 5) - 1.3) ** 2
        + (math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 4) ** 2
        + (trial.suggest_float("share", 0, 1, step=0.1) - 0.7) ** 2
        + (trial.suggest_int("depth", 2, 20, step=2) - 14) ** 2 / 10
        + (math.log2(trial.suggest_int("width", 1, 1024, log=True)) - 6) ** 2 / 4
        + (trial.suggest_categorical("kind", ["a", None, 3]) is not None)
        + trial.suggest_int("single", 0, 0)
    )


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def study_of(objective, n_trials, sampler=None, direction="minimize", pruner=None, **keywords):
    study = optuna.create_study(
        sampler=sampler or Sampler(rng=1), direction=direction, pruner=pruner
    )
    study.optimize(objective, n_trials, **keywords)
    return study


def history(study):
    return [trial.params for trial in study.trials]


@pytest.mark.parametrize(
    "distribution",
    [
        FloatDistribution(-3, 7),
        FloatDistribution(1e-8, 10, log=True),
        FloatDistribution(0.1, 0.7, step=0.1),
        IntDistribution(-4, 11, step=3),
        IntDistribution(1, 1000, log=True),
        IntDistribution(0, 2**62),
        CategoricalDistribution(["a", None, 2.5]),
    ],
)
def test_values_stay_inside_their_distribution(distribution):
    study = optuna.create_study(sampler=Sampler("ircga", rng=1))
    for number in range(30):
        trial = study.ask({"x": distribution})
        study.tell(trial, number % 7)
    values = [params["x"] for params in history(study)]
    assert all(distribution._contains(distribution.to_internal_repr(each)) for each in values)
    assert len(set(values)) >= 3
    if not isinstance(distribution, CategoricalDistribution):
        assert {type(value) for value in values} == {type(distribution.low)}


def test_beats_random_search_on_mixed_parameters():
    ours, random = (
        statistics.median(study_of(mixed, 40, kind(seed=seed)).best_value for seed in range(3))
        for kind in (Sampler, optuna.samplers.RandomSampler)
    )
    assert ours < random / 3


@pytest.mark.parametrize("method", [*list(METHODS)[1:], fastevo.IRCGA(population=16)], ids=str)
def test_every_method_closes_in(method):
    values = [trial.value for trial in study_of(bowl, 300, Sampler(method, rng=1)).trials]
    assert statistics.median(values[200:]) < statistics.median(values[:10]) / 4


def test_maximising_mirrors_minimising():
    highest = study_of(lambda trial: -bowl(trial), 20, direction="maximize")
    assert history(highest) == history(study_of(bowl, 20))


def test_the_seed_decides():
    first, again, other = (
        history(study_of(mixed, 14, Sampler(**seed)))
        for seed in ({"rng": 1}, {"seed": 1}, {"rng": 2})
    )
    assert first == again != other


def test_failed_and_pruned_trials_rank_last():
    def flaky(trial):
        value = bowl(trial)
        if trial.params["x"] < -1:
            raise RuntimeError
        if trial.params["y"] > 0:
            trial.report(-100, step=0)
            raise optuna.TrialPruned
        return math.nan if trial.number % 17 == 0 else value

    study = study_of(flaky, 80, catch=RuntimeError)
    assert {trial.state.name for trial in study.trials} == {"COMPLETE", "FAIL", "PRUNED"}
    assert study.best_value < 0.01


def test_under_hyperband():
    def training(trial):
        value = bowl(trial)
        for step in range(9):
            trial.report(value + 1 / (step + 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = optuna.create_study(
        study_name="fixes the brackets",
        sampler=Sampler(rng=1),
        pruner=optuna.pruners.HyperbandPruner(1, 9),
    )
    study.optimize(training, 80)
    assert study.get_trials(states=[TrialState.PRUNED])
    assert study.best_value < 0.05


def test_conditional_parameters_are_searched_too():
    def branches(trial):
        if trial.suggest_categorical("branch", ["flat", "bowl"]) == "flat":
            return 30 + trial.suggest_float("z", 0, 1)
        return bowl(trial)

    assert study_of(branches, 60).best_value < 0.01


def test_a_branch_without_parameters_is_seldom_run_again():
    def branches(trial):
        return bowl(trial) if trial.suggest_categorical("branch", "ab") == "a" else 5.0

    flat = [params["branch"] == "b" for params in history(study_of(branches, 30))]
    assert sum(flat) <= 2


def test_pruned_trials_guide_by_their_last_report():
    def pruned(trial):
        trial.report(value := bowl(trial), 0)
        if trial.number and value > trial.study.best_value:
            raise optuna.TrialPruned
        return value

    assert history(study_of(pruned, 15)) == history(study_of(bowl, 15))


def test_a_range_may_depend_on_another_parameter():
    def wedge(trial):
        x = trial.suggest_float("x", 0.1, 10)
        y, n = trial.suggest_float("y", 0, x), trial.suggest_int("n", 0, 1 + int(x))
        assert y <= x and n <= 1 + x
        return (x - 6) ** 2 + (y - 2) ** 2 + (n - 3) ** 2

    assert study_of(wedge, 80).best_value < 0.1


def test_a_small_discrete_space_is_exhausted_without_a_hang():
    study = study_of(lambda t: t.suggest_int("a", 0, 3) - t.suggest_int("b", 0, 1), 30)
    assert study.best_params == {"a": 0, "b": 1}


def test_enqueued_trials():
    study = study_of(bowl, 5)
    study.enqueue_trial({"x": 1, "y": -2})
    study.enqueue_trial({"x": 4})
    study.optimize(bowl, 30)
    assert (study.best_trial.number, study.trials[6].params["x"]) == (5, 4)


@pytest.mark.parametrize("method", ["auto", "ircga"])
def test_two_jobs(method):
    def slow(trial):
        value = bowl(trial)
        time.sleep(0.001)
        return value

    study = study_of(slow, 80, Sampler(method), n_jobs=2)
    assert len(study.get_trials(states=[TrialState.COMPLETE])) == 80
    assert len({tuple(params.values()) for params in history(study)[:20]}) >= 18
    assert study.best_value < 0.5


def test_trials_that_end_out_of_order_or_never():
    study = optuna.create_study(sampler=Sampler(rng=1))
    for wave in range(15):
        trials = [study.ask() for _ in range(7)]
        values = [bowl(trial) for trial in trials]
        if wave % 9 == 1:
            del trials[0], values[0]
        while trials:
            study.tell(trials.pop(), values.pop())
    assert study.best_value < 1e-3


@pytest.mark.parametrize("method", ["auto", "ircga"])
def test_a_pickled_study_goes_on_the_same(method):
    study = study_of(mixed, 15, Sampler(method, rng=1))
    copy = pickle.loads(pickle.dumps(study))
    for each in study, copy:
        each.optimize(mixed, 10)
    assert history(copy) == history(study)


def test_a_new_sampler_resumes_from_the_best_trials():
    study = study_of(bowl, 40)
    study.sampler = Sampler("ircga", rng=2)
    study.optimize(bowl, 30)
    fresh = study_of(bowl, 30, Sampler("ircga", rng=2))
    resumed, started = ([trial.value for trial in each.trials[-30:]] for each in (study, fresh))
    assert statistics.median(resumed) < statistics.median(started) / 10


def test_one_trial_a_process_with_one_seed():
    storage = optuna.storages.InMemoryStorage()
    for _ in range(40):
        study = optuna.create_study(
            storage=storage, study_name="shared", load_if_exists=True, sampler=Sampler(rng=1)
        )
        study.optimize(bowl, 1)
    assert len({trial.value for trial in study.trials}) == 40
    assert study.best_value < 0.005


def test_it_learns_from_trials_that_others_add():
    def needle(trial):
        return min(1 + abs(trial.suggest_float("y", -5, 5) - 4), 20 * bowl(trial))

    study = study_of(needle, 15)
    for x, y in (0.9, -2.1), (1.1, -2.1), (1.0, -1.85):
        other = optuna.create_study()
        other.enqueue_trial({"x": x, "y": y})
        other.optimize(needle, 1)
        study.add_trials(other.trials)
    study.optimize(needle, 25)
    assert study.best_value < 0.1


def test_a_narrowed_range_is_searched_afresh():
    def narrowed(trial):
        return (trial.suggest_float("x", 3, 3.1) - 3.07) ** 2 + trial.suggest_float("y", -5, 5) ** 2

    study = study_of(bowl, 20)
    study.optimize(narrowed, 40)
    assert min(study.trials[20:], key=lambda trial: trial.value).params["x"] > 3.03


def test_it_is_pickled_whole_while_another_thread_draws():
    study = study_of(bowl, 3, Sampler("ircga", rng=1))
    thread = threading.Thread(target=study.optimize, args=(bowl, 40))
    thread.start()
    saved = [pickle.dumps(study.sampler)]
    while thread.is_alive():
        saved.append(pickle.dumps(study.sampler))
        time.sleep(0.005)
    for each in saved[:: 1 + len(saved) // 10]:
        pickle.loads(pickle.loads(each)._search)
        study.sampler = pickle.loads(each)
        study.optimize(bowl, 2)
        assert study.trials[-1].params != study.trials[-2].params


def test_one_sampler_serves_studies_in_turn():
    sampler = Sampler(rng=1)
    study_of(mixed, 20, sampler)
    assert study_of(bowl, 40, sampler).best_value < 0.01


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="Optuna is too old")
def test_constraints():
    def limited(trial):
        value = bowl(trial)
        trial.set_constraint("right of 3", 3 - trial.params["x"])
        return value

    feasible = [t.value for t in study_of(limited, 60).trials if t.params["x"] >= 3]
    assert min(feasible) < 4.05


def test_bad_arguments():
    with pytest.raises(ValueError, match="Did you mean 'ircga'"):
        Sampler("irga")
    with pytest.raises(TypeError, match="only one"):
        Sampler(rng=1, seed=1)
    study = optuna.create_study(sampler=Sampler(), directions=["minimize", "maximize"])
    with pytest.raises(ValueError, match="multi-objective"):
        study.optimize(lambda trial: (bowl(trial), 0), 1)
