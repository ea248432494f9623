"""Gene expression programming for any evolutionary algorithm, on plain NumPy arrays.

>>> from fastevo import gep
>>> gep.decode("*+?12", [2.5]).formula
'(1 + 2) * 2.5'
>>> layout, pool = gep.Layout(outputs=2, constants=3), [0.5, -1.5, 4.0]
>>> chromosomes = layout.random(100, rng=1)
>>> values = layout.evaluate(chromosomes, pool)
>>> values[7].tolist() == [each.value for each in layout.decode(chromosomes[7], pool)]
True
"""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastevo._checks import check_whole, real_array
from fastevo._core import gep_expression, gep_operators
from fastevo._core.gep_expression import CONSTANT, FUNCTIONS, TERMINAL
from fastevo._core.rng import SEED_WORDS, Random
from fastevo._typing import Floats, Octets
from fastevo.algorithms.mgep_fc import trees
from fastevo.algorithms.mgep_fc.trees import Node

__all__ = ["Expression", "Layout", "Node", "decode"]

_CODES = {name: code for code, name in enumerate(FUNCTIONS)}
_CODES |= {str(digit): TERMINAL + digit for digit in range(10)} | {"?": CONSTANT}
_NAMES = {code: name for name, code in _CODES.items()}
_TOKEN = re.compile("|".join(map(re.escape, _CODES)) + r"|[a-zA-Z]+|\S")
_MOST_OUTPUTS = 100_000
_BLOCK_BYTES = 2**17  # chromosomes pass through the kernel in blocks that stay in the cache


class Expression(NamedTuple):
    """A `tree`, its `formula` in Python with the names of `math`, and its `value`."""

    tree: Node
    formula: str
    value: float


def decode(karva: str, constants: ArrayLike = ()) -> Expression:
    """The expression that a Karva string lists breadth first. Symbols after its end are ignored.

    The symbols are `+ - * /`, `sin cos sqrt exp abs log`, single digits, and `?`, which takes the
    next of `constants`. Spaces between them are optional.
    """
    if not isinstance(karva, str):
        raise TypeError(f"karva must be a string such as '+*123', not {type(karva).__name__}")
    tokens, numbers = _TOKEN.findall(karva), _finite("constants", constants).tolist()
    if unknown := [token for token in tokens if token not in _CODES]:
        raise ValueError(f"karva has {unknown[0]!r}, which is none of: {' '.join(_CODES)}")
    gene = [_CODES[token] for token in tokens]
    gene = gene[: trees.coding_length(gene)]
    if gene.count(CONSTANT) > len(numbers):
        raise ValueError(f"karva uses {gene.count(CONSTANT)} constants, and has {len(numbers)}")
    return _expression(trees.normal_term(gene, numbers))


