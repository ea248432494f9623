import numpy as np
import pytest

import fastevo
from fastevo import AdaptiveEP, problems
from fastevo.algorithms.adaptive_ep import ESCAPE, ESCAPE_SHARE, FOLLOW, FULL_AGE, REDRAWS, SEARCH

SPHERE = problems.get("sphere", 4, shift=1)


def solve(problem, settings, **options):
    return fastevo.minimize(problem, method=settings, polish=False, rng=1, **options)


def first_children(parents, settings, value=3.0, **options):
    """The first children of `parents`, where the objective is constant and the box is far away."""
    optimizer = fastevo.Optimizer(
        [(-1e3, 1e3)] * 2, settings, x0=parents, polish=False, rng=1, **options
    )
    optimizer.tell(np.full(len(optimizer.ask()), value))
    return optimizer.ask()


@pytest.mark.parametrize("rule", [FOLLOW, SEARCH, ESCAPE])
def test_the_published_rules(rule):
    parents = np.random.default_rng(0).uniform([0, 0], [4, 20], (4000, 2))
    parents[0] = 0, 0
    a, b, origin, deviation = {
        FOLLOW: (1, 1, parents.mean(axis=0), parents.mean(axis=0)),
        SEARCH: (50, 1, parents, np.ptp(parents, axis=0)),
        ESCAPE: (50, 50, parents, 0.5 * 3.0),
    }[rule]
    settings = AdaptiveEP.paper(
        population=4000, shift_threshold=a, spread_threshold=b, escape_scale=0.5
    )
    normals = (first_children(parents, settings) - origin) / deviation
    np.testing.assert_allclose(normals.mean(axis=0), 0, atol=0.06)
    np.testing.assert_allclose(np.cov(normals.T), np.eye(2), atol=0.07)


@pytest.mark.parametrize("rule", [FOLLOW, SEARCH])
def test_the_relative_rules_breed_ahead_of_the_centre_or_around_each_parent(rule):
    parents = np.random.default_rng(0).uniform(100, 101, (4000, 2))
    parents[0] = 100, 100  # the centre has come from here
    settings = AdaptiveEP(population=4000, shift_threshold=0 if rule == FOLLOW else 50)
    optimizer = fastevo.Optimizer([(-1e3, 1e3)] * 2, settings, x0=parents, polish=False, rng=1)
    optimizer.ask()
    optimizer.tell(np.arange(4000.0))
    moves = optimizer.ask() - parents
    escaped = (moves == 0).any(axis=1)
    assert escaped.mean() == pytest.approx(ESCAPE_SHARE, abs=0.02)
    moves, parents = moves[~escaped], parents[~escaped]
    np.testing.assert_allclose(moves.mean(axis=0), 1 if rule == FOLLOW else 0, atol=0.1)
    assert (abs(np.corrcoef(moves[:, 0], parents[:, 0])[0, 1]) < 0.1) == (rule == SEARCH)
    assert moves.std() > 0.2


@pytest.mark.parametrize(("steps", "first"), [("absolute", 3e-3), ("relative", 2 / FULL_AGE)])
def test_the_escape_step_grows_with_age(steps, first):
    form = AdaptiveEP if steps == "relative" else AdaptiveEP.paper
    settings = form(population=2000, escape_scale=1e-3)
    parents = np.full((2000, 1), 700.0)
    optimizer = fastevo.Optimizer([(-1e3, 1e3)], settings, x0=parents, polish=False, rng=1)
    optimizer.tell(np.full(len(optimizer.ask()), 3.0))
    for age in range(1, 5):
        assert optimizer.ask().std() == pytest.approx(age * first, rel=0.08)
        optimizer.tell(np.full(2000, 3.001))


def test_more_opponents_make_the_tournament_stricter():
    def worse_half_that_survives(opponents):
        settings = AdaptiveEP(population=500, opponents=opponents)
        optimizer = fastevo.Optimizer([(0, 1)], settings, polish=False, rng=1)
        for first in 0, 1:
            optimizer.tell(first + 2.0 * np.arange(len(optimizer.ask())))
        optimizer.ask()
        return np.mean(optimizer.result.population_fun >= 500)

    lax, published, strict = map(worse_half_that_survives, (1, 45, 10_000))
    assert lax > 0.15 > published > 0.02 > strict


