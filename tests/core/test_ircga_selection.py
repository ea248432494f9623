import numpy as np
import pytest

from fastevo._core import ircga_selection

sizes = pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 50, 301])


def with_ties(count):
    values = np.random.default_rng(count).integers(-3, count, count).astype(float)
    return np.where(values == 0, np.inf, values)


@sizes
@pytest.mark.parametrize("rate", [0, 0.6, 1])
def test_mate(make_random, n, rate):
    fitness, pairs = with_ties(2 * n), np.random.default_rng(n).permutation(2 * n).reshape(n, 2)
    points = np.column_stack([fitness, np.arange(2 * n) % 2])
    twin, before = make_random(), pairs.tolist()
    expected = [
        sorted(pair, key=fitness.item)
        for pair in before
        if (rate == 1 or twin.random() < rate) and (points[pair[0]] != points[pair[1]]).any()
    ]
    count = ircga_selection.mate(make_random(), points, fitness, pairs, rate)
    assert pairs[:count].tolist() == expected
    assert sorted(map(sorted, pairs.tolist())) == sorted(map(sorted, before))


def test_equal_parents_do_not_mate(make_random):
    points, pairs = np.array([[1.0], [1.0], [2.0]]), np.array([[0, 1], [0, 2]])
    assert ircga_selection.mate(make_random(), points, np.zeros(3), pairs, 1) == 1
    assert pairs.tolist() == [[0, 2], [0, 1]]


@sizes
@pytest.mark.parametrize("rate", [0, 0.3, 1])
def test_choose(make_random, n, rate):
    twin, members = make_random(), np.arange(n)
    count = ircga_selection.choose(make_random(), members, rate)
    assert members[:count].tolist() == [i for i in range(n) if twin.random() < rate]
    assert sorted(members) == list(range(n))


@sizes
@pytest.mark.parametrize("fitness", [with_ties, lambda count: np.full(count, np.inf)])
def test_best_two_of_six(n, fitness):
    values, out = fitness(3 + 6 * n), np.empty((n, 2), dtype=np.intp)
    families = np.arange(3, 3 + 6 * n).reshape(6, n).T
    ircga_selection.best_two_of_six(values, 3, out)
    assert out.tolist() == [sorted(family, key=values.item)[:2] for family in families.tolist()]


@sizes
@pytest.mark.parametrize("elite", [0, 1, 20])
def test_replace(n, elite):
    fitness, former = with_ties(3 * n), n // 2 + 1
    members = np.random.default_rng(n).permutation(3 * n)[: former + n]
    ranked = sorted(members, key=fitness.item)
    eligible = [row for row in ranked if row in ranked[:elite] or row in members[former:]]
    out = np.empty(n, dtype=np.intp)
    ircga_selection.replace(fitness, members, former, elite, out)
    assert out.tolist() == eligible[:n]


def test_one_of_the_elite_that_is_also_a_child_survives_once():
    out = np.empty(3, dtype=np.intp)
    ircga_selection.replace(np.arange(4.0), np.array([0, 1, 0, 1, 3]), 2, 1, out)
    assert out.tolist() == [0, 1, 3]


@sizes
@pytest.mark.parametrize("opponents", [1, 30, 45])
def test_tournament(make_random, n, opponents):
    fitness = with_ties(2 * n)
    fitness[n:].sort()
    ranking = np.argsort(fitness, kind="stable")
    groups = -(-2 * n // 32)
    words = make_random().words(np.empty(groups * opponents * 8, dtype=np.uint64))
    drawn = (words.view(np.uint16) >> 1).reshape(groups, opponents, 32)
    places = np.floor(np.arange(2 * n) * (2**15 / (2 * n)))
    wins = (np.hstack(list(drawn))[:, : 2 * n] >= places).sum(axis=0)
    expected = ranking[np.sort(np.argsort(-wins, kind="stable")[:n])]

    out = np.empty(n, dtype=np.intp)
    children = ircga_selection.tournament(make_random(), fitness, opponents, out)
    np.testing.assert_array_equal(out, expected)
    assert children == np.count_nonzero(expected < n)
    assert fitness[out[0]] == fitness.min()


def test_tournament_has_the_odds_of_one_that_is_played_out(make_random):
    mu, opponents, repeats = 6, 4, 4000
    fitness, ranks = np.arange(2.0 * mu), np.arange(2 * mu)
    met = np.random.default_rng(0).integers(2 * mu, size=(repeats, opponents, 2 * mu))
    played = np.argsort(-(fitness <= fitness[met]).sum(axis=1), kind="stable")[:, :mu]
    random, drawn = make_random(), np.empty((repeats, mu), dtype=np.intp)
    for out in drawn:
        ircga_selection.tournament(random, fitness, opponents, out)
    odds = [(each[..., None] == ranks).sum(axis=1).mean(axis=0) for each in (drawn, played)]
    np.testing.assert_allclose(*odds, atol=0.04)


def test_tournament_keeps_to_its_rows_whatever_the_fitness(make_random):
    fitness, out = np.array([3, np.nan, 1, 9, np.nan, -np.inf]), np.empty(3, dtype=np.intp)
    ircga_selection.tournament(make_random(), fitness, 5, out)
    assert set(out) <= set(range(6))


def test_rows_and_sizes_are_checked(make_random):
    fitness, out = np.zeros(12), np.empty(6, dtype=np.intp)
    with pytest.raises(IndexError):
        ircga_selection.best_two_of_six(fitness, 1, np.empty((2, 2), dtype=np.intp))
    with pytest.raises(ValueError, match="too few"):
        ircga_selection.replace(fitness, np.arange(8), 4, 1, out)
    with pytest.raises(ValueError, match="opponents"):
        ircga_selection.tournament(make_random(), fitness, 0, out)
