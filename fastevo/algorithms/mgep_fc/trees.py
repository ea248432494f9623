"""A chromosome as expression trees and formulas, one a variable."""

import functools
import math
import operator
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

from fastevo._checks import check_choice
from fastevo._core.gep_expression import CONSTANT, FUNCTIONS, TERMINAL, Layout
from fastevo._typing import Floats, Octets

Gene: TypeAlias = list[int]

WRAP_TOLERANCE = 1e-6  # as a share of the window

_ARITHMETIC = FUNCTIONS[:4]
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


def check_functions(name: str, value: Any) -> tuple[str, ...]:
    """The functions beside `+ - * /` that `value` names, in the kernel's order."""
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Iterable):
        raise TypeError(f'{name} must be names such as ("sin", "sqrt"), not {value!r}')
    chosen = {check_choice(f"name in {name}", each, FUNCTIONS) for each in names}
    return tuple(each for each in FUNCTIONS[len(_ARITHMETIC) :] if each in chosen)


@functools.lru_cache(maxsize=8)
def layout(
    dim: int,
    genes: int,
    head: int,
    homeotic_head: int,
    constants: int,
    functions: tuple[str, ...],
    rooted: bool = False,
) -> Layout:
    """The kernel's layout for `functions` beside `+ - * /`."""
    return Layout(dim, genes, head, homeotic_head, constants, _ARITHMETIC + functions, rooted)


def _arity(symbol: int) -> int:
    return 2 if symbol < len(_ARITHMETIC) else 1 if symbol < TERMINAL else 0


def coding_length(gene: Gene) -> int:
    """How many of a gene's symbols are in its tree."""
    wanted = 1
    for count, symbol in enumerate(gene, start=1):
        wanted += _arity(symbol)
        if count == wanted:
            return count
    raise ValueError(f"the Karva string lacks {wanted - len(gene)} of its tree's terminals")


def translate(gene: Gene, terminal: Callable[[int], Term]) -> Term:
    """Reads a gene breadth first. `terminal` is called for each terminal in use, in order."""
    nodes = [s if s < TERMINAL else terminal(s) for s in gene[: coding_length(gene)]]
    waiting: deque[Term] = deque()  # the terms that have no parent yet, leftmost first
    for node in reversed(nodes):
        if isinstance(node, int):
            node = apply(FUNCTIONS[node], *reversed([waiting.pop() for _ in range(_arity(node))]))
        waiting.appendleft(node)
    return waiting[0]


def normal_term(gene: Gene, constants: Iterable[float]) -> Term:
    """Each `?` takes the next of `constants`."""
    unused = iter(constants)
    return translate(gene, lambda s: number(next(unused) if s == CONSTANT else s - TERMINAL))


def split(
    symbols: Octets, genes: int, head: int, dim: int
) -> tuple[list[tuple[Gene, Gene]], list[Gene]]:
    """A chromosome's normal genes, each with its DC domain, and its homeotic genes."""
    cut, end = genes * (3 * head + 2), 2 * head + 1
    normal = [(gene[:end], gene[end:]) for gene in symbols[:cut].reshape(genes, -1).tolist()]
    return normal, symbols[cut:].reshape(dim, -1).tolist()


def homeotic_terms(symbols: Octets, pool: Floats, genes: int, head: int, dim: int) -> list[Term]:
    """What each homeotic gene of a chromosome computes, with its normal genes written out."""
    normal, homeotic = split(symbols, genes, head, dim)
    terms = [normal_term(gene, pool[domain].tolist()) for gene, domain in normal]
    return [translate(gene, lambda symbol: terms[symbol - TERMINAL]) for gene in homeotic]


def fit(term: Term, low: float, high: float, scale: float, wrapped: float, goal: float) -> Term:
    """`offset + scale * (term % (high - low))`, equal to `goal`, less the parts that do nothing.

    `wrapped` is what the tree added to the coordinate of `goal`. An offset could make any tree give
    the goal, so if this one's value is another, as when it is too large to have a remainder, the
    goal is written as a number.
    """
    width = high - low
    if not abs(math.remainder(term.value - wrapped, width)) <= WRAP_TOLERANCE * width:
        return number(goal)
    if not low <= term.value <= high:
        term = apply("%", term, number(width))
    if scale != 1:
        term = apply("*", number(scale), term)
    if math.isclose(term.value, goal, rel_tol=1e-14):
        return term
    return apply("+", number(goal - term.value), term)
