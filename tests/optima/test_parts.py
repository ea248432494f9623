import numpy as np
import pytest
from scipy.spatial.distance import pdist

from fastevo._core.multistart import State
from fastevo.optima import archive, hill_valley
from fastevo.optima.moves import funnels, sampling
from fastevo.optima.refinement import Refiner
from fastevo.optima.taboo import Taboo
from fastevo.optima.tolerances import Tolerances
from fastevo.search import integers


def wells(points):
    """Minima of 0 at the whole numbers."""
    return (np.sin(np.pi * points) ** 2).sum(axis=1)


@pytest.fixture
def task(make_task):
    task = make_task(np.full(2, -4.5), np.full(2, 4.5))
    task.state.best_score = 0.0
    return task


@pytest.fixture
def refiner(task):
    return Refiner(task, Tolerances(task, None, local=False, polish=True))


def drive(steps, fun=wells):
    try:
        points = next(steps)
        while True:
            points = steps.send(fun(points))
    except StopIteration as end:
        return end.value


def add(refiner, points, fun=wells):
    points, count = np.array(points, dtype=float), len(points)
    settled, uncertainty, radius = np.ones(count, bool), np.zeros(count), np.full(count, 0.1)
    drive(refiner.archive.add(points, fun(points), settled, uncertainty, radius), fun)


def test_a_summit_is_seen_though_a_minimum_lies_halfway(task):
    top = drive(hill_valley.summits(task, np.zeros((1, 2)), np.array([[2.0, 0]]), np.zeros(1)))
    assert top[0] > 0.4


def test_a_line_slopes_down_only_within_one_basin(task):
    starts = np.array([[0.4, 0.4], [1.45, 0.45]])
    falls = drive(hill_valley.slopes_down(task, starts, wells(starts), 0 * starts, np.zeros(2)))
    assert falls.tolist() == [True, False]


def test_the_archive_keeps_the_best_point_of_each_basin(refiner):
    add(refiner, [[1e-5, 0], [1, 0]])
    add(refiner, [[0, 0], [1, 1e-9], [0, 2]])
    assert sorted(refiner.archive.points.tolist()) == [[0, 0], [0, 2], [1, 0]]
    assert refiner.archive.notes["hits"].sum() == 2


def test_the_archive_forgets_only_unwanted_minima(refiner, task):
    add(refiner, [[0, 0], [3, 3]])
    for _ in range(4):
        add(refiner, task.sample(1000))
    assert len(refiner.archive) < 1.5 * archive.UNWANTED
    assert len(refiner.archive.optima()) == 2


def test_a_taboo_region_grows_with_its_hits(refiner, task):
    add(refiner, [[0, 0]])
    for hits, state in [(0, State.RUNNING), (100, State.STOPPED)]:
        refiner.archive.notes["hits"] = hits
        points = np.array([[0.1, 0.1], [4, 4]])
        searches = refiner.strategies(points, np.ones(2), np.full(2, 0.01))
        Taboo(task, refiner.archive).enforce(searches)
        assert searches.states.tolist() == [state, State.RUNNING]


def test_an_even_sample_has_no_close_pairs(task):
    points = sampling.even_sample(task, 900, task.low, task.high)
    assert (np.abs(points) <= 4.5).all()
    assert pdist(points).min() > 0.1  # a third of the spacing; chance would give 0.01


def test_each_basin_has_one_leader(task):
    points = sampling.even_sample(task, 10_000, task.low, task.high)
    rows, _ = sampling.leaders(task, points, wells(points), 0.5, 0.02)
    assert len(np.unique(points[rows].round(), axis=0)) == len(rows) == 81


def test_hops_cross_a_lattice_of_needles(refiner):
    def needles(points):
        return 100 * wells(points) ** 0.1 + (points**2).sum(axis=1)

    add(refiner, [[3, 3], [4, 3], [3, 4], [4, 4]], needles)
    assert drive(funnels.hop(refiner.task, refiner.archive, 0), needles).points[0].tolist() == [
        0,
        0,
    ]


def test_integers_walk_far_in_few_steps(make_task):
    task = make_task(np.full(2, -0.5), np.full(2, 1e6 + 0.5))
    task.integer[:] = True
    batches = []

    def fun(points):
        batches.append(len(points))
        return np.abs(points - [123_456, 2e6]).sum(axis=1)

    points = np.zeros((1, 2))
    assert drive(integers.walk(task, points, fun(points)), fun).all()
    assert points.tolist() == [[123_456, 1e6]]
    assert len(batches) < 200
