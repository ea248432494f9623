from fastevo._core.rng import Random
from fastevo._typing import Floats

def widen(
    random: Random,
    low: Floats,
    width: Floats,
    rim: float,
    top: float,
    origin: Floats,
    axes: Floats,
    inverse: Floats,
) -> None: ...
def zoom(
    random: Random,
    points: Floats,
    width: Floats,
    reach: float,
    top: float,
    origin: Floats,
    axes: Floats,
    inverse: Floats,
    shape: Floats,
) -> None: ...
