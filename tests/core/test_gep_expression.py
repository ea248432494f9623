import numpy as np
import pytest

from fastevo._core import gep_expression, gep_operators

OPERATIONS = [np.add, np.subtract, np.multiply, np.divide]
OPERATIONS += [np.sin, np.cos, np.sqrt, np.exp, np.abs, np.log]
ARITHMETIC = gep_expression.FUNCTIONS[:4]

# Variables, normal genes, their head, the homeotic head, constants.
SHAPES = [
    (1, 1, 1, 1, 1),
    (3, 5, 6, 4, 10),
    (70, 5, 6, 4, 17),
    (9, 9, 7, 3, 16),
    (8, 17, 8, 8, 256),
    (2, gep_expression.MAX_GENES, gep_expression.MAX_HEAD, gep_expression.MAX_HEAD, 40),
]


def compute(gene, terminal):
    """Builds the tree level by level, and then computes it from the root."""
    leaves, first, end, at = {}, {}, 1, 0
    while at < end:
        if gene[at] < gep_expression.TERMINAL:
            first[at] = end
            end += OPERATIONS[gene[at]].nin
        else:
            leaves[at] = np.float64(terminal(gene[at]))
        at += 1

    def value(at):
        if at in leaves:
            return leaves[at]
        operation = OPERATIONS[gene[at]]
        arguments = [value(first[at] + k) for k in range(operation.nin)]
        result = operation(*arguments)
        return result if np.isfinite(result) else arguments[0]

    with np.errstate(all="ignore"):
        return value(0)


def reference(symbols, pool, dim, genes, head):
    def normal(gene):
        domain = iter(gene[2 * head + 1 :])
        return compute(
            gene,
            lambda s: (
                pool[next(domain)] if s == gep_expression.CONSTANT else s - gep_expression.TERMINAL
            ),
        )

    cut = genes * (3 * head + 2)
    values = [normal(gene) for gene in symbols[:cut].reshape(genes, -1).tolist()]
    return values + [
        compute(gene, lambda s: values[s - gep_expression.TERMINAL])
        for gene in symbols[cut:].reshape(dim, -1).tolist()
    ]


def expressed(random, shape, count, functions=ARITHMETIC):
    cells = gep_expression.Cells(gep_expression.Layout(*shape, functions), 6 * count)
    pool = 6 * random.uniform(np.empty(shape[-1])) - 3
    gep_operators.populate(random, cells, count)
    gep_expression.express(cells, pool)
    return cells, pool


def expected(cells, pool, shape):
    return np.array([reference(row, pool, *shape[:3]) for row in cells.symbols[: cells.size]])


@pytest.mark.parametrize("count", [1, 9, 37])
@pytest.mark.parametrize("shape", SHAPES)
def test_arithmetic_is_exact(make_random, shape, count):
    cells, pool = expressed(make_random(count), shape, count)
    np.testing.assert_array_equal(cells.values[:count], expected(cells, pool, shape))
    assert not cells.stale.any()


@pytest.mark.parametrize("name", gep_expression.FUNCTIONS[4:])
def test_functions(make_random, name):
    shape = 3, 4, 4, 2, 10
    cells, pool = expressed(make_random(), shape, 40, ("*", "/", name))
    np.testing.assert_allclose(cells.values[:40], expected(cells, pool, shape), rtol=1e-9)


def test_a_gene_written_out(make_random):
    cells, _ = expressed(make_random(), (1, 1, 3, 1, 3), 1)
    add, subtract, _, divide = range(4)
    ask, digit, gene = gep_expression.CONSTANT, gep_expression.TERMINAL, gep_expression.TERMINAL
    normal = [divide, subtract, ask, digit + 7, ask, digit, ask, 2, 0, 1, 1]
    cells.symbols[0], cells.stale[0] = [*normal, add, gene, gene], True
    gep_expression.express(cells, np.array([1.0, 100.0, 4.0]))
    assert cells.values[0].tolist() == [(7 - 1) / 4, 3.0]


@pytest.mark.parametrize("rate", [0.003, 0.3])
@pytest.mark.parametrize("shape", SHAPES[1:4])
def test_children_are_brought_up_to_date(make_random, shape, rate):
    random = make_random()
    cells, pool = expressed(random, shape, 30)
    gep_operators.mutate(random, cells, gep_operators.cross(random, cells, (0, 30), 1.0), rate)
    gep_operators.mutate(random, cells, (0, 30), rate)
    gep_expression.express(cells, pool, 30)
    np.testing.assert_array_equal(cells.values, expected(cells, pool, shape))


def test_only_stale_genes_are_decoded(make_random):
    cells, pool = expressed(make_random(), (70, 5, 6, 4, 10), 20)
    right = cells.values.copy()
    marked = np.random.default_rng(0).random((20, 75)) < 0.7
    cells.stale[:20], cells.values[:20, 5:] = marked, -123.0
    gep_expression.express(cells, pool)
    np.testing.assert_array_equal(cells.values[:20, 5:], np.where(marked, right[:20], -123)[:, 5:])


@pytest.mark.parametrize("shape", SHAPES)
def test_any_bytes_give_finite_values(make_random, shape):
    cells, pool = expressed(make_random(), shape, 11, gep_expression.FUNCTIONS)
    cells.symbols[:] = np.random.default_rng(0).integers(256, size=cells.symbols.shape) % 40
    cells.symbols[0], cells.stale[:] = 255, True
    gep_expression.express(cells, 1e300 * pool)
    assert np.isfinite(cells.values).all()


@pytest.mark.parametrize("dim", [1, 7, 8, 9, 33])
def test_decode_and_anchor(make_random, dim):
    cells, _ = expressed(make_random(), (dim, 5, 6, 4, 10), 13)
    rng = np.random.default_rng(dim)
    low, high = -rng.uniform(1, 3, dim), rng.uniform(1, 3, dim)
    values, out = cells.values[:13, 5:], np.empty((13, dim))
    gep_expression.decode(cells, low, high, out)
    np.testing.assert_allclose(out, low + (values - low) % (high - low), atol=1e-8)
    inside = (low <= values) & (values <= high)
    np.testing.assert_array_equal(out[inside], values[inside])

    wanted = np.concatenate([rng.normal(size=(6, dim)), out[6:]])
    gep_expression.anchor(cells, low, high, wanted[:6])
    gep_expression.decode(cells, low, high, out)
    np.testing.assert_allclose(out, wanted, atol=1e-15)


def test_bad_arguments(make_random):
    cells, pool = expressed(make_random(), (2, 5, 6, 4, 10), 3)
    bounds = -np.ones(2), np.ones(2)
    for call in [
        lambda: gep_expression.Layout(2, 5, gep_expression.MAX_HEAD + 1, 4, 10),
        lambda: gep_expression.Layout(2, gep_expression.MAX_GENES + 1, 6, 4, 10),
        lambda: gep_expression.Layout(2, 5, 6, 4, 10, ("tan",)),
        lambda: gep_expression.express(cells, pool[:9]),
        lambda: gep_expression.express(cells, pool, 4),
        lambda: gep_expression.decode(cells, *bounds, np.empty((2, 2))),
        lambda: gep_expression.anchor(cells, *bounds, np.zeros((cells.capacity + 1, 2))),
    ]:
        with pytest.raises(ValueError):
            call()
