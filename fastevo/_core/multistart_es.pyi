from fastevo._core.multistart import Searches
from fastevo._core.rng import Random
from fastevo._typing import Floats

class Strategies(Searches):
    def __init__(
        self,
        points: Floats,
        scores: Floats,
        radii: Floats,
        low: Floats,
        high: Floats,
        random: Random,
        population: int,
        resolution: float,
        /,
    ) -> None: ...
