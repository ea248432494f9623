"""`noisy=True`, as a user sees it."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import fastevo
from fastevo import Choice, Integer, Real

METHODS = ["auto", "mgep-fc", "ircga", "niche-ga", "adaptive-ep", "immune"]
CENTRE, BOX = np.array([1.0, -2.0, 0.5]), [(-5, 5)] * 3
SD = 0.3


def bowl(x):
    return float(((x - CENTRE) ** 2).sum())


class Noisy:
    """Adds noise to a function, and keeps every point and value."""

    def __init__(self, true=bowl, seed=0, sd=SD, law="standard_normal"):
        self.true, self.sd, self.draw = true, sd, getattr(np.random.default_rng(seed), law)
        self.points, self.values = [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.true(x) + self.sd * self.draw())
        return self.values[-1]


def solve(fun=None, bounds=BOX, seed=0, **given):
    return fastevo.minimize(fun or Noisy(seed=seed), bounds, noisy=True, rng=seed, **given)


def honest(result, true=bowl):
    """Whether `fun` is as near the truth as so many fresh evaluations would be."""
    return abs(result.fun - true(result.x)) < 4 * SD / np.sqrt(2) and result.fun_error >= 0


@pytest.mark.parametrize("method", METHODS)
def test_fun_is_the_mean_of_the_last_evaluations_which_are_all_at_x(method):
    fun = Noisy()
    result = solve(fun, method=method, max_evals=700)
    assert result.nfev == len(fun.values) == 700
    assert result.success
    assert bowl(result.x) < SD / 2
    at_x = (np.array(fun.points) == result.x).all(axis=1)[::-1].argmin()
    tails = [np.array(fun.values[-count:]) for count in range(10, at_x + 1)]
    (fresh,) = [each for each in tails if each.mean() == pytest.approx(result.fun, abs=1e-12)]
    assert result.fun_error == pytest.approx(fresh.std(ddof=1) / np.sqrt(len(fresh)))
    assert result.history["fun"][-1] == result.fun


def test_fun_has_no_bias_where_every_choice_is_luck():
    flat = [
        solve(Noisy(lambda x: 0.0, s), seed=s, method="ircga", max_evals=150, polish=False)
        for s in range(60)
    ]
    values, errors = np.array([(each.fun, each.fun_error) for each in flat]).T
    assert abs(values.mean()) < 3.5 * errors.mean() / np.sqrt(len(flat))
    assert values.std() == pytest.approx(errors.mean(), rel=0.35)


def test_the_point_is_far_better_than_the_luckiest_draw():
    def error(noisy):
        runs = [
            fastevo.minimize(Noisy(seed=s), BOX, noisy=noisy, max_evals=600, rng=s)
            for s in range(3)
        ]
        return np.median([bowl(each.x) for each in runs])

    assert error(True) < min(error(False) / 3, SD / 15)


def test_maximize_keeps_the_sign():
    result = fastevo.maximize(Noisy(lambda x: 7 - bowl(x)), BOX, noisy=True, max_evals=300, rng=0)
    assert result.fun == pytest.approx(7, abs=0.5)
    assert 0 < result.fun_error < SD


@pytest.mark.parametrize("method", ["auto", "ircga"])
@pytest.mark.parametrize("budget", [3, 4, 7, 11, 20, 35, 50, 101, 130])
def test_a_tiny_budget_still_ends_with_fresh_evaluations(method, budget):
    fun = Noisy()
    result = solve(fun, method=method, max_evals=budget)
    assert result.nfev == budget
    assert (np.array(fun.points[-2:]) == result.x).all()
    assert honest(result)


def test_one_evaluation_is_called_a_draw():
    result = solve(max_evals=1)
    assert np.isnan(result.fun_error)
    assert "lucky draw" in result.message


@pytest.mark.parametrize("method", ["auto", "ircga"])
def test_a_lucky_draw_does_not_meet_the_target(method):
    fun = Noisy()
    result = solve(fun, method=method, target=-0.05, max_evals=900)
    assert min(fun.values) < -0.4
    assert (result.stop, result.success) == ("max_evals", False)


@pytest.mark.parametrize("method", ["auto", "adaptive-ep"])
def test_a_target_that_is_truly_met_ends_the_run(method):
    result = solve(method=method, target=0.5)
    assert (result.stop, result.success) == ("target", True)
    assert max(bowl(result.x), result.fun) < 0.5
    assert result.nfev < 3000


@pytest.mark.parametrize("method", ["auto", "ircga"])
def test_the_last_generation_is_followed_by_an_estimate(method):
    fun = Noisy()
    result = solve(fun, method=method, max_generations=8)
    assert (result.stop, result.nit) == ("max_generations", 8)
    assert (np.array(fun.points[-5:]) == result.x).all()


@pytest.mark.parametrize("method", ["auto", "ircga"])
def test_a_run_that_is_cut_short_has_an_estimate(method):
    stopped = solve(method=method, callback=lambda result: result.nfev > 400)
    assert stopped.stop == "callback"

    def interrupted(x):
        if len(fun.values) == 450:
            raise KeyboardInterrupt
        return fun(x)

    fun = Noisy()
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(interrupted, method=method)
    for result in stopped, caught.value.partial_result:
        assert honest(result)
        assert bowl(result.x) < 3


@pytest.mark.parametrize(
    ("constraint", "least"),
    [
        (lambda x: x @ x - 1, (np.linalg.norm(CENTRE) - 1) ** 2),
        (LinearConstraint(np.ones(3), 1, 1), 0.75),
        (NonlinearConstraint(lambda x: np.exp(x @ x / 4), np.e, np.e), (5.25**0.5 - 2) ** 2),
    ],
)
def test_constraints_are_met_at_their_limit(constraint, least):
    result = solve(constraints=constraint, max_evals=500)
    assert (result.success, result.maxcv) == (True, 0)
    assert least - 1e-4 < bowl(result.x) < least + SD / 2


def test_a_noisy_constraint_is_met_on_average():
    wall = Noisy(lambda x: x[0] + x[2], seed=1, sd=0.1)
    result = solve(constraints=wall, max_evals=500)
    assert result.success
    assert -0.4 < wall.true(result.x) < 0.03


def test_integers_and_choices():
    cost = dict(zip("abcde", [1, 0.6, 2, 0, 1.5], strict=True))
    space = {"kind": Choice(list(cost)), "rate": Real(1e-6, 1, log=True), "depth": Integer(1, 12)}
    fun = Noisy(lambda p: cost[p["kind"]] + (np.log10(p["rate"]) + 3) ** 2 + abs(p["depth"] - 7))
    found = solve(fun, space, max_evals=400).params
    assert (found["kind"], found["depth"]) == ("d", 7)
    assert 3e-4 < found["rate"] < 3e-3


def test_a_finite_space_is_not_exhausted_by_one_draw_of_each_point():
    cost = [0.6, 0.3, 0.9, 0.0, 0.3, 0.5]
    for seed in range(3):
        fun = Noisy(lambda x: cost[int(x[0])], seed)
        result = solve(fun, [Choice(range(6))], seed, max_evals=200)
        assert (result.x[0], result.stop) == (3, "max_evals")


def test_residuals_are_averaged():
    rng = np.random.default_rng(0)
    result = solve(lambda x: x - CENTRE + 0.2 * rng.normal(size=3), residuals=True, max_evals=400)
    assert result.residuals == pytest.approx(result.x - CENTRE, abs=0.25)
    assert result.fun == pytest.approx(3 * 0.2**2, abs=0.15)


def test_heavy_tails_do_not_lead_the_search():
    runs = [solve(Noisy(seed=s, law="standard_cauchy"), seed=s, max_evals=500) for s in range(3)]
    assert np.median([bowl(each.x) for each in runs]) < SD / 2


def test_evaluations_that_fail_at_random_are_left_out():
    fun, rng = Noisy(), np.random.default_rng(5)
    result = solve(lambda x: fun(x) if rng.random() > 0.3 else np.nan, max_evals=700)
    assert honest(result)
    assert bowl(result.x) < SD
    assert "left out" in result.message


@pytest.mark.parametrize("method", ["auto", "ircga"])
def test_an_objective_without_noise_is_solved_exactly(method):
    result = solve(bowl, method=method, max_evals=600)
    assert result.fun == bowl(result.x) < 1e-12
    assert result.fun_error == 0
    assert "not needed" in result.message


def test_rare_noise_is_noticed_after_all():
    rng = np.random.default_rng(0)
    result = solve(lambda x: bowl(x) - 50 * (rng.random() < 0.01), max_evals=1000)
    assert "not needed" not in result.message
    assert bowl(result.x) < 0.1


@pytest.mark.parametrize("method", ["auto", "ircga"])
def test_ask_and_tell_give_the_same_run_through_a_pickle(method):
    optimizer, fun = fastevo.Optimizer(BOX, method, noisy=True, max_evals=300, rng=0), Noisy()
    while not optimizer.done:
        optimizer.tell([fun(x) for x in optimizer.ask()])
        if 200 < len(fun.values) < 230:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    told, called = optimizer.result, solve(method=method, max_evals=300)
    assert (told.x.tolist(), told.fun) == (called.x.tolist(), called.fun)


@pytest.mark.parametrize(("method", "workers"), [("auto", 4), ("auto", 48), ("ircga", 48)])
def test_many_workers_that_end_in_any_order(method, workers):
    optimizer, fun = fastevo.Optimizer(BOX, method, noisy=True, max_evals=600, rng=0), Noisy()
    out, rng = list(optimizer.ask(workers)), np.random.default_rng(1)
    while not optimizer.done:
        x = out.pop(rng.integers(len(out)))
        optimizer.tell([fun(x)], x=[x])
        if len(fun.values) + len(out) < 600:
            out.extend(optimizer.ask(1))
    result = optimizer.result
    assert result.fun_error < SD / 2
    assert honest(result)
    assert bowl(result.x) < SD


@pytest.mark.parametrize("method", ["auto", "ircga"])
def test_a_checkpoint_goes_on_to_a_new_estimate(method, tmp_path):
    fun, given = Noisy(), {"method": method, "checkpoint": tmp_path / "run.db"}
    first = solve(fun, max_evals=200, **given)
    again = solve(fun, max_evals=203, **given)
    assert (again.x.tolist(), again.fun) == (first.x.tolist(), first.fun)
    longer = solve(fun, max_evals=600, **given)
    assert len(fun.values) == longer.nfev == 600
    assert (np.array(fun.points[-10:]) == longer.x).all()
    assert bowl(longer.x) < SD / 2


def test_find_optima_refuses_before_any_evaluation():
    with pytest.raises(ValueError, match="exact values"):
        fastevo.find_optima(pytest.fail, BOX, noisy=True)


@pytest.mark.parametrize("method", METHODS)
def test_a_plain_run_says_that_it_met_noise_and_keeps_its_draw(method):
    fun = Noisy()
    result = fastevo.minimize(fun, BOX, method, max_evals=500, rng=0)
    assert "noisy=True would help" in result.message
    assert (result.fun, result.fun_error) == (min(fun.values), None)
    assert "noisy" not in fastevo.minimize(bowl, BOX, method, max_evals=500, rng=0).message


def test_two_values_of_a_starting_point_are_enough_to_say_so():
    result = fastevo.minimize(Noisy(), BOX, x0=[CENTRE, CENTRE], max_evals=2)
    assert "noisy=True would help" in result.message


def test_a_method_is_sent_means_once_its_points_differ_by_noise_alone():
    fun = Noisy(lambda x: 0.0)
    result = solve(fun, method=fastevo.IRCGA(population=20), polish=False, max_evals=5000)
    assert len(np.unique(fun.points[:200], axis=0)) > 120
    assert len(np.unique(fun.points[-2500:-500], axis=0)) < 1200
    assert not np.isin(result.population_fun, fun.values).all()


def test_a_guess_that_beats_the_search_is_returned():
    def needle(x):
        return bowl(x) - 70 * np.array_equal(x, [4, 4, 4])

    assert solve(Noisy(needle), x0=[4, 4, 4], max_evals=200).x.tolist() == [4, 4, 4]


@pytest.mark.parametrize("bounds", [None, [(-1e7, 1e7)] * 3])
def test_an_open_or_wide_box_is_searched_from_the_guess(bounds):
    result = solve(Noisy(lambda x: bowl(x / 20)), bounds, x0=[3, 3, 3], max_evals=600)
    assert bowl(result.x / 20) < SD
