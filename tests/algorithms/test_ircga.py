import numpy as np
import pytest

import fastevo
from fastevo import IRCGA, problems

SPHERE = problems.get("sphere", 4, shift=1)


def solve(problem, settings, **options):
    return fastevo.minimize(problem, method=settings, polish=False, rng=1, **options)


def batches(settings, generations):
    """Each batch of a run on the sphere, after the first population."""
    seen = []

    def fun(points):
        seen.append(points.copy())
        return SPHERE(points)

    solve(fun, settings, bounds=SPHERE.bounds, batch=True, max_generations=generations + 1)
    return seen[1:]


def unit_vectors(settings, seed=0):
    """A run whose population is the unit vectors, best first, so that a point shows its parents."""
    n = settings.population
    optimizer = fastevo.Optimizer([(-9, 9)] * n, settings, x0=np.eye(n), polish=False, rng=seed)
    optimizer.tell(optimizer.ask().argmax(axis=1).astype(float))
    return optimizer


def answer(optimizer, values):
    """Answers the next batch, and returns it and the population that follows."""
    batch = optimizer.ask()
    optimizer.tell(np.resize(values, len(batch)))
    optimizer.ask()
    return batch, optimizer.result.population


def as_set(points):
    return set(map(tuple, points))


forms = pytest.mark.parametrize("form", [IRCGA, IRCGA.paper])


@forms
def test_each_of_the_better_half_mates_with_its_match_in_the_worse_half(form):
    on_the_line = unit_vectors(form(population=12, jump_rate=0)).ask()[:6]
    np.testing.assert_array_equal(on_the_line != 0, np.hstack([np.eye(6)] * 2))
    assert (on_the_line.argmax(axis=1) == np.arange(6)).all()


@forms
def test_jumping_genes_take_the_place_of_a_block(form):
    for seed in range(5):
        settings = form(population=12, jump_rate=1, crossover_rate=0, mutation_rate=0, elite=0)
        fresh, population = answer(unit_vectors(settings, seed), -1.0)
        assert as_set(fresh) <= as_set(population)
        lost = np.flatnonzero([tuple(row) not in as_set(population) for row in np.eye(12)])
        assert len(lost) == len(fresh) == np.ptp(lost) + 1


@forms
def test_jumping_genes_breed(form):
    optimizer = unit_vectors(form(population=12, jump_rate=1))
    fresh, _ = answer(optimizer, 99.0)
    with_a_fresh_parent = (optimizer.ask()[:6] != 0).all(axis=1).sum()
    assert len(fresh) / 2 <= with_a_fresh_parent <= len(fresh)


@forms
def test_two_of_the_three_directions_leave_the_line_between_the_parents(form):
    candidates = unit_vectors(form(population=40, jump_rate=0)).ask().reshape(2, 3, 20, 40)
    off_the_line = (candidates != 0).sum(axis=3) > 2
    assert not off_the_line[:, 0].any()
    assert (off_the_line[:, 1:].mean(axis=2) > 0.7).all()


@forms
def test_the_best_two_of_each_family_are_its_children(form):
    values = -1.0 - np.random.default_rng(0).permutation(36)
    optimizer = unit_vectors(form(population=12, jump_rate=0, mutation_rate=0))
    candidates, population = answer(optimizer, values)
    best_two = values.reshape(6, 6).argsort(axis=0)[:2] * 6 + np.arange(6)
    assert as_set(population) == as_set(candidates[best_two.ravel()])


@forms
def test_a_mutant_takes_its_childs_place_even_if_it_is_worse(form):
    settings = form(population=12, jump_rate=0, crossover_rate=0, mutation_rate=1, elite=0.25)
    mutants, population = answer(unit_vectors(settings), 99.0)
    assert as_set(population) - as_set(mutants) == as_set(np.eye(12)[:3])


def test_the_paper_ends_on_gaussian_mutation_which_often_leaves_no_diversity():
    sphere = problems.get("sphere", 10, (-600, 600))
    settings = IRCGA.paper(jump_rate=0)
    runs = (fastevo.minimize(sphere, method=settings, polish=False, rng=seed) for seed in range(50))
    assert sum(run.history["div"][-1] < 1e-6 for run in runs) >= 7


def test_a_published_generation_is_a_block_then_six_candidates_a_pair_then_mutants():
    sizes = np.reshape([len(batch) for batch in batches(IRCGA.paper(), 60)], (60, 3))
    jumpers, candidates, mutants = sizes.T
    assert jumpers.mean() == pytest.approx(34, abs=8)
    assert (candidates == 300).all()
    assert mutants.mean() == pytest.approx(50, abs=3)


