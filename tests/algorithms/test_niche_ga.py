import numpy as np
import pytest

from fastevo import NicheGA, Optimizer, minimize, problems

SHUBERT = problems.get("shubert")


def run(settings, seed=0, **options):
    return minimize(SHUBERT, method=settings, polish=False, rng=seed, **options)


def minima_held(result):
    best = result.population[result.population_fun < SHUBERT.optimum + 1e-3]
    return len(np.unique(best // 0.5, axis=0))


def test_the_paper_holds_two_thirds_of_shuberts_minima():
    results = [run(NicheGA.paper(), seed) for seed in range(3)]
    assert np.mean([minima_held(result) for result in results]) >= 12
    assert {result.nit for result in results} == {501}


def test_a_plain_ga_holds_few():
    plain = NicheGA.paper(
        preselection=False, adaptive_rates=False, radius=0, memory=0, tournament=2
    )
    assert minima_held(run(plain)) <= 3


def test_the_papers_points_lie_on_its_grid():
    levels = (run(NicheGA.paper(bits=5), max_generations=20).population + 10) / 20 * 31
    np.testing.assert_allclose(levels, levels.round(), atol=1e-9)


@pytest.mark.parametrize("preselection", [True, False])
def test_with_preselection_only_a_fitter_child_replaces_its_parent(preselection):
    settings = NicheGA.paper(population=10, radius=0, memory=0, preselection=preselection)
    optimizer = Optimizer([(0, 1)] * 4, settings, polish=False, rng=0)
    parents = optimizer.ask()
    optimizer.tell(np.zeros(10))
    children = optimizer.ask()
    optimizer.tell(np.array([-1.0] * 3 + [0.0] * 3 + [1.0] * 4))
    optimizer.ask()
    survivors = set(map(tuple, optimizer.result.population))
    assert len(survivors & set(map(tuple, children))) == (3 if preselection else 10)
    assert len(survivors & set(map(tuple, parents))) == (7 if preselection else 0)


def test_the_memory_keeps_the_best_when_every_child_replaces_its_parent():
    def holds_the_best(memory):
        result = run(NicheGA.paper(preselection=False, memory=memory), max_generations=30)
        return result.population_fun.min() == result.fun

    assert holds_the_best(0.05)
    assert not holds_the_best(0)


def test_the_history_has_the_mean_rates():
    history = run(NicheGA.paper(), max_generations=20).history
    assert ((history["crossover_rate"] >= 0.5) & (history["crossover_rate"] < 0.8)).all()
    assert (history["mutation_rate"] > 0.05).all()
    fixed = run(NicheGA.paper(adaptive_rates=False), max_generations=20).history
    np.testing.assert_allclose(fixed["crossover_rate"], 0.8)
    np.testing.assert_allclose(fixed["mutation_rate"], 0.05)


def distances_to_parents(settings):
    """For the children of strong and of weak parents, the bits in which each is nearest to one."""
    optimizer = Optimizer([(0, 2**20 - 1)] * 10, settings, polish=False, rng=0)
    parents = optimizer.ask()
    weak = np.arange(len(parents)) % 2
    optimizer.tell(weak.astype(float))  # a fitness of 3 or 1, so the mean is 2
    old, new = (
        (points.round().astype(int)[..., None] >> np.arange(20) & 1).reshape(-1, 200) - 0.5
        for points in (parents, optimizer.ask())
    )
    distances = 100 - 2 * new @ old.T
    return [distances.min(axis=1)[weak[distances.argmin(axis=1)] == kind] for kind in (0, 1)]


@pytest.mark.parametrize(("adaptive", "weak_rate"), [(True, 0.1), (False, 0.05)])
def test_the_children_of_weak_parents_mutate_by_eq_3(adaptive, weak_rate):
    settings = NicheGA.paper(population=400, crossover_rate=0, adaptive_rates=adaptive)
    rates = [each.mean() / 200 for each in distances_to_parents(settings)]
    assert rates == pytest.approx([0.05, weak_rate], rel=0.08)


@pytest.mark.parametrize(("adaptive", "weak_rate"), [(True, 0.8 - 0.3 * 0.5**0.5), (False, 0.8)])
def test_weak_parents_cross_by_eq_2(adaptive, weak_rate):
    settings = NicheGA.paper(population=400, children=5, mutation_rate=0, adaptive_rates=adaptive)
    uncrossed = [np.count_nonzero(each <= 1) / 1000 for each in distances_to_parents(settings)]
    assert uncrossed == pytest.approx([1 - 0.8, 1 - weak_rate], abs=0.07)


@pytest.mark.parametrize(("radius", "survives"), [(0, True), (0.5, False)])
def test_any_child_replaces_an_individual_that_is_near_a_better_one(radius, survives):
    settings = NicheGA.paper(population=2, radius=radius, children=20, mutation_rate=0.5)
    optimizer = Optimizer([(0, 100)] * 2, settings, x0=[[1, 1], [1, 1.1]], polish=False, rng=0)
    for values in [0.0, 1.0], np.full(40, 9.0):
        optimizer.ask()
        optimizer.tell(values)
    optimizer.ask()
    assert (9 not in optimizer.result.population_fun) == survives


def test_children_sets_the_size_of_a_generation():
    history = run(NicheGA(population=10, children=3), max_generations=5).history
    assert set(np.diff(history["nfev"])) == {30}


def test_defaults_solve_rastrigin():
    problem = problems.get("rastrigin", dim=10, shift=1)
    assert minimize(problem, method="niche-ga", polish=False, rng=0).fun < 1e-8


@pytest.mark.parametrize("wrong", [{"bits": 53}, {"radius": -1}, {"distance": "l1"}, {"memory": 2}])
def test_bad_settings_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        NicheGA(**wrong)
