import numpy as np
import pytest

from fastevo.solvers import cma_es


def trained(task, size=8):
    """A distribution that has learnt a correlation, and left the box for a mirror image."""
    distribution = cma_es.Distribution(task, np.full(3, 0.5), 0.1, size)
    for _ in range(15):
        points = distribution.sample()
        distribution.update(np.argsort(abs(points[:, 0] - points[:, 1]) + points[:, 2]))
    return distribution


@pytest.mark.parametrize("most_correlated", [2, 3], ids=["diagonal", "full"])
def test_unwhiten_undoes_whiten(make_task, monkeypatch, most_correlated):
    monkeypatch.setattr(cma_es, "MOST_CORRELATED", most_correlated)
    task = make_task(np.zeros(3), np.ones(3))
    distribution, points = trained(task), task.sample(20)
    np.testing.assert_allclose(distribution.unwhiten(distribution.whiten(points)), points)
    distribution.centre = points[0]
    np.testing.assert_allclose(distribution.centre, points[0])


def test_samples_are_white(make_task):
    distribution = cma_es.Distribution(
        make_task(-np.ones(2), np.ones(2)), np.zeros(2), 0.01, 4, np.array([[4.0, 3], [0, 4]])
    )
    distribution.resize(4000)
    z = distribution.whiten(distribution.sample())
    np.testing.assert_allclose(z.T @ z / len(z), np.eye(2), atol=0.1)


def test_mirrored_pairs_do_not_shrink_the_step_size_by_themselves(make_task):
    """Where both of a pair rank alike, recombining the two would leave the mean standing still."""
    strategy = cma_es.Strategy(make_task(-np.ones(8), np.ones(8)), np.zeros(8), 1e-6, 19)
    rng = np.random.default_rng(1)
    for _ in range(40):
        centre, points = strategy.centre, strategy.sample()
        np.testing.assert_allclose(points[:10] - centre, centre - points[10:], atol=1e-15)
        strategy.update(np.argsort(np.tile(rng.random(10), 2) + 1e-9 * rng.random(20)))
    assert strategy.sigma > 1e-7
