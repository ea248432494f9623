import numpy as np
import pytest

from fastevo._core import binary_selection

sizes = pytest.mark.parametrize("n", [2, 3, 8, 9, 31, 200])


def family(n, m):
    rng = np.random.default_rng(n)
    scores, child_scores = rng.integers(6, size=n) - 2.0, rng.integers(6, size=m) - 2.0
    scores[-1] = np.inf
    return scores, rng.integers(n, size=m), child_scores


@sizes
@pytest.mark.parametrize("size", [1e-300, 1.0, 1.7e308])
def test_normalise(n, size):
    unit = np.random.default_rng(n).uniform(-1, 1, n)
    found = binary_selection.normalise(
        np.append(size * unit, np.inf), 1.0, 3.0, 1e-30, np.empty(n + 1)
    )
    np.testing.assert_allclose(found, [*(1 + 2 * (unit.max() - unit) / np.ptp(unit)), 1e-30])


@pytest.mark.parametrize("score", [0.0, -7.0, np.inf])
def test_equal_scores_are_all_the_best(score):
    assert binary_selection.normalise(np.full(3, score), 1.0, 3.0, 0.0, np.empty(3)).tolist() == [
        3,
        3,
        3,
    ]


@sizes
def test_adapt_rates_follows_eqs_2_and_3(n):
    f = np.random.default_rng(n).uniform(1, 3, n)
    f[0] = 1e-30
    lack = np.maximum(f.mean() - f, 0)
    pc = 0.8 - 0.3 * np.sqrt(lack / f.mean())
    pm = np.minimum(0.05 + 0.05 * lack / (f.max() - f.mean()), 0.5)
    found = np.empty((2, n))
    assert binary_selection.adapt_rates(f, 0.8, 0.05, *found) == pytest.approx(
        (pc.mean(), pm.mean())
    )
    np.testing.assert_allclose(found, [pc, pm])


def test_equal_fitness_leaves_the_rates_alone():
    found = np.empty((2, 5))
    binary_selection.adapt_rates(np.full(5, 3.0), 0.8, 0.9, *found)
    np.testing.assert_array_equal(found.T, [[0.8, 0.9]] * 5)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_tournament(make_random, size):
    winners = binary_selection.tournament(make_random(), 7, size, np.empty(20_001, np.intp))
    expected = -np.diff(np.linspace(1, 0, 8) ** size)
    np.testing.assert_allclose(np.bincount(winners, minlength=7) / 20_001, expected, atol=0.01)


@sizes
@pytest.mark.parametrize("brood", [1, 2])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_preselect(n, brood, share):
    scores, parents, child_scores = family(n, brood * n)
    memory, out = round(share * n), np.empty(n + brood * n, np.intp)
    expected = list(range(memory))
    for i, parent in enumerate(parents):
        if child_scores[i] < scores[parent]:
            expected.append(n + i)
        elif parent >= memory or len(expected) + len(parents[i + 1 :]) < n:
            expected.append(parent)
    count = binary_selection.preselect(scores, parents, child_scores, memory, out)
    assert out[:count].tolist() == expected
    assert count >= n


@sizes
def test_best_of_families(n):
    scores, parents, child_scores = family(n, 3 * n)
    pool = np.append(scores, child_scores)
    expected = [min([i, *n + np.flatnonzero(parents == i)], key=pool.item) for i in range(n)]
    found = binary_selection.best_of_families(scores, parents, child_scores, np.empty(n, np.intp))
    assert found.tolist() == expected


@sizes
@pytest.mark.parametrize(("dim", "words"), [(1, 1), (10, 3), (3, 17)])
def test_keep_best(n, dim, words):
    rng = np.random.default_rng(n)
    genes = rng.integers(2**64, size=(2 * n, words), dtype=np.uint64)
    pool = genes, rng.random((2 * n, dim)), rng.random(2 * n)
    members, keys = rng.integers(2 * n, size=n + 3), family(n + 3, 0)[0]
    best = np.argsort(keys, kind="stable")[:n]
    expected, kept_keys = [array[members[best]] for array in pool], np.empty(n)
    kept = binary_selection.keep_best(members, keys, *pool, kept_keys)
    np.testing.assert_array_equal(kept, members[best])
    np.testing.assert_array_equal(kept_keys, keys[best])
    for array, top in zip(pool, expected, strict=True):
        np.testing.assert_array_equal(array[:n], top)


@sizes
def test_danger_and_clones(n):
    f = np.linspace(1, 0, n)
    signal = binary_selection.danger(f, 0.7, 0.06, 0.8, np.empty(n))
    np.testing.assert_allclose(signal, 0.06 + 0.8 * f**0.7)
    out = np.empty(8 * n, np.intp)
    expected = np.repeat(np.arange(n), np.maximum(1, np.floor(10 * signal)).astype(int))
    np.testing.assert_array_equal(out[: binary_selection.clone(signal, 10, out)], expected)
    with pytest.raises(ValueError, match="do not fit"):
        binary_selection.clone(signal, 10, out[: len(expected) - 1])


def test_adapt_steps():
    steps = np.array([0.1, 0.1, 0.1, 0.29, 0.1])
    learners, trials = np.array([0, 0, 0, 0, 1, 3, 4]), np.array([-1.0, -1, 1, 1, 1, -1, 0])
    binary_selection.adapt_steps(np.zeros(5), learners, trials, steps)
    np.testing.assert_allclose(steps, 0.1 * np.exp([0.5, -0.25, 0, np.log(3), 0.75]))


def test_arguments_are_checked(make_random):
    scores, parents, child_scores = family(4, 4)
    with pytest.raises(ValueError, match="memory of 5"):
        binary_selection.preselect(scores, parents, child_scores, 5, np.empty(8, np.intp))
    with pytest.raises(IndexError):
        binary_selection.best_of_families(scores, parents + 4, child_scores, np.empty(4, np.intp))
    with pytest.raises(ValueError, match="at least one row"):
        binary_selection.tournament(make_random(), 0, 2, parents)
    pool = np.zeros((4, 1), np.uint64), np.zeros((4, 2)), scores
    with pytest.raises(ValueError, match="too few members"):
        binary_selection.keep_best(parents[:2], scores[:2], *pool, np.empty(3))
