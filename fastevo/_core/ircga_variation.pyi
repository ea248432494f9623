from fastevo._core.rng import Random
from fastevo._typing import Floats, Indices

def jump(random: Random, out: Indices, /) -> int: ...
def cross_in_box(
    random: Random,
    points: Floats,
    pairs: Indices,
    targets: Floats,
    low: Floats,
    high: Floats,
    out: Floats,
    /,
) -> None: ...
def cross_in_population(
    random: Random,
    points: Floats,
    pairs: Indices,
    donors: int,
    low: Floats,
    high: Floats,
    out: Floats,
    /,
) -> None: ...
def mutate_uniform(
    random: Random, points: Floats, parents: Indices, low: Floats, high: Floats, out: Floats, /
) -> None: ...
def mutate_gaussian(
    random: Random,
    points: Floats,
    parents: Indices,
    best: Floats,
    low: Floats,
    high: Floats,
    out: Floats,
    /,
) -> None: ...
