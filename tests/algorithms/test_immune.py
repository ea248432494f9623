import numpy as np
import pytest

from fastevo import ImmuneMemetic, Optimizer, minimize, problems


def run(problem, settings, **options):
    return minimize(problem, method=settings, polish=False, rng=0, **options)


@pytest.mark.parametrize(
    ("name", "dim", "published"),
    [
        ("schaffer-f6", 2, 1 - 0.9618),
        ("shubert", 2, -184.7120),
        ("rastrigin", 10, 37.9843),
        ("griewank", 10, 10.1534),
        ("schwefel", 10, 249.1851),
    ],
)
def test_the_paper_meets_its_table_1(name, dim, published):
    assert run(problems.get(name, dim=dim), ImmuneMemetic.paper()).fun <= published


@pytest.mark.parametrize("settings", [ImmuneMemetic.paper(), ImmuneMemetic()])
def test_all_four_peaks_are_held(settings):
    problem = problems.get("four-peaks")
    result = run(problem, settings)
    best = result.population[result.population_fun < problem.optimum + 1e-4]
    assert len(np.unique(np.sign(best), axis=0)) == 4


@pytest.mark.parametrize(("learners", "reward"), [(0, 1.3), (0.2, 0), (0.2, 1.3)])
def test_clones_and_trials_follow_the_danger_signal(learners, reward):
    settings = ImmuneMemetic.paper(population=20, learners=learners, reward=reward)
    optimizer = Optimizer([(0, 1)] * 3, settings, polish=False, rng=0)
    optimizer.ask()
    optimizer.tell(np.arange(20.0))
    children = optimizer.ask()

    f, elite = np.linspace(1, 0, 20), round(20 * learners)
    f[:elite] += reward * np.exp(-1 / f[:elite])
    concentration = optimizer.result.history["concentration"][0]
    clones = np.maximum(1, np.floor(10 * (0.06 + 0.8 * f**concentration)))
    assert concentration == pytest.approx(0.5, abs=0.05)
    assert len(children) == clones.sum() + clones[:elite].sum()


def offspring(settings, antibodies):
    """How many clones and trials each antibody has in the first generation. They are best first."""
    optimizer = Optimizer([(0, 1)] * 40, settings, x0=antibodies, polish=False, rng=0)
    optimizer.ask()
    optimizer.tell(np.arange(20.0))
    parents = np.abs(optimizer.ask()[:, None] - antibodies).sum(axis=2).argmin(axis=1)
    return np.bincount(parents, minlength=20)


SCATTERED = np.random.default_rng(0).random((20, 40))
RARE_FLIPS = {"population": 20, "mutation_rate": 1e-3}


@pytest.mark.parametrize("form", [ImmuneMemetic, ImmuneMemetic.paper])
def test_the_reward_earns_learners_clones_and_costs_the_others_none(form):
    plain, rewarded = (offspring(form(reward=w, **RARE_FLIPS), SCATTERED) for w in (0, 1.3))
    assert (rewarded[:2] > plain[:2]).all()
    assert (rewarded[2:4] >= plain[2:4]).all()
    np.testing.assert_array_equal(rewarded[4:], plain[4:])


def test_the_largest_reward_fits():
    settings = ImmuneMemetic(reward=1000, learners=1, alpha=1, beta=1, clones=1, affinity="value")
    assert (
        minimize(
            lambda x: 0.0, [(0, 1)], settings, x0=[[0.5]] * 40, polish=False, max_evals=99
        ).nfev
        == 99
    )


def test_a_concentrated_population_gives_its_weak_antibodies_fewer_clones():
    alike = np.where(np.arange(40) < 8, SCATTERED, 0.3)
    settings = ImmuneMemetic.paper(learners=0, population=20, mutation_rate=0)
    diverse, concentrated = offspring(settings, SCATTERED), offspring(settings, alike)
    assert diverse[0] == concentrated[0] == 8
    assert diverse[-1] == 1
    assert concentrated[10:].sum() < 0.8 * diverse[10:].sum()


def test_clones_mutate_at_the_decaying_rate():
    settings = ImmuneMemetic.paper(population=20, learners=0)
    optimizer = Optimizer([(0, 1)] * 5, settings, x0=np.zeros((20, 5)), polish=False, rng=0)
    optimizer.tell(np.zeros(len(optimizer.ask())))
    for rate in 0.5, 0.25, 0.219, 0.203:
        clones = (optimizer.ask() * (2**20 - 1)).round().astype(int)
        assert (clones[..., None] >> np.arange(20) & 1).mean() == pytest.approx(rate, abs=0.012)
        optimizer.tell(np.ones(len(clones)))


def test_the_history_has_the_mutation_rate():
    history = run(problems.get("shubert"), ImmuneMemetic.paper(), max_generations=30).history
    expected = [0.5]
    for t in range(1, 30):
        expected.append(expected[-1] * (1 - expected[-1] / t))
    np.testing.assert_allclose(history["mutation_rate"][:30], expected)


def test_learning_refines_beyond_the_grid():
    sphere = problems.get("sphere", dim=5, shift=1)
    assert run(sphere, ImmuneMemetic.paper(population=20)).fun < 1e-20
    assert run(sphere, ImmuneMemetic.paper(population=20, learners=0)).fun > 1e-10


def test_the_reward_never_reaches_a_reported_value():
    problem = problems.get("rastrigin", dim=4)
    result = run(problem, ImmuneMemetic.paper(reward=100), max_generations=10)
    np.testing.assert_array_equal(result.population_fun, problem(result.population))


@pytest.mark.parametrize(
    ("reselection", "expected"),
    [("family", [-1, *range(1, 10)]), ("population", [-1] * 8 + [0, 1])],
)
def test_reselection(reselection, expected):
    settings = ImmuneMemetic.paper(population=10, learners=0, reselection=reselection)
    optimizer = Optimizer([(0, 1)] * 3, settings, polish=False, rng=0)
    optimizer.ask()
    optimizer.tell(np.arange(10.0))
    values = np.full(len(optimizer.ask()), 99.0)
    values[:8] = -1  # the clones of the best antibody
    optimizer.tell(values)
    optimizer.ask()
    assert optimizer.result.population_fun.tolist() == expected


def test_the_default_population_grows_at_each_restart():
    sizes = []

    def note(result):
        sizes.append(len(result.population))

    minimize(lambda x: 0.0, [(0, 1)] * 2, "immune", max_generations=150, callback=note, rng=0)
    assert list(dict.fromkeys(sizes)) == [40, 60, 90, 135, 202, 304, 320]


@pytest.mark.parametrize("wrong", [{"clones": 0}, {"learners": 1.5}, {"affinity": "ranks"}])
def test_bad_settings_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        ImmuneMemetic(**wrong)


def test_the_paper_breeds_its_300_generations():
    assert run(problems.get("shubert"), ImmuneMemetic.paper(population=4)).nit == 1 + 300