@dataclass(frozen=True)
class Layout:
    """The shape of a multicellular chromosome: a row of `length` small integers.

    What a column may hold does not depend on the other columns. So copying any columns from one
    chromosome to another, or from a random one, always gives a chromosome.

    Attributes:
        outputs: How many homeotic genes it has. Each combines the normal genes into one value.
        genes: How many normal genes it has. Their terminals are the digits and `?`.
        head, homeotic_head: The lengths of the heads, and so the most functions in a gene.
        constants: The size of the pool, whose entries a gene's DC domain names for its `?`.
        functions: What trees may use beside `+ - * /`, of sin, cos, sqrt, exp, abs and log.
    """

    outputs: int = 1
    _: KW_ONLY
    genes: int = 5
    head: int = 6
    homeotic_head: int = 4
    constants: int = 10
    functions: Sequence[str] = ()

    def __post_init__(self) -> None:
        limits = {
            "outputs": _MOST_OUTPUTS,
            "genes": gep_expression.MAX_GENES,
            "head": gep_expression.MAX_HEAD,
            "homeotic_head": gep_expression.MAX_HEAD,
            "constants": gep_expression.MAX_CONSTANTS,
        }
        for name, most in limits.items():
            object.__setattr__(self, name, check_whole(name, getattr(self, name), 1, most))
        object.__setattr__(self, "functions", trees.check_functions("functions", self.functions))

    @property
    def length(self) -> int:
        """How many symbols a chromosome has."""
        return self.genes * (3 * self.head + 2) + self.outputs * (2 * self.homeotic_head + 1)

    def random(self, count: int, rng: int | np.random.Generator | None = None) -> Octets:
        """`count` random chromosomes, a row each."""
        count = check_whole("count", count, 0)
        seed = np.random.default_rng(rng).integers(2**64, size=SEED_WORDS, dtype=np.uint64)
        cells = gep_expression.Cells(_compiled(self), count)
        gep_operators.populate(Random(seed), cells, count)
        return cells.symbols

    def evaluate(self, chromosomes: ArrayLike, pool: ArrayLike) -> Floats:
        """The outputs of a population, as `(len(chromosomes), outputs)`. All are finite."""
        symbols, constants = self._symbols("chromosomes", chromosomes, 2), self._pool(pool)
        values, block = np.empty((len(symbols), self.outputs)), 1 + _BLOCK_BYTES // self.length
        cells = gep_expression.Cells(_compiled(self), min(block, len(symbols)))
        for first in range(0, len(symbols), block):
            cells.load(symbols[first : first + block], first)
            gep_expression.express(cells, constants, values[first : first + block])
        return values

    def decode(self, chromosome: ArrayLike, pool: ArrayLike) -> list[Expression]:
        """One chromosome's expression for each output, with its normal genes written out."""
        symbols, constants = self._checked(chromosome), self._pool(pool)
        terms = trees.homeotic_terms(symbols, constants, self.genes, self.head, self.outputs)
        return [_expression(term) for term in terms]

    def karva(self, chromosome: ArrayLike) -> list[str]:
        """One chromosome's genes as text: the normal ones, then the homeotic ones.

        A normal gene's DC domain follows a bar. In a homeotic gene, `g0` is the first normal gene.
        """
        normal, homeotic = trees.split(
            self._checked(chromosome), self.genes, self.head, self.outputs
        )
        links = _NAMES | {TERMINAL + k: f"g{k}" for k in range(self.genes)}
        return [
            *(" ".join([*(_NAMES[s] for s in gene), "|", *map(str, dc)]) for gene, dc in normal),
            *(" ".join(links[s] for s in gene) for gene in homeotic),
        ]

    def _checked(self, chromosome: ArrayLike) -> Octets:
        symbols = self._symbols("chromosome", chromosome, 1)
        gep_expression.Cells(_compiled(self), 1).load(symbols[None])
        return symbols

    def _symbols(self, name: str, given: ArrayLike, ndim: int) -> Octets:
        plain = type(given) is np.ndarray and given.dtype == np.uint8
        array = np.asarray(given) if plain else real_array(name, given)
        if array.ndim != ndim or array.shape[-1] != self.length:
            wanted = f"(n, {self.length})" if ndim == 2 else f"({self.length},)"
            raise ValueError(f"{name} must have the shape {wanted}, not {array.shape}")
        if not plain and (wrong := array != np.rint(array).clip(0, 255)).any():
            raise ValueError(f"{name} must hold whole numbers from 0 to 255, not {array[wrong][0]}")
        return np.ascontiguousarray(array, dtype=np.uint8)

    def _pool(self, given: ArrayLike) -> Floats:
        pool = _finite("pool", given)
        if len(pool) != self.constants:
            raise ValueError(f"pool must have {self.constants} constants, not {len(pool)}")
        return pool


def _compiled(layout: Layout) -> gep_expression.Layout:
    shape = layout.genes, layout.head, layout.homeotic_head, layout.constants
    return trees.layout(layout.outputs, *shape, tuple(layout.functions))


def _finite(name: str, given: ArrayLike) -> Floats:
    array = real_array(name, given)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a list of numbers, not of the shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but has {array[~np.isfinite(array)][0]}")
    return array


def _expression(term: trees.Term) -> Expression:
    return Expression(term.tree, term.formula, float(term.value))
