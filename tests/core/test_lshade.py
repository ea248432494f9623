import itertools

import numpy as np
import pytest

from fastevo._core import lshade

dims = pytest.mark.parametrize("dim", [1, 3, 8, 13])


def test_rates_are_cauchy_and_normal(make_random):
    rates = np.empty((20_000, 2))
    lshade.draw_rates(make_random(), np.array([[0.4, 0.6]]), 0.9, 0.5, rates)
    rng = np.random.default_rng(0)
    f = 0.4 + 0.1 * rng.standard_cauchy(20_000)
    expected = np.minimum(f[f > 0], 0.9), np.clip(rng.normal(0.6, 0.1, 20_000), 0.5, 1)
    shares = [0, 0.1, 0.25, 0.5, 0.75, 0.97]
    for found, wanted in zip(rates.T, expected, strict=True):
        np.testing.assert_allclose(
            np.quantile(found, shares), np.quantile(wanted, shares), atol=0.015
        )


def breed(random, pool, n, cr, adjacent):
    edge, out = np.ones(pool.shape[1]), np.empty((n, pool.shape[1]))
    order, rates = np.arange(n)[::-1].copy(), np.tile([0.8, cr], (n, 1))
    filled = len(pool) - 1
    return lshade.breed(random, pool, filled, order, 2, 1.2, adjacent, rates, -edge, edge, out)


@dims
@pytest.mark.parametrize("adjacent", [False, True])
def test_a_mutant_is_current_to_pbest(make_random, dim, adjacent):
    pool, random = np.random.default_rng(dim).uniform(-1, 1, (7, dim)), make_random()

    def mutants(i):
        x = pool[i]
        for best, a, b in itertools.product([3, 2], range(4), range(6)):
            if len({i, a, b}) == 3:
                v = x + 1.2 * 0.8 * (pool[best] - x) + 0.8 * (pool[a] - pool[b])
                yield np.where(np.abs(v) > 1, (x + np.sign(v)) / 2, v)

    allowed = [np.array(list(mutants(i))) for i in range(4)]
    for _ in range(30):
        for trial, options in zip(breed(random, pool, 4, 1.0, adjacent), allowed, strict=True):
            assert np.abs(options - trial).max(axis=1).min() < 1e-14


@dims
@pytest.mark.parametrize("cr", [0.0, 0.6])
@pytest.mark.parametrize("adjacent", [False, True])
def test_crossover(make_random, dim, cr, adjacent):
    pool = np.random.default_rng(dim).uniform(-1, 1, (4001, dim))
    crossed = breed(make_random(), pool, 4000, cr, adjacent) != pool[:4000]
    count = (1 - cr**dim) / (1 - cr) if adjacent else 1 + cr * (dim - 1)
    assert crossed.any(axis=1).all()
    np.testing.assert_allclose(crossed.mean(axis=0), count / dim, atol=0.03)
    if adjacent:
        assert (crossed != np.roll(crossed, 1, axis=1)).sum(axis=1).max() <= 2


@dims
def test_select(make_random, dim):
    rng = np.random.default_rng(dim)
    pool, trials, rates = rng.random((8, dim)), rng.random((4, dim)), rng.random((4, 2))
    keys, trial_keys = np.array([1, 1, 1, np.inf]), np.array([0.0, 1, 2, 5])
    old, width, memory = pool.copy(), rng.uniform(1, 9, dim), np.full((2, 2), 0.5)

    filled = lshade.select(
        make_random(), pool, 5, keys, trials, trial_keys, rates, width, memory, 1
    )

    assert filled == 7
    np.testing.assert_array_equal(keys, [0, 1, 1, 5])
    np.testing.assert_array_equal(pool, [*trials[:2], old[2], trials[3], *old[[4, 0, 3, 7]]])
    won = [0, 3]
    weights = np.linalg.norm((trials - old[:4]) / width, axis=1)[won]
    lehmer = weights @ rates[won] ** 2 / (weights @ rates[won])
    np.testing.assert_allclose(memory, [[0.5, 0.5], (0.5 + lehmer) / 2])


def test_a_full_archive_is_overwritten(make_random):
    pool, one, rates = np.array([[1.0], [2.0]]), np.ones(1), np.ones((1, 2))
    trial = np.array([[3.0]])
    assert lshade.select(make_random(), pool, 2, 2 * one, trial, one, rates, one, rates, 0) == 2
    assert pool.tolist() == [[3], [1]]


def test_too_few_parents_are_refused(make_random):
    with pytest.raises(ValueError, match="3 parents"):
        breed(make_random(), np.zeros((5, 2)), 2, 0.5, False)
