import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

from fastevo._core.spline import Spline, trust_region_step

THETA = np.array([1.0, 0.5, 0.3, 0.02, 0.01])
NOISE = 0.003


class Reference:
    """Kriging with a linear trend, from the formula."""

    def __init__(self, n):
        rng = np.random.default_rng(n)
        self.u, self.z = rng.normal(size=(4 * n + 3, n)), rng.normal(size=4 * n + 3)
        self.axes, self.c = rng.normal(size=(n, n)), 16 * np.linalg.norm(self.u, axis=1).max()
        self.spline = Spline(self.u, self.z, self.axes, THETA, NOISE)

    def covariance(self, v, theta, metric):
        u, offsets = self.u, v[:, None] - self.u
        dots, r = v @ metric @ u.T, np.sqrt(np.einsum("ijk,kl,ijl->ij", offsets, metric, offsets))
        diagonal = (v @ self.axes.T) ** 2 @ ((u @ self.axes.T) ** 2).T
        return np.tensordot(theta[:4], [dots**2, diagonal, r**3, self.c * dots**2 - r**5], 1)

    def system(self, theta, metric):
        m, n = self.u.shape
        k = self.covariance(self.u, theta, metric) + (theta[4] + NOISE) * np.eye(m)
        trend = np.c_[np.ones(m), self.u]
        return np.block([[k, trend], [trend.T, np.zeros((n + 1, n + 1))]]), np.r_[
            self.z, [0] * (n + 1)
        ]

    def predict(self, v):
        identity = np.eye(v.shape[1])
        weights = np.linalg.solve(*self.system(THETA, identity))
        return np.c_[self.covariance(v, THETA, identity), np.ones(len(v)), v] @ weights

    def deviance(self, theta, metric):
        """The two parts of -2 log of the restricted likelihood: misfit and complexity."""
        matrix, z = self.system(theta, metric)
        return np.array([z @ np.linalg.solve(matrix, z), np.linalg.slogdet(matrix)[1]])


def slope(function, h=1e-5):
    return (function(h) - function(-h)) / (2 * h)


@pytest.fixture(params=[1, 3, 9])
def case(request):
    return Reference(request.param)


def test_values_and_derivatives_follow_the_formula(case):
    v = np.random.default_rng(0).normal(size=(5, len(case.axes)))
    np.testing.assert_allclose(case.spline.predict(v), case.predict(v), rtol=1e-6)
    value, gradient, hessian = case.spline.expand(v[0])
    assert value == pytest.approx(case.predict(v[:1]).item())
    assert gradient @ v[1] == pytest.approx(
        slope(lambda h: case.predict(v[:1] + h * v[1])[0]), 1e-4
    )
    bend = slope(lambda h: case.spline.expand(v[0] + h * v[1])[1])
    np.testing.assert_allclose(hessian @ v[1], bend, rtol=1e-4, atol=1e-6)


def test_ratios_and_the_metric_gradient_are_those_of_the_likelihood(case):
    identity = np.eye(len(case.axes))
    for change, ratio in zip(np.diag(THETA), case.spline.variance_ratios(), strict=True):
        misfit, complexity = slope(lambda h, d=change: case.deviance(THETA + h * d, identity), 1e-3)
        assert ratio == pytest.approx(-misfit / complexity, rel=1e-3)
    change = case.axes + case.axes.T
    expected = -slope(lambda h: case.deviance(THETA, identity + h * change).sum())
    assert (case.spline.metric_gradient() * change).sum() == pytest.approx(expected, rel=1e-3)


def test_points_in_a_plane_determine_no_spline():
    points = np.random.default_rng(0).normal(size=(9, 3)) * [1, 1, 0]
    assert not Spline(points, np.arange(9.0), np.eye(3), THETA, 0.0).regular
    assert not Spline(points[:0], np.empty(0), np.eye(3), THETA, 0.0).regular


@pytest.mark.parametrize("seed", range(12))
def test_a_step_in_a_ball_is_nearly_the_best(seed):
    rng = np.random.default_rng(seed)
    g, root, far = rng.normal(size=4), rng.normal(size=(4, 4)), np.full(4, np.inf)
    h = root @ root.T + (seed - 4) * np.eye(4)

    def model(u):
        return g @ u + u @ h @ u / 2

    u = trust_region_step(g, h, 0.7, np.eye(4), -far, far)
    ball = NonlinearConstraint(lambda u: u @ u, 0, 0.49)
    assert u @ u <= 0.49 + 1e-12
    assert model(u) <= 0.95 * minimize(model, -0.1 * g, constraints=ball).fun


def test_a_step_slides_along_the_bounds_that_it_meets():
    axes, g = np.array([[1.0, 0.5], [0, 2]]), np.array([-3.0, -2])
    u = trust_region_step(g, np.eye(2), 10.0, axes, -np.ones(2), np.array([0.5, 9]))
    np.testing.assert_allclose(u, -g - axes[0] * (4 - 0.5) / 1.25)
    u = trust_region_step(g, np.zeros((2, 2)), 10.0, axes, -np.ones(2), np.array([0.5, 0.1]))
    np.testing.assert_allclose(axes @ u, [0.5, 0.1])
