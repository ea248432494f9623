"""Each mechanism of the paper, by what it does to a run."""

import math

import numpy as np
import pytest

import fastevo
from fastevo import MGEPFC
from fastevo._core import gep_expression, gep_operators
from fastevo.algorithms.mgep_fc import evolution, fuzzy_rates
from fastevo.algorithms.mgep_fc.population import Population

SHIFT = np.array([1.234, -3.21, 0.777, 2.5001, -1.9, 0.31, 3.3, -2.2])
BOX = [(-5, 5)] * 8


def sphere(x):
    return ((x - SHIFT) ** 2).sum(axis=-1)


def run(settings, fun=sphere, **keywords):
    keywords = {"polish": False, "rng": 1, "batch": True} | keywords
    return fastevo.minimize(fun, BOX, settings, **keywords)


def generations(settings, count, fun=sphere):
    """The parents of each generation, and the new points that they had."""
    parents, batches = [], []

    def watched(points):
        batches.append(points.copy())
        return fun(points)

    run(settings, watched, max_generations=count, callback=lambda r: parents.append(r.population))
    return parents, batches[1:]


def value(node):
    parts = [repr(value(child)) for child in node.children]
    return eval(f"({parts[0]}) {node.label} ({parts[1]})" if parts else node.label)


@pytest.fixture
def pools(monkeypatch):
    """Every pool of constants that is drawn."""
    drawn, draw = [], Population._draw_pool

    def watched(population):
        draw(population)
        drawn.append(population.pool)

    monkeypatch.setattr(Population, "_draw_pool", watched)
    return drawn


def test_inherited_trees_beat_random_ones(monkeypatch):
    rotation, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))

    def cigar(x):
        return ((x - SHIFT) @ rotation) ** 2 @ [1, *[1e6] * 7]

    def cost():
        runs = [run(MGEPFC(), cigar, target=1e-3, max_evals=30_000, rng=s) for s in range(9)]
        return np.median([each.nfev for each in runs])

    def aim_at_random(population, aim=Population.aim):
        gep_operators.populate(population.task.random, population.cells, population.size)
        aim(population)

    inherited = cost()
    monkeypatch.setattr(Population, "aim", aim_at_random)
    assert inherited < 0.85 * cost()


def test_a_child_that_does_not_mutate_takes_its_parents_step_again(monkeypatch):
    monkeypatch.setattr(fuzzy_rates, "adapt", lambda d, progress: (0.0, 0.0, 0.0))
    parents, batches = generations(MGEPFC(population=2, elite=0, tournament=10**6), 4)
    steps = [
        batch - each.mean(axis=0) for each, batch in zip(parents[1:], batches[1:], strict=False)
    ]
    first, second = (step[0] / np.linalg.norm(step[0]) for step in steps[:2])
    assert first @ second > 0.7  # the frame has stretched in between


@pytest.mark.parametrize("max_evals", [60, 150, 777, 5000])
def test_the_papers_formulas_need_nothing_but_the_trees(pools, max_evals):
    def leaves(node):
        return [x for child in node.children for x in leaves(child)] or [float(node.label)]

    result = run(MGEPFC.paper(), max_evals=max_evals)
    allowed = {*range(10), *np.concatenate(pools).tolist()}
    for tree, x in zip(result.details["trees"], result.x, strict=True):
        if tree.label == "+" and tree.children[1].label == "%":
            tree = tree.children[1]
        if tree.label == "%":
            tree = tree.children[0]
        assert set(leaves(tree)) <= allowed
        assert math.remainder(value(tree) - x, 10) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("max_evals", [60, 150, 777])
def test_a_formula_shows_the_tree_that_made_the_step(max_evals):
    """Any other tree would be refused, and leave a bare number."""
    result = run(MGEPFC(), max_evals=max_evals)
    for tree, x in zip(result.details["trees"], result.x, strict=True):
        assert (tree.label, tree.children[1].label) == ("+", "*")
        assert value(tree) == pytest.approx(x, rel=1e-12)


