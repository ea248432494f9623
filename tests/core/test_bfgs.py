import numpy as np
import pytest

from fastevo._core.bfgs import Descents

dims = pytest.mark.parametrize("dim", [2, 7, 8, 11])


def quadratic(dim):
    root = np.random.default_rng(dim).normal(size=(3 * dim, dim))
    hessian = root.T @ root / dim
    return hessian, lambda x: 0.5 * ((x @ hessian) * x).sum(axis=-1)


def start(fun, points, axes, unit=1.0, edge=100.0):
    edges = np.full(points.shape[1], edge)
    return Descents(points, fun(points), axes, unit, -edges, edges, 2 * edges)


def step(descents, fun, lookahead=np.inf):
    descents.learn(fun(descents.probe()))
    while len(trials := descents.trials()):
        descents.judge(fun(trials))
    descents.advance(np.inf, lookahead, 1)


@dims
@pytest.mark.parametrize("size", [1.0, 0.2])
def test_the_update_is_self_scaled_bfgs(dim, size):
    hessian, fun = quadratic(dim)
    x = np.ones((1, dim))
    descents = start(fun, x, size * np.eye(dim))
    step(descents, fun)
    s = (descents.positions()[0] - x)[0]
    descents.learn(fun(descents.probe()))

    y = hessian @ s
    inverse = max(size**2, s @ y / (y @ y)) * np.eye(dim)
    turn = np.eye(dim) - np.outer(s, y) / (s @ y)
    inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
    axes, _ = descents.curvature(0)
    np.testing.assert_allclose(axes.T @ axes, inverse, atol=1e-3)
    np.testing.assert_allclose(
        descents.trials()[0], (x + s - (x + s) @ hessian @ inverse)[0], atol=1e-2
    )


@dims
def test_an_unknown_curvature_is_measured_along_each_axis(dim):
    hessian, fun = quadratic(dim)
    descents = start(fun, np.ones((1, dim)), 30 * np.eye(dim), unit=0.0)
    probes = descents.probe()
    np.testing.assert_allclose(
        probes - 1, 3e-3 * np.vstack([np.eye(dim), -np.eye(dim)]), atol=1e-14
    )
    descents.learn(fun(probes))
    axes, unit = descents.curvature(0)
    np.testing.assert_allclose(np.diag(axes @ hessian @ axes.T), unit, rtol=1e-6)


@dims
def test_a_variable_on_a_bound_gets_an_axis_to_itself(dim):
    _, fun = quadratic(dim)
    first, x = np.random.default_rng(0).normal(size=(dim, dim)), np.zeros((1, dim))
    x[0, 1] = 1
    descents = start(fun, x, first, edge=1.0)
    assert (np.abs(descents.probe()) <= 1).all()
    axes, _ = descents.curvature(0)
    (owner,) = np.flatnonzero(axes[:, 1])
    assert np.count_nonzero(axes[owner]) == 1
    # The other axes span the same curvature as before, within the face of the box.
    free = np.arange(dim) != 1
    face = np.linalg.inv(np.linalg.inv(first.T @ first)[free][:, free])
    np.testing.assert_allclose((axes.T @ axes)[free][:, free], face, atol=1e-8)


@dims
def test_descents_side_by_side_do_as_they_would_alone(dim):
    _, fun = quadratic(dim)

    def one_by_one(points):
        return np.array([fun(x) ** 0.7 for x in points])

    def ends(points):
        descents = start(one_by_one, points, np.eye(dim), unit=0.0)
        for _ in range(4):
            step(descents, one_by_one)
        return descents.positions()[0]

    points = np.random.default_rng(1).normal(size=(3, dim))
    np.testing.assert_array_equal(ends(points), [ends(x[None])[0] for x in points])


def test_hopeless_failed_and_abandoned_descents_stop():
    def fun(x):
        return np.select([x[:, 0] > 50, x[:, 0] > 10], [np.inf, 1e9], 0) + (x**4).sum(axis=1)

    descents = start(fun, np.array([[1.0, 2], [20, 1], [60, 1]]), np.eye(2) / 10, unit=0.0)
    assert len(descents.probe()) == 8
    step(descents, fun, lookahead=10)
    assert len(descents.probe()) == 2
    descents.abandon(np.zeros(2), 1e3, 0.1)
    assert len(descents.probe()) == 2
    descents.abandon(np.zeros(2), -1.0, 0.1)
    assert len(descents.probe()) == 0


def test_wrong_calls_are_refused():
    descents = start(quadratic(2)[1], np.ones((1, 2)), np.eye(2))
    with pytest.raises(ValueError, match="2 elements"):
        descents.learn(np.zeros(3))
    with pytest.raises(IndexError):
        descents.curvature(1)


def test_noise_lengthens_the_differences():
    _, fun = quadratic(2)
    descents = start(fun, np.ones((1, 2)), np.eye(2), unit=4.0)
    descents.allow_for(np.array([1e-4]), 0.0)
    np.testing.assert_allclose(descents.probe() - 1, 2 * (1e-4 / 4) ** 0.5 * np.eye(2))


def test_a_descent_gives_up_at_a_wall_that_its_differences_do_not_reach():
    def fun(x):
        return np.where(x.sum(axis=1) < 1, np.inf, (x * x).sum(axis=1))

    descents = start(fun, np.array([[9.0, 5.0]]), np.eye(2))
    for _ in range(4):
        step(descents, fun)
    assert len(descents.probe()) == 0
