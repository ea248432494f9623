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
    (17, 16, 6, 4, 16),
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
    return [
        compute(gene, lambda s: values[s - gep_expression.TERMINAL])
        for gene in symbols[cut:].reshape(dim, -1).tolist()
    ]


def population(random, shape, count, functions=ARITHMETIC, own_offsets=False):
    cells = gep_expression.Cells(gep_expression.Layout(*shape, functions), count, own_offsets)
    gep_operators.populate(random, cells, count)
    return cells, 6 * random.uniform(np.empty(shape[-1])) - 3


def values_of(cells, pool, *more):
    out = np.full((cells.size, cells.offsets.shape[1]), -123.0)
    gep_expression.express(cells, pool, out, *more)
    return out


def expected(cells, pool, shape):
    return np.array([reference(row, pool, *shape[:3]) for row in cells.symbols])


@pytest.mark.parametrize("count", [1, 9, 37])
@pytest.mark.parametrize("shape", SHAPES)
def test_arithmetic_is_exact(make_random, shape, count):
    cells, pool = population(make_random(count), shape, count)
    np.testing.assert_array_equal(values_of(cells, pool), expected(cells, pool, shape))


@pytest.mark.parametrize("name", gep_expression.FUNCTIONS[4:])
def test_functions(make_random, name):
    shape = 3, 4, 4, 2, 10
    cells, pool = population(make_random(), shape, 40, ("*", "/", name))
    np.testing.assert_allclose(values_of(cells, pool), expected(cells, pool, shape), rtol=1e-9)


def test_a_gene_written_out(make_random):
    cells, _ = population(make_random(), (1, 1, 3, 1, 3), 1)
    add, subtract, _, divide = range(4)
    ask, digit, gene = gep_expression.CONSTANT, gep_expression.TERMINAL, gep_expression.TERMINAL
    normal = [divide, subtract, ask, digit + 7, ask, digit, ask, 2, 0, 1, 1]
    cells.symbols[0] = [*normal, add, gene, gene]
    assert values_of(cells, np.array([1.0, 100.0, 4.0])).item() == (7 - 1) / 4 * 2


def test_earlier_rows_are_left_alone(make_random):
    cells, pool = population(make_random(), SHAPES[1], 40)
    later = values_of(cells, pool, 7)
    assert (later[:7] == -123).all()
    np.testing.assert_array_equal(later[7:], values_of(cells, pool)[7:])


@pytest.mark.parametrize("shape", SHAPES)
def test_any_bytes_give_finite_values(make_random, shape):
    cells, pool = population(make_random(), shape, 11, gep_expression.FUNCTIONS)
    cells.symbols[:] = np.random.default_rng(0).integers(256, size=cells.symbols.shape) % 40
    cells.symbols[0] = 255
    assert np.isfinite(values_of(cells, 1e300 * pool)).all()


@pytest.mark.parametrize("own_offsets", [False, True])
@pytest.mark.parametrize("dim", [1, 7, 8, 9, 33])
def test_coordinates(make_random, dim, own_offsets):
    cells, pool = population(make_random(), (dim, 5, 6, 4, 10), 23, own_offsets=own_offsets)
    rng = np.random.default_rng(dim)
    low, high = -rng.uniform(1, 3, dim), rng.uniform(1, 3, dim)
    values, wrapped = values_of(cells, pool), values_of(cells, pool, 0, low, high)
    np.testing.assert_allclose(wrapped, low + (values - low) % (high - low), atol=1e-7)
    inside = (low <= values) & (values <= high)
    np.testing.assert_array_equal(wrapped[inside], values[inside])

    cells.offsets[:] = rng.normal(size=(23 if own_offsets else 1, dim))
    np.testing.assert_array_equal(values_of(cells, pool, 0, low, high), wrapped + cells.offsets)


def test_bad_arguments(make_random):
    cells, pool = population(make_random(), (2, 5, 6, 4, 10), 3)
    for call in [
        lambda: gep_expression.Layout(2, 5, gep_expression.MAX_HEAD + 1, 4, 10),
        lambda: gep_expression.Layout(2, gep_expression.MAX_GENES + 1, 6, 4, 10),
        lambda: gep_expression.Layout(2, 5, 6, 4, 10, ("tan",)),
        lambda: values_of(cells, pool[:9]),
        lambda: values_of(cells, pool, 4),
        lambda: values_of(cells, pool, 0, np.zeros(2), np.ones(3)),
        lambda: gep_expression.express(cells, pool, np.empty((2, 2))),
        lambda: cells.load(np.repeat(cells.symbols, 2, axis=0)),
    ]:
        with pytest.raises(ValueError):
            call()
