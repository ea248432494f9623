"""A chromosome as expression trees and formulas, one a variable."""

import math
import operator
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from fastevo._core import gep_expression
from fastevo._typing import Floats, Octets

_OPERATIONS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "abs": abs,
    "round": round,
    **{name: getattr(math, name) for name in ("sin", "cos", "sqrt", "exp", "log")},
}
_SUM, _PRODUCT, _ATOM = range(3)


class Node(NamedTuple):
    """An operator or a function with its arguments, or a number with none."""

    label: str
    children: tuple["Node", ...] = ()


class Term(NamedTuple):
    """A tree, its formula, what Python makes of that, and how tightly the formula binds."""

    tree: Node
    formula: str
    value: float
    binding: int


def number(value: float) -> Term:
    text = repr(value)
    return Term(Node(text), text, value, _SUM if text[0] == "-" else _ATOM)


def apply(name: str, *arguments: Term) -> Term:
    """An operation that has no finite result gives its first argument, as it does in the kernel."""
    try:
        value = _OPERATIONS[name](*[argument.value for argument in arguments])
        defined = math.isfinite(value)
    except (ArithmeticError, ValueError):
        defined = False
    if not defined:
        return arguments[0]
    tree = Node(name, tuple([argument.tree for argument in arguments]))
    if len(arguments) == 1:
        return Term(tree, f"{name}({arguments[0].formula})", value, _ATOM)
    left, right = arguments
    binding = _SUM if name in "+-" else _PRODUCT
    first = left.formula if left.binding >= binding else f"({left.formula})"
    second = right.formula if right.binding > binding else f"({right.formula})"
    return Term(tree, f"{first} {name} {second}", value, binding)


def translate(gene: list[int], terminal: Callable[[int], Term]) -> Term:
    """Reads a gene breadth first. `terminal` is called for each terminal in use, in order."""
    nodes: list[Term | str] = []
    wanted = 1
    while len(nodes) < wanted:
        symbol = gene[len(nodes)]
        if symbol < gep_expression.TERMINAL:
            nodes.append(name := gep_expression.FUNCTIONS[symbol])
            wanted += _arity(name)
        else:
            nodes.append(terminal(symbol))
    waiting: deque[Term] = deque()  # the terms that have no parent yet, leftmost first
    for node in reversed(nodes):
        if isinstance(node, str):
            node = apply(node, *reversed([waiting.pop() for _ in range(_arity(node))]))
        waiting.appendleft(node)
    return waiting[0]


def _arity(name: str) -> int:
    return 1 if name.isalpha() else 2


def _normal(gene: list[int], pool: list[float]) -> Term:
    """The last third of `gene` is its DC domain."""
    constants = (pool[index] for index in gene[2 * len(gene) // 3 :])
    return translate(
        gene,
        lambda s: number(
            next(constants) if s == gep_expression.CONSTANT else s - gep_expression.TERMINAL
        ),
    )


def homeotic_terms(symbols: Octets, pool: Floats, genes: int, head: int, dim: int) -> list[Term]:
    """What each homeotic gene of a chromosome computes, with its normal genes written out."""
    cut = genes * (3 * head + 2)
    normal = [_normal(gene, pool.tolist()) for gene in symbols[:cut].reshape(genes, -1).tolist()]
    return [
        translate(gene, lambda symbol: normal[symbol - gep_expression.TERMINAL])
        for gene in symbols[cut:].reshape(dim, -1).tolist()
    ]


def fit(term: Term, low: float, high: float, scale: float, goal: float) -> Term:
    """`offset + scale * (term % (high - low))`, equal to `goal`, less the parts that do nothing."""
    if not low <= term.value <= high:
        term = apply("%", term, number(high - low))
    if scale != 1:
        term = apply("*", number(scale), term)
    if math.isclose(term.value, goal, rel_tol=1e-14):
        return term
    return apply("+", number(goal - term.value), term)
