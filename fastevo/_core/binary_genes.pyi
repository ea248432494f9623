from fastevo._core.rng import Random
from fastevo._typing import Floats, Indices, Words

def decode(
    genes: Words, bits: int, gray: bool, origin: Floats, axes: Floats, out: Floats, /
) -> Floats: ...
def encode(
    points: Floats, bits: int, gray: bool, origin: Floats, inverse: Floats, out: Words, /
) -> Words: ...
def probe(
    random: Random, points: Floats, parents: Indices, steps: Floats, axes: Floats, out: Floats, /
) -> Floats: ...
def cross(
    random: Random,
    genes: Words,
    parents: Indices,
    rates: Floats,
    dim: int,
    bits: int,
    one_point: bool,
    out: Words,
    /,
) -> Words: ...
def mutate(
    random: Random, genes: Words, parents: Indices, rates: Floats, length: int, children: Words, /
) -> Words: ...
def hypermutate(
    random: Random, genes: Words, parents: Indices, rate: float, length: int, out: Words, /
) -> Words: ...
def concentration(genes: Words, length: int, /) -> float: ...
