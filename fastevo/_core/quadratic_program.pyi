from collections.abc import Generator

from fastevo._typing import Flags, Floats

class Program:
    def __init__(self, factor: Floats, matrix: Floats) -> None: ...
    def solve(
        self, gradient: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats] | None: ...
    def integer_points(
        self,
        gradient: Floats,
        low: Floats,
        high: Floats,
        integer: Flags,
        effort: int,
        most_nodes: int,
    ) -> Generator[tuple[float, Floats], None, bool]: ...

def rescale(points: Floats, matrix: Floats, low: Floats, high: Floats, width: Floats) -> Flags: ...
