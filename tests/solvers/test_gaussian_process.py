import numpy as np
import pytest

from fastevo.solvers.gaussian_process import GaussianProcess

UNORDERED = np.array([False, False, True])


def sample(count, seed):
    points = np.random.default_rng(seed).random((count, 3))
    points[:, 2] = np.floor(4 * points[:, 2]) / 4
    return points, np.sin(6 * points[:, 0]) + (points[:, 2] == 0.25)


def fitted(points, values):
    model = GaussianProcess(UNORDERED)
    model.fit(points, values)
    return model


def matern(a, b, lengths):
    apart = np.where(UNORDERED, a[:, None] != b, a[:, None] - b)
    r = np.linalg.norm(apart / lengths, axis=2)
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


def test_predictions_follow_the_formulas():
    (points, values), (new, _) = sample(25, 1), sample(10, 2)
    model = fitted(points, values)
    K = matern(points, points, model.lengths) + model.noise * np.eye(25)
    k, y = matern(points, new, model.lengths), values - values.mean()
    variance = y @ np.linalg.solve(K, y) / 25 * (1 - (k * np.linalg.solve(K, k)).sum(axis=0))
    mean, deviation = model.predict(new)
    np.testing.assert_allclose(mean, values.mean() + k.T @ np.linalg.solve(K, y), atol=1e-6)
    np.testing.assert_allclose(deviation, np.sqrt(variance), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_it_learns_which_variable_is_idle_and_how_much_is_noise(seed):
    points, values = sample(60, seed)
    noise = np.random.default_rng(seed + 10).normal(0, 0.3, 60)
    clean, noisy = fitted(points, values), fitted(points, values + noise)
    assert clean.lengths[1] > 4 * clean.lengths[0]
    assert noisy.noise > 100 * clean.noise
    assert np.std(noisy.predict(points)[0] - values) < 0.8 * np.std(noise)


def test_the_order_of_the_options_means_nothing():
    (points, values), (new, _) = sample(25, 1), sample(10, 2)
    before = fitted(points, values).predict(new)
    for each in points, new:
        each[:, 2] = np.array([0.5, 0, 0.75, 0.25])[(4 * each[:, 2]).astype(int)]
    np.testing.assert_allclose(fitted(points, values).predict(new), before)


def test_a_point_may_come_many_times():
    points, values = sample(3, 1)
    model = GaussianProcess(UNORDERED)
    for _ in range(10):
        model.fit(points.repeat(30, axis=0), values.repeat(30))
    np.testing.assert_allclose(model.predict(points)[0], values, atol=1e-4)
