from numpy.typing import ArrayLike

from fastevo._typing import Floats

class Fitness:
    def __init__(
        self,
        name: str,
        dim: int,
        centre: Floats | None = None,
        pivot: Floats | None = None,
        matrix: Floats | None = None,
        domain: Floats | None = None,
        /,
    ) -> None: ...
    @property
    def dim(self) -> int: ...
    @property
    def constraint_count(self) -> int: ...
    def fill(self, points: Floats, out: Floats, /) -> None: ...
    def values(self, x: ArrayLike, /) -> float | Floats: ...
    def constraints(self, x: ArrayLike, /) -> Floats: ...
