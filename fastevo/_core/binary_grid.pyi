from fastevo._core.rng import Random
from fastevo._typing import Floats

def widen(
    random: Random,
    low: Floats,
    width: Floats,
    overhang: float,
    top: float,
    origin: Floats,
    axes: Floats,
    inverse: Floats,
    /,
) -> None: ...
def spread(points: Floats, width: Floats, out: Floats, /) -> float: ...
def zoom(
    random: Random,
    points: Floats,
    width: Floats,
    deviations: float,
    top: float,
    origin: Floats,
    axes: Floats,
    inverse: Floats,
    shape: Floats,
    /,
) -> None: ...
