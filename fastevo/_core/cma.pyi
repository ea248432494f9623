from fastevo._core.rng import Random
from fastevo._typing import Floats, Indices

def sample(random: Random, factor: Floats, z: Floats, y: Floats, /) -> None: ...
def place(
    mean: Floats,
    sigma: float,
    units: Floats,
    y: Floats,
    low: Floats,
    high: Floats,
    margin: float,
    out: Floats,
    /,
) -> Floats: ...
def winners_first(order: Indices, out: Indices, /) -> Indices: ...
def recombine(
    source: Floats,
    order: Indices,
    weights: Floats,
    keep: float,
    gain: float,
    path: Floats,
    mean: Floats,
    /,
) -> float: ...
def shift(mean: Floats, sigma: float, units: Floats, step: Floats, /) -> None: ...
def confine(
    mean: Floats, sigma: float, units: Floats, covariance: Floats, least: Floats, most: Floats, /
) -> float: ...
def adapt(
    covariance: Floats,
    keep: float,
    rank_one: float,
    path: Floats,
    weights: Floats,
    order: Indices,
    z: Floats,
    y: Floats,
    work: Floats,
    /,
) -> None: ...
def factorize(covariance: Floats, factor: Floats, /) -> bool: ...
