import numpy as np
import pytest

from fastevo._core.multistart import State
from fastevo._core.multistart_bfgs import ProjectedDescents
from fastevo._core.multistart_es import Strategies

DIMS = [1, 2, 3, 8, 9, 17]


def bowl(points):
    """Tilted and ill-conditioned, with its minimum of 0 at 0.3."""
    return (np.cumsum(points - 0.3, axis=1) ** 2) @ np.geomspace(1, 30, points.shape[1])


def cone(points):
    return np.abs(points - 0.3).sum(axis=1)


def arguments(fun, dim, count=5, reach=0.05):
    points = np.random.default_rng(dim).uniform(-1, 1, (count, dim))
    return points, fun(points), np.full(count, reach), np.full(dim, -1.0), np.full(dim, 1.0)


def descents(fun, dim, fixed=(), **options):
    return ProjectedDescents(*arguments(fun, dim, **options), np.isin(np.arange(dim), fixed), 1.0)


@pytest.fixture
def strategies(make_random):
    return lambda fun, dim, **options: Strategies(
        *arguments(fun, dim, **options), make_random(), 10, 1e-14
    )


@pytest.fixture(params=["descents", "strategies"])
def either(request, strategies):
    return descents if request.param == "descents" else strategies


def finish(searches, fun):
    spent = 0
    while len(points := searches.ask()):
        assert (np.abs(points) <= 1).all()
        searches.tell(fun(points))
        spent += len(points)
    return spent


@pytest.mark.parametrize("dim", DIMS)
def test_settles_at_a_smooth_minimum(either, dim):
    searches = either(bowl, dim)
    finish(searches, bowl)
    assert (searches.states == State.SETTLED).all()
    np.testing.assert_allclose(searches.points, 0.3, atol=1e-6)
    np.testing.assert_allclose(searches.scores, bowl(searches.points), rtol=1e-12)


def test_gives_up_on_a_goal_out_of_reach(either):
    patient, hopeless = either(bowl, 5), either(bowl, 5)
    hopeless.goal = -10
    assert finish(hopeless, bowl) < 0.7 * finish(patient, bowl)
    assert (hopeless.states == State.STAGNANT).all()


def test_a_stopped_search_stays_where_it_is(either):
    searches = either(bowl, 3)
    start, points = searches.points.copy(), searches.ask()
    searches.states[1] = State.STOPPED
    searches.tell(bowl(points))
    finish(searches, bowl)
    np.testing.assert_array_equal((searches.points == start).all(axis=1), np.arange(5) == 1)


@pytest.mark.parametrize("value", [0.0, 1e305, np.inf, np.nan])
def test_ends_on_any_constant(either, value):
    def fun(points):
        return np.full(len(points), value)

    assert finish(either(fun, 3), fun) < 1000


def test_checks_its_arrays(either):
    searches = either(bowl, 3)
    with pytest.raises(ValueError, match="elements"):
        searches.tell(np.zeros(len(searches.ask()) + 1))
    points, scores, radii, low, high = arguments(bowl, 3)
    with pytest.raises(ValueError, match="elements"):
        ProjectedDescents(points, scores[1:], radii, low, high, np.zeros(3, bool), 1.0)


@pytest.mark.parametrize("dim", DIMS[1:])
def test_descent_takes_bfgs_steps(dim):
    """The second step, from the formula with exact gradients."""
    searches = descents(bowl, dim, count=1, reach=1e-3)
    visited = [searches.points[0].copy()]
    while len(visited) < 3:
        points = searches.ask()
        searches.tell(bowl(points))
        if len(points) == 1:
            visited.append(points[0])
    h = 1e-4 * np.eye(dim)
    first, second = ((bowl(x + h) - bowl(x - h)) / 2e-4 for x in visited[:2])
    s, y = visited[1] - visited[0], second - first
    np.testing.assert_allclose(s, -2e-3 * first / np.linalg.norm(first), atol=1e-8)
    shear = np.eye(dim) - np.outer(s, y) / (s @ y)
    step = -(shear @ shear.T * (s @ y) / (y @ y) + np.outer(s, s) / (s @ y)) @ second
    expected = 4e-3 * step / np.linalg.norm(step)  # the radius has doubled
    np.testing.assert_allclose(visited[2] - visited[1], expected, atol=1e-6)


def test_descent_lands_exactly_on_bounds():
    def fun(points):
        return ((points - [2, 0.5, -3]) ** 2).sum(axis=1)

    searches = descents(fun, 3)
    finish(searches, fun)
    assert (searches.states == State.SETTLED).all()
    assert (searches.points[:, ::2] == [1, -1]).all()


def test_descent_leaves_fixed_variables():
    searches = descents(bowl, 4, fixed=[1, 3])
    start = searches.points.copy()
    finish(searches, bowl)
    np.testing.assert_array_equal(searches.points == start, np.tile([False, True], (5, 2)))


def test_descent_tells_a_kink_from_a_narrow_minimum():
    def narrow(points):
        return 1e9 * bowl(points)

    for fun, state in [(cone, State.ROUGH), (narrow, State.SETTLED)]:
        searches = descents(fun, 2)
        finish(searches, fun)
        assert (searches.states == state).all()


def test_strategy_settles_at_a_kink(strategies):
    searches = strategies(cone, 3)
    finish(searches, cone)
    assert (searches.states == State.SETTLED).all()
    assert searches.scores.max() < 1e-12


@pytest.mark.parametrize("n", DIMS)
def test_strategy_follows_the_ma_es(strategies, make_random, n):
    searches, random = strategies(bowl, n, count=1, reach=0.5), make_random()
    w = np.log(5.5) - np.log(np.arange(1, 6))
    w /= w.sum()
    mass = 1 / (w @ w)
    cs, c1 = (mass + 2) / (n + mass + 5), 2 / ((n + 1.3) ** 2 + mass)
    cw = min(1 - c1, 2 * (mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass))
    damping = 1 + cs + 2 * max(np.sqrt((mass - 1) / (n + 1)) - 1, 0)
    mean, sigma, s, m, eye = searches.points[0].copy(), 0.5 / n**0.5, 0, np.eye(n), np.eye(n)
    for _ in range(4):
        z = random.normal(np.empty((10, n)))
        folded = 1 - np.abs((mean + 2 * sigma * z @ m.T + 1) % 4 - 2)
        points = searches.ask()
        np.testing.assert_allclose(points, folded, atol=1e-12)
        searches.tell(bowl(points))
        z = z[np.argsort(bowl(points))[:5]]
        mean = mean + 2 * sigma * m @ (w @ z)
        s = (1 - cs) * s + np.sqrt(mass * cs * (2 - cs)) * (w @ z)
        m = m @ (eye + c1 / 2 * (np.outer(s, s) - eye) + cw / 2 * (z.T * w @ z - eye))
        sigma *= np.exp(min(cs / damping * (s @ s / n - 1) / 2, 1))
        sigma = min(sigma, 1 / np.linalg.norm(m))