def test_diversity_is_that_of_the_population():
    seen = []
    result = run(
        MGEPFC.paper(), max_generations=20, callback=lambda r: seen.append(r.population_fun)
    )
    assert result.history["d"] == pytest.approx([each.min() / each.mean() for each in seen])


def test_the_crossover_controller_sets_the_number_of_children():
    settings = MGEPFC(population=200, diversity="ratio", restarts=False)
    for lift, rate in (1e9, 0.13), (-100, 0.4):  # a `d` near 1, and one below the threshold
        history = run(settings, lambda x, a=lift: sphere(x) + a, max_generations=3).history
        assert history["crossover_rate"][0] == pytest.approx(rate, abs=0.01)
        assert np.diff(history["nfev"])[0] == pytest.approx(200 * (1 + 6 * rate), rel=0.2)


def test_the_mutation_controller_sets_how_much_children_differ(monkeypatch):
    monkeypatch.setattr(
        fuzzy_rates, "CROSSOVER", fuzzy_rates.gep_fuzzy.Controller(0.4, 0.4, [0] * 5)
    )

    def inherited(lift):
        (parents, *_), (children, *_) = generations(MGEPFC.paper(), 2, lambda x: sphere(x) + lift)
        return (children[:, None] == parents).sum(axis=2).max(axis=1).mean()

    assert inherited(1e9) < 0.85 * inherited(-100)  # rates of 0.22 and 0.1


@pytest.mark.parametrize("make", [MGEPFC, MGEPFC.paper])
def test_the_third_controller_sets_how_often_the_pool_is_redrawn(make, pools):
    counts, settings = [], make(population=10, diversity="ratio", restarts=False)
    result = run(
        settings,
        lambda x: sphere(x) + 1e9,
        max_generations=600,
        callback=lambda r: counts.append(len(pools)),
    )
    assert counts[295] == 1
    assert counts[-1] == pytest.approx(result.history["pool_rate"].sum(), rel=0.3)


def test_the_four_streams(make_random):
    random, n, label = make_random(), 40, 100  # no symbol is as high as a label
    cells = gep_expression.Cells(gep_expression.Layout(20, 5, 6, 4, 10), 8 * n)
    gep_operators.populate(random, cells, n)
    cells.symbols[:n] = label + np.arange(n)[:, None]
    evolution.breed(random, cells, 1.0, (0.2, 0.2))
    children = cells.symbols[n : cells.size]
    new = children < label
    crossed = children[~new.any(axis=1)]
    kinds = np.array([len(set(row[row >= label].tolist())) for row in children])
    mutated, both = (
        children[new.any(axis=1) & (kinds == 1)],
        children[new.any(axis=1) & (kinds == 2)],
    )
    from_mutants = np.array([(row == mutated).any(axis=0).all() for row in both])
    from_crossed = np.array([((row == crossed) | (row < label)).all(axis=1).any() for row in both])
    found = len(crossed), len(mutated), (from_crossed & ~from_mutants).sum(), from_mutants.sum()
    assert found == pytest.approx([2 * n, n, 2 * n, 2 * n], abs=8)


def test_the_elite_of_parents_and_children_survives():
    parents, batches = generations(MGEPFC.paper(elite=0.2, tournament=1, fuzzy=False), 8)
    for before, children, after in zip(parents, batches, parents[1:], strict=False):
        best = np.unique(sphere(np.vstack([before, children])))[:10]
        assert set(best) <= set(sphere(after))


@pytest.mark.parametrize("entrants", [1, 3, 9])
def test_tournaments_fill_the_other_places(entrants):
    settings = MGEPFC.paper(population=500, elite=0, tournament=entrants)
    (before, after), (children, *_) = generations(settings, 2)
    everyone = np.sort(sphere(np.unique(np.vstack([before, children]), axis=0)))
    ranks = np.searchsorted(everyone, sphere(after)) / len(everyone)
    assert ranks.mean() == pytest.approx(1 / (entrants + 1), rel=0.15)


def test_the_paper_breeds_a_thousand_generations():
    result = run(MGEPFC.paper(population=4))
    assert result.nit == 1 + 1000
