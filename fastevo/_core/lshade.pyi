from fastevo._core.rng import Random
from fastevo._typing import Floats, Indices

def draw_rates(
    random: Random, memory: Floats, most_f: float, least_cr: float, rates: Floats, /
) -> None: ...
def breed(
    random: Random,
    pool: Floats,
    filled: int,
    order: Indices,
    leaders: int,
    pull: float,
    adjacent: bool,
    rates: Floats,
    low: Floats,
    high: Floats,
    out: Floats,
    /,
) -> Floats: ...
def select(
    random: Random,
    pool: Floats,
    filled: int,
    keys: Floats,
    trials: Floats,
    trial_keys: Floats,
    rates: Floats,
    width: Floats,
    memory: Floats,
    slot: int,
    /,
) -> int: ...
