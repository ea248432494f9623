import numpy as np
import pytest

from fastevo._core import gep_expression, gep_operators

GENES, NORMAL_LOCI = 3, 3 * 20


def population(random, count, dim=4, homeotic_head=4, room=2, rooted=False):
    layout = gep_expression.Layout(dim, GENES, 6, homeotic_head, 7, ("+", "/", "sin"), rooted)
    cells = gep_expression.Cells(layout, room * count, True)
    gep_operators.populate(random, cells, count)
    return cells


def owners(cells):
    """The gene of each locus."""
    dim = cells.offsets.shape[1]
    lengths = [20] * GENES + [(cells.layout.length - NORMAL_LOCI) // dim] * dim
    return np.repeat(np.arange(GENES + dim), lengths)


@pytest.mark.parametrize("rooted", [False, True])
def test_each_locus_holds_its_own_symbols(make_random, rooted):
    random = make_random()
    cells = population(random, 400, rooted=rooted)
    gep_operators.mutate(random, cells, (0, 400), (0.9, 0.9))
    functions = {gep_expression.FUNCTIONS.index(name) for name in ("+", "/", "sin")}
    terminals = {
        *range(gep_expression.TERMINAL, gep_expression.TERMINAL + 10),
        gep_expression.CONSTANT,
    }
    links = set(range(gep_expression.TERMINAL, gep_expression.TERMINAL + GENES))
    normal = [functions | terminals] * 6 + [terminals] * 7 + [set(range(7))] * 7
    homeotic = [functions if rooted else functions | links] + [functions | links] * 3 + [links] * 5
    assert [set(locus) for locus in cells.symbols.T.tolist()] == normal * GENES + homeotic * 4


@pytest.mark.parametrize("rates", [(0.0, 0.1), (0.004, 0.0), (0.1, 0.004), (0.8, 0.8)])
def test_mutate(make_random, rates):
    random = make_random()
    cells = population(random, 2000)
    cells.symbols[:], cells.offsets[:2000] = 255, np.arange(2000)[:, None]
    assert gep_operators.mutate(random, cells, (0, 2000), rates) == (2000, 4000)
    assert (cells.symbols[:2000] == 255).all()
    np.testing.assert_array_equal(cells.offsets[2000:], cells.offsets[:2000])
    parts = np.split(cells.symbols[2000:] != 255, [NORMAL_LOCI], axis=1)
    for hit, rate in zip(parts, rates, strict=True):
        for half in np.split(hit, 2):
            assert half.mean() == pytest.approx(rate, rel=0.06)
        np.testing.assert_allclose(hit.mean(axis=0), rate, atol=5 * np.sqrt(rate / 2000))


def test_one_rate_leaves_a_short_gene_unchanged_as_often_as_chance_would(make_random):
    random = make_random()
    cells = population(random, 2000, dim=1)
    cells.symbols[:] = 255
    gep_operators.mutate(random, cells, (0, 2000), (0.2,))
    hit = cells.symbols[2000:] != 255
    assert hit.mean() == pytest.approx(0.2, rel=0.06)
    assert (~hit[:, NORMAL_LOCI:].any(axis=1)).mean() == pytest.approx(0.8**9, abs=0.04)


@pytest.mark.parametrize(("dim", "head"), [(12, 4), (64, 4), (67, 2)])
def test_cross(make_random, dim, head):
    random = make_random()
    cells = population(random, 240, dim, head, room=3)
    cells.symbols[:240] = cells.offsets[:240] = np.arange(240)[:, None]
    assert gep_operators.cross(random, cells, (30, 240), 1.0) == (240, 660)
    gene = owners(cells)
    roots = np.searchsorted(gene, np.arange(GENES, GENES + dim))
    kinds = set()
    for parent, row in enumerate(range(240, 660, 2), 30):
        symbols = cells.symbols[row]
        taken = symbols != parent
        (mate,) = set(symbols[taken].tolist())
        assert 30 <= mate < 240
        np.testing.assert_array_equal(cells.symbols[row + 1], np.where(taken, parent, mate))
        np.testing.assert_array_equal(cells.offsets[row + 1], cells.symbols[row + 1, roots])
        np.testing.assert_array_equal(cells.offsets[row], symbols[roots])
        cuts = np.flatnonzero(np.diff(taken)) + 1
        assert len(cuts) <= 2 or set(cuts) <= set(roots)
        kinds.add(min(3, len(cuts)))
    assert kinds >= {1, 2, 3}


def test_cross_rate(make_random):
    random = make_random()
    cells = population(random, 3000, room=3)
    assert gep_operators.cross(random, cells, (5, 6), 1.0) == (3000, 3000)
    start, stop = gep_operators.cross(random, cells, (0, 3000), 0.2)
    assert stop - start == pytest.approx(1200, abs=140)


@pytest.mark.parametrize("known", [0, 5, 60])
@pytest.mark.parametrize("dim", [1, 3, 9])
def test_distinct(dim, known):
    rng = np.random.default_rng(dim)
    original = rng.normal(size=(25, dim))[rng.integers(25, size=60)]
    rows = original.tolist()
    table = rows[:known] + [x for i, x in enumerate(rows) if i >= known and x not in rows[:i]]
    points, slots = original.copy(), np.empty(60, dtype=np.intp)
    end = gep_operators.distinct(points, known, slots)
    assert points[:end].tolist() == table
    assert slots.tolist() == [table.index(x) for x in rows]


def test_select_prefers_the_later_of_equals(make_random):
    scores, slots = np.array([3.0, 1.0, np.inf, 1.0, 2.0]), np.array([0, 1, 2, 3, 4, 0, 1])
    chosen = gep_operators.select(make_random(), scores, slots, 7, 2, np.empty(7, dtype=np.intp))
    assert chosen[:5].tolist() == [6, 3, 4, 5, 2]
    assert set(chosen[5:]) <= set(chosen[:5])


@pytest.mark.parametrize("entrants", [1, 2, 6])
def test_tournaments(make_random, entrants):
    scores = np.random.default_rng(0).permutation(10).astype(float)
    out = np.empty(20_000, dtype=np.intp)
    gep_operators.select(make_random(), scores, np.arange(10), 0, entrants, out)
    none_better = (1 - np.arange(11) / 10) ** entrants
    shares = np.bincount(scores[out].astype(int), minlength=10) / len(out)
    np.testing.assert_allclose(shares, -np.diff(none_better), atol=0.012)


@pytest.mark.parametrize("seed", range(8))
def test_clone_and_keep(make_random, seed):
    rng = np.random.default_rng(seed)
    cells = population(make_random(), 10)
    gep_operators.clone(cells)
    np.testing.assert_array_equal(cells.symbols[10:], cells.symbols[:10])
    cells.offsets[:, 0] = np.arange(20)
    chosen, slots = rng.integers(20, size=10), rng.integers(15, size=20)
    old_points, old_scores = rng.normal(size=(15, 4)), rng.normal(size=15)
    old_symbols, points, scores = cells.symbols.copy(), old_points.copy(), old_scores.copy()
    gep_operators.keep(cells, chosen, slots, points, scores)
    came_from = cells.offsets[: cells.size, 0].astype(int)
    assert sorted(came_from) == sorted(chosen)
    np.testing.assert_array_equal(cells.symbols[:10], old_symbols[came_from])
    np.testing.assert_array_equal(points[:10], old_points[slots[came_from]])
    np.testing.assert_array_equal(scores[:10], old_scores[slots[came_from]])


def test_bad_arguments(make_random):
    random = make_random()
    cells, rows, points = population(random, 4), np.arange(4), np.zeros((4, 4))
    gep_operators.mutate(random, cells, (0, 1), (0.1, 0.1))
    for call in [
        lambda: gep_operators.populate(random, cells, 9),
        lambda: gep_operators.mutate(random, cells, (0, 4), (0.1, 0.1)),
        lambda: gep_operators.mutate(random, cells, (0, 1), (0.1, np.nan)),
        lambda: gep_operators.cross(random, cells, (4, 6), 0.1),
        lambda: gep_operators.cross(random, cells, (-1, 1), 0.1),
        lambda: gep_operators.clone(cells),
        lambda: gep_operators.distinct(points, 5, rows.copy()),
        lambda: gep_operators.select(random, points[0], rows + 1, 1, 2, rows.copy()),
        lambda: gep_operators.select(random, points[0], rows, 1, np.nan, rows.copy()),
        lambda: gep_operators.keep(cells, rows + 2, np.arange(5) % 4, points, np.zeros(4)),
        lambda: gep_operators.keep(cells, rows, np.arange(5), points, np.zeros(4)),
    ]:
        with pytest.raises((ValueError, IndexError)):
            call()