def test_each_operator_has_a_switch():
    def sizes(**switches):
        return np.array([len(batch) for batch in batches(IRCGA.paper(**switches), 10)])

    assert sizes(jump_rate=0, mutation_rate=0).tolist() == [300] * 10
    assert sizes(jump_rate=0, crossover_rate=0, mutation_rate=1).tolist() == [100] * 10
    assert sizes(mutation_rate=0)[1::2].tolist() == [300] * 10


def test_with_every_operator_off_the_run_still_ends():
    settings = IRCGA(jump_rate=0, crossover_rate=0, mutation_rate=0, restarts=False)
    assert solve(SPHERE, settings, max_evals=500).nfev == 500


def test_mutation_is_uniform_in_odd_generations_and_gaussian_in_even_ones():
    settings = IRCGA.paper(jump_rate=0, mutation_rate=1)
    candidates1, mutants1, candidates2, mutants2 = batches(settings, 2)
    assert ((mutants1[:, None] != candidates1).sum(axis=2).min(axis=1) == 1).all()
    assert np.median((mutants2[:, None] != candidates2).sum(axis=2).min(axis=1)) == SPHERE.dim


def test_the_elite_is_the_best_forty_of_the_whole_run():
    first = np.random.default_rng(0).uniform(*np.transpose(SPHERE.bounds), (100, SPHERE.dim))
    values = []

    def fun(x):
        values.append(SPHERE(x))
        return values[-1]

    settings = IRCGA.paper(jump_rate=0, crossover_rate=0, mutation_rate=1)
    result = solve(fun, settings, bounds=SPHERE.bounds, x0=first, max_generations=6)
    np.testing.assert_array_equal(result.population_fun[:40], np.sort(values)[:40])


def test_div_is_the_summed_distance_from_the_centre():
    result = solve(SPHERE, IRCGA.paper(), max_generations=5)
    offsets = result.population - result.population.mean(axis=0)
    assert result.history["div"][-1] == pytest.approx(np.linalg.norm(offsets, axis=1).sum())


def test_a_penalty_steers_selection_but_is_never_reported():
    options = {"bounds": [(0, 2)], "constraints": lambda x: 1 - x[0], "max_generations": 30}
    result = solve(lambda x: x[0], IRCGA(penalty=0.5), **options)
    assert np.median(result.population) < 0.1
    assert (result.maxcv, result.fun >= 1) == (0, True)
    assert np.median(solve(lambda x: x[0], IRCGA(), **options).population) == pytest.approx(1, 0.01)


@pytest.mark.parametrize(
    ("problem", "published"),
    [
        (problems.get("sphere", 10, (-600, 600)), 5e-5),
        (problems.get("speed-reducer"), 2994.59),
        (problems.get("g07"), 28.83),
    ],
    ids=["f3", "f6", "f7"],
)
def test_the_published_settings_reach_the_published_means(problem, published):
    result = solve(problem, IRCGA.paper())
    assert result.fun <= published
    assert (result.maxcv, result.nit) == (0, 1001)


def test_directions_from_the_population_follow_a_rotated_valley():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0] * np.logspace(0, 3, 6)
    options = {"bounds": [(-5, 5)] * 6, "batch": True, "max_evals": 40_000}

    def fun(points):
        return (((points - 1.3) @ turn) ** 2).sum(axis=1)

    assert solve(fun, IRCGA(), **options).fun < 1e-8
    assert solve(fun, IRCGA(directions="box"), **options).fun > 1e-3


def test_the_units_of_the_problem_make_no_difference():
    units, bounds = 2.0 ** np.array([-20, 0, 7, 20]), np.array(SPHERE.bounds)
    options = {"batch": True, "max_evals": 20_000}
    plain = solve(lambda x: SPHERE(x), IRCGA(), bounds=bounds, **options)
    scaled = solve(
        lambda x: 2.0**90 * SPHERE(x / units), IRCGA(), bounds=bounds * units[:, None], **options
    )
    np.testing.assert_array_equal(scaled.x / units, plain.x)


@pytest.mark.parametrize(("population", "last"), [(None, 24 * 8), (4, 4), (5, 5)])
def test_restarts_grow_only_a_population_that_was_not_given(population, last):
    settings = IRCGA(population=population)
    result = solve(
        lambda x: 0 * x[:, 0], settings, bounds=[(0, 1)], batch=True, max_generations=400
    )
    assert len(result.population) == last


@pytest.mark.parametrize("settings", [IRCGA, IRCGA.paper])
@pytest.mark.parametrize("dim", [1, 3])
def test_the_least_and_an_odd_population_work(settings, dim):
    for population in 4, 7:
        problem = problems.get("sphere", dim, shift=2)
        history = solve(problem, settings(population=population), max_evals=5000).history
        assert history["fun"][-1] < 1e-3 * history["fun"][0]
