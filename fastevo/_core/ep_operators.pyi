from fastevo._core.rng import Random
from fastevo._typing import Floats

def measure(
    points: Floats, weights: Floats, centre: Floats, shift: Floats, extent: Floats, /
) -> tuple[float, float]: ...
def dispersion(points: Floats, /) -> float: ...
def follow(random: Random, centre: Floats, shift: Floats, out: Floats, /) -> Floats: ...
def scatter(
    random: Random,
    origins: Floats,
    points: Floats,
    centre: Floats,
    extent: Floats,
    step: float,
    period: int,
    low: Floats,
    high: Floats,
    out: Floats,
    /,
) -> None: ...
def escape(
    random: Random,
    points: Floats,
    widths: Floats,
    step: float,
    rate: float,
    low: Floats,
    high: Floats,
    out: Floats,
    /,
) -> None: ...
