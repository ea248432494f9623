import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import fastevo
from fastevo.algorithms import registry
from fastevo.search.combinators import side_by_side
from fastevo.solvers import sqp


@pytest.fixture
def descend(monkeypatch):
    """Runs descents side by side from given points, alone. Returns their ends, and their cost."""

    def run(fun, bounds, starts, constraints, **options):
        ends = []

        def search(task, settings):
            yield task.sample(1)
            team = [sqp.refine(task, np.array(x, float), 1500, **options) for x in starts]
            ends.extend((yield from side_by_side(task, team)))
            task.state.stop = "callback"
            yield task.sample(1)

        monkeypatch.setattr(registry, "search", search)
        result = fastevo.minimize(
            fun, bounds, "ircga", constraints=constraints, polish=False, rng=1
        )
        return ends, result.nfev

    return run


@pytest.mark.parametrize("name", ["g04", "g07", "g09", "g10", "speed-reducer"])
def test_one_descent_solves_a_smooth_problem_and_ends_feasible(descend, name):
    problem = fastevo.problems.get(name)
    starts = np.random.default_rng(0).uniform(*problem.bounds.T, (5, problem.dim))
    ends, cost = descend(problem, None, starts, None)
    assert np.median([score for _, score in ends]) == pytest.approx(problem.optimum, rel=1e-8)
    assert cost < 5 * 90 * problem.dim


def test_each_of_a_team_finds_its_own_minimum(descend):
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    ends, _ = descend(lambda x: x[0] * x[1], [(-2, 2)] * 2, [[1, -0.5], [-0.5, 1]], circle)
    np.testing.assert_allclose([x for x, _ in ends], 0.5**0.5 * np.array([[1, -1], [-1, 1]]), 1e-5)


def test_it_starts_where_no_step_meets_the_linearised_constraints(descend):
    ((x, _),), _ = descend(np.sum, [(0, 3)] * 2, [[0.1, 0.2]], lambda x: 4 - x.prod())
    np.testing.assert_allclose(x, 2, atol=1e-5)


def test_it_gives_up_behind_the_incumbent(descend):
    problem = fastevo.problems.get("g09")
    costs = [descend(problem, None, [[1] * 7], None, incumbent=f)[1] for f in (np.inf, 0.0)]
    assert costs[1] < 0.6 * costs[0]


@pytest.mark.parametrize("beyond", [100.0, np.nan], ids=["jump", "no value"])
def test_it_slides_along_a_wall(descend, beyond):
    def cost(x):
        return (x[0] - 3) ** 2 + (x[1] - x[0]) ** 2 + x[2] ** 2 + (beyond if x[0] > 1.3 else 0)

    ((x, _),), _ = descend(cost, [(-4, 4)] * 3, [[-2, -3, 2]], lambda x: 1 - x[2])
    np.testing.assert_allclose(x, [1.3, 1.3, 1], atol=1e-5)


def test_six_digits_are_enough():
    problem = fastevo.problems.get("g07")
    result = fastevo.minimize(
        lambda x: float(f"{problem(x):.6g}"),
        problem.bounds,
        constraints=lambda x: problem.constraints[0](x[None])[0],
        max_evals=1500,
        rng=1,
    )
    assert result.success
    assert result.fun == pytest.approx(problem.optimum, rel=1e-3)


@pytest.mark.parametrize(("cost", "limit"), [(1e250, 1e200), (1e-250, 1e-200)])
def test_any_scale_will_do(descend, cost, limit):
    rule = NonlinearConstraint(lambda x: limit * (x.sum() - 2), 0, np.inf)
    ((x, _),), _ = descend(lambda x: cost * (x @ x), [(-4, 4)] * 2, [[-2, 3]], rule)
    np.testing.assert_allclose(x, 1, atol=1e-6)


def test_a_response_surface_sees_through_ripples():
    centre = np.array([2.3, -1.4, 0.6, 3.1])

    def rippled(x):
        return ((x - centre) ** 2 + 8 * (1 - np.cos(2 * np.pi * (x - centre)))).sum(axis=1)

    given = {"constraints": lambda x: (centre - x).sum(axis=1) + 4, "batch": True}
    runs = [
        fastevo.minimize(rippled, [(-6, 6)] * 4, max_evals=1200, target=4.001, rng=seed, **given)
        for seed in range(5)
    ]
    assert sum(run.success for run in runs) >= 4
