import math
import pickle

import numpy as np
import pytest

from fastevo import gep
from fastevo.gep import Node

POOL = [0.5, -1.5, 4.25]
SMALL = gep.Layout(2, genes=2, head=2, homeotic_head=1, constants=3, functions=["sqrt"])
#       * + ? 1 ?  | DC     sqrt 9 ...         | DC     - g1 g0    g0 ...
BY_HAND = [2, 0, 26, 17, 26, 2, 0, 1, 6, 25, 16, 16, 16, 0, 0, 0, 1, 17, 16, 16, 17, 17]


def test_a_karva_string_is_read_breadth_first():
    tree, formula, value = gep.decode("sqrt * + - 1 3 ? 2 + 7 7", [6.0])
    assert (formula, value) == ("sqrt((1 + 3) * (6.0 - 2))", 4.0)
    assert tree.children[0].children[0] == Node("+", (Node("1"), Node("3")))
    assert gep.decode("sqrt*+-13?2", [6.0]) == (tree, formula, value)
    assert gep.decode("/-?11??", [7.0]).formula == "(1 - 1) / 7.0"
    assert gep.decode("/7-11").formula == "7"


@pytest.mark.parametrize(
    ("karva", "words"),
    [("", "lacks 1"), ("+*1", "lacks 2"), ("tan 1", "'tan'"), ("+1.5", r"'\.'"), ("+??", "uses 2")],
)
def test_a_wrong_karva_string_is_refused(karva, words):
    with pytest.raises(ValueError, match=words):
        gep.decode(karva, [1.0])


def test_a_chromosome_by_hand():
    assert SMALL.karva(BY_HAND) == [
        "* + ? 1 ? | 2 0 1",
        "sqrt 9 0 0 0 | 0 0 0",
        "- g1 g0",
        "g0 g1 g1",
    ]
    formulas = [each.formula for each in SMALL.decode(BY_HAND, POOL)]
    assert formulas == ["sqrt(9) - (1 + 0.5) * 4.25", "(1 + 0.5) * 4.25"]
    assert SMALL.evaluate([BY_HAND], POOL).tolist() == [[-3.375, 6.375]]


@pytest.mark.parametrize(
    "layout",
    [
        gep.Layout(constants=3),
        gep.Layout(70, genes=1, head=1, homeotic_head=1, constants=3),
        gep.Layout(2, genes=64, head=32, homeotic_head=32, constants=256, functions="abs"),
    ],
)
@pytest.mark.parametrize("size", [1.0, 1e200, 1e-320])
def test_values_are_those_of_the_formulas(layout, size):
    rng = np.random.default_rng(1)
    pool, chromosomes = size * rng.normal(size=layout.constants), layout.random(30, rng)
    values = layout.evaluate(chromosomes, pool)
    for chromosome, row in zip(chromosomes[::3], values[::3], strict=True):
        formulas = [each.formula for each in layout.decode(chromosome, pool)]
        assert [eval(each) for each in formulas] == pytest.approx(row, rel=1e-12, abs=0)


@pytest.mark.parametrize("name", ["sin", "cos", "sqrt", "exp", "abs", "log"])
def test_each_function_over_the_whole_range_of_floats(name):
    layout = gep.Layout(genes=1, head=1, homeotic_head=1, constants=1, functions=name)
    code = 4 + ["sin", "cos", "sqrt", "exp", "abs", "log"].index(name)
    chromosome = [code, 26, 16, 0, 0, 16, 16, 16]
    for size in 0.0, 5e-324, 1e-9, 2.5, 709.5, 720.0, 1e6, 1e15, 1e22, 1.7e308:
        for x in size, -size:
            (expected,) = layout.decode(chromosome, [x])
            assert expected.value == eval(expected.formula, vars(math).copy())
            found = layout.evaluate([chromosome], [x]).item()
            assert found == pytest.approx(expected.value, rel=1e-13, abs=1e-320)


def test_mixed_columns_are_chromosomes_in_any_number_and_memory_layout():
    rng = np.random.default_rng(2)
    first, second = SMALL.random(15_000, rng), SMALL.random(15_000, rng)
    mixed = np.where(rng.random(first.shape) < 0.5, first, second)
    values = SMALL.evaluate(mixed, POOL)
    assert np.array_equal(SMALL.evaluate(mixed[::-7], POOL), values[::-7])
    for same in mixed[-9:].tolist(), mixed[-9:].astype(">i4"), np.asfortranarray(mixed[-9:], "f4"):
        assert np.array_equal(SMALL.evaluate(same, np.array(POOL, ">f4")), values[-9:])
    assert SMALL.evaluate(SMALL.random(0), POOL).shape == (0, 2)
    mixed[14_999, 4] = 0
    with pytest.raises(ValueError, match="chromosome 14999 has 0 in column 4"):
        SMALL.evaluate(mixed, POOL)


def test_a_column_takes_exactly_what_random_chromosomes_have_there():
    drawn = SMALL.random(3000, rng=3)
    assert np.array_equal(drawn, pickle.loads(pickle.dumps(SMALL)).random(3000, rng=3))
    for column in 0, 2, 5, 16, 17:
        taken = set()
        for symbol in *range(32), 128, 255:
            chromosome = [*BY_HAND[:column], symbol, *BY_HAND[column + 1 :]]
            try:
                SMALL.evaluate([chromosome], POOL)
                taken.add(symbol)
            except ValueError:
                with pytest.raises(ValueError, match=f"column {column}"):
                    SMALL.decode(chromosome, POOL)
        assert taken == set(drawn[:, column].tolist())


@pytest.mark.parametrize(
    ("chromosomes", "pool", "words"),
    [
        (BY_HAND, POOL, r"shape \(n, 22\)"),
        ([BY_HAND[1:]], POOL, "shape"),
        ([BY_HAND, BY_HAND[1:]], POOL, "same length"),
        (np.array([BY_HAND]) + 256, POOL, "0 to 255"),
        (np.array([BY_HAND]) + 0.5, POOL, "whole numbers"),
        (np.full((1, 22), np.nan), POOL, "whole numbers"),
        (np.ma.masked_equal(np.uint8([BY_HAND]), 26), POOL, "masked"),
        (None, POOL, "real numbers"),
        ([BY_HAND], POOL[1:], "3 constants"),
        ([BY_HAND], [POOL], "list of numbers"),
        ([BY_HAND], [1, 2, np.inf], "finite"),
        ([BY_HAND], [1, 2, 3j], "real numbers"),
    ],
)
def test_a_wrong_array_is_refused(chromosomes, pool, words):
    with pytest.raises((TypeError, ValueError), match=words):
        SMALL.evaluate(chromosomes, pool)


@pytest.mark.parametrize("wrong", [{"outputs": 0}, {"head": 33}, {"functions": "tan"}])
def test_a_wrong_layout_is_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        gep.Layout(**wrong)