@pytest.mark.parametrize("settings", [AdaptiveEP(restarts=False), AdaptiveEP.paper()])
def test_a_run_uses_all_three_rules_and_ages_only_while_it_escapes(settings):
    history = solve(problems.get("sphere", 2, (-20, 30)), settings, max_generations=500).history
    rule, age = history["rule"][1:], history["age"]
    assert set(rule) == {FOLLOW, SEARCH, ESCAPE}
    np.testing.assert_array_equal(age[1:], np.where(rule == ESCAPE, age[:-1] + 1, 0))


def test_a_stuck_population_escapes():
    problem = problems.get("rastrigin", 3)
    settings = AdaptiveEP(population=20, restarts=False)
    assert solve(problem, settings, x0=np.full((20, 3), 1.99), max_evals=20_000).fun < 1e-8


@pytest.mark.parametrize("opponents", [1, 45])
def test_the_best_always_survives(opponents):
    def check(result):
        assert result.population_fun.min() == result.fun
        calls.append(result.nit)

    calls = []
    solve(SPHERE, AdaptiveEP.paper(opponents=opponents), max_generations=40, callback=check)
    assert len(calls) == 40


@pytest.mark.parametrize("steps", ["relative", "absolute"])
@pytest.mark.parametrize(("infeasible", "far"), [("reflect", False), ("redraw", True)])
def test_a_child_that_leaves_the_box(steps, infeasible, far):
    parents = np.random.default_rng(0).uniform(999, 1000, (200, 2))
    settings = AdaptiveEP(population=200, steps=steps, infeasible=infeasible, escape_scale=1e-3)
    children = first_children(parents, settings)
    assert (children < 1000).all()
    assert (children < 900).any() == far


def test_children_that_break_a_constraint_are_redrawn():
    options = {"bounds": [(0, 1)] * 2, "max_generations": 10}
    result = solve(np.sum, AdaptiveEP.paper(), constraints=lambda x: 0.3 - x[0], **options)
    assert result.nfev > 1.2 * 10 * 50
    assert (result.population[:, 0] >= 0.3).all()
    hopeless = solve(np.sum, AdaptiveEP.paper(), constraints=lambda x: 2 - x[0], **options)
    assert hopeless.nfev == 10 * 50 * (1 + REDRAWS)


def test_the_published_settings_bring_the_sphere_below_one():
    result = solve(problems.get("sphere", 30, (-100, 100)), AdaptiveEP.paper())
    assert result.fun < 1
    assert (result.nit, result.nfev) == (1000, 50_000)


@pytest.mark.parametrize(("name", "error"), [("g09", 1e-4), ("speed-reducer", 1e-4), ("g10", 5)])
def test_the_defaults_solve_constrained_problems(name, error):
    problem = problems.get(name)
    result = solve(problem, AdaptiveEP(), max_evals=50_000)
    assert result.success
    assert result.fun - problem.optimum < error


def test_the_units_and_the_origin_of_the_problem_make_no_difference():
    units = np.array([1e-6, 1.0, 37.0, 1e6])
    bounds = (np.array(SPHERE.bounds) + 1000) * units[:, None]
    plain = solve(SPHERE, AdaptiveEP(), max_generations=40)
    moved = solve(
        lambda x: 1e9 * (SPHERE(x / units - 1000) - 7),
        AdaptiveEP(),
        bounds=bounds,
        max_generations=40,
    )
    np.testing.assert_allclose(moved.x / units - 1000, plain.x, atol=1e-8)


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("population", [2, 3])
def test_the_least_populations_work(dim, population):
    problem = problems.get("sphere", dim, shift=2)
    history = solve(problem, AdaptiveEP(population=population), max_evals=5000).history
    assert history["fun"][-1] < 1e-2 * history["fun"][0]
