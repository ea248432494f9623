import math

import numpy as np
import pytest

from fastevo._core import gep_expression, gep_operators
from fastevo.algorithms.mgep_fc import trees
from fastevo.algorithms.mgep_fc.trees import Node, apply, number


@pytest.mark.parametrize(("head", "homeotic_head"), [(1, 1), (6, 4), (9, 7)])
def test_formulas_agree_with_the_kernel(make_random, head, homeotic_head):
    functions = (
        *gep_expression.FUNCTIONS[:4],
        "sqrt",
        "abs",
    )  # the others may differ in the last place
    cells = gep_expression.Cells(gep_expression.Layout(3, 4, head, homeotic_head, 5, functions), 60)
    pool = np.array([-2.5, 0.1, 1e-7, 3.3, -0.7])
    gep_operators.populate(make_random(), cells, 60)
    gep_expression.express(cells, pool, outputs := np.empty((60, 3)))
    for symbols, values in zip(cells.symbols, outputs, strict=True):
        terms = trees.homeotic_terms(symbols, pool, 4, head, 3)
        assert [eval(term.formula, vars(math).copy()) for term in terms] == values.tolist()


def test_brackets_keep_the_order_of_operations():
    difference = apply("-", number(1), number(-2.5))
    term = apply("/", difference, apply("*", number(3), apply("sin", difference)))
    assert term.formula == "(1 - (-2.5)) / (3 * sin(1 - (-2.5)))"
    assert difference.tree == Node("-", (Node("1"), Node("-2.5")))


def test_undefined_operations_are_left_out():
    assert apply("/", number(3), number(0)) == number(3)
    assert apply("sqrt", number(-1.0)) == number(-1.0)
    assert apply("exp", number(1e3)) == number(1e3)
    assert apply("*", number(1e200), number(1e200)) == number(1e200)


def test_fit():
    assert trees.fit(number(3), -5.0, 5.0, 1.0, 3.0, 3.0).formula == "3"
    assert trees.fit(number(17), -5.0, 5.0, 1.0, -3.0, -3.0).formula == "-10.0 + 17 % 10.0"
    assert trees.fit(number(3), -5.0, 5.0, 0.5, 3.0, 2.0).formula == "0.5 + 0.5 * 3"


def test_fit_credits_no_tree_with_a_value_that_it_does_not_have():
    assert trees.fit(number(4), -5.0, 5.0, 0.5, 3.0, 2.0).formula == "2.0"
