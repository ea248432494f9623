from collections.abc import Generator

from fastevo._typing import Flags, Floats, Indices

class Program:
    def __init__(self, factor: Floats, matrix: Floats, /) -> None: ...
    def solve(
        self, gradient: Floats, low: Floats, high: Floats, /
    ) -> tuple[Floats, Floats] | None: ...
    def integer_points(
        self,
        gradient: Floats,
        low: Floats,
        high: Floats,
        integer: Flags,
        effort: int,
        most_nodes: int,
        /,
    ) -> Generator[tuple[float, Floats], None, bool]: ...

class Differences:
    def __init__(
        self, x: Floats, points: Floats, weights: Floats, least: Floats, most: Floats, /
    ) -> None: ...
    def points(self, x: Floats, /) -> Floats | None: ...
    def slopes(self, values: Floats, centre: Floats, /) -> Floats: ...

class Lagrangian:
    gain: float
    merit: float
    floor: float
    margins: Floats
    def __init__(
        self,
        free: Indices,
        unit: Floats,
        least: Floats,
        most: Floats,
        low: Floats,
        high: Floats,
        longest: float,
        /,
    ) -> None: ...
    def move_to(self, x: Floats, values: Floats, slopes: Floats, /) -> None: ...
    def limits(
        self, values: Floats, margins: Floats | None, step: Floats | None = None, /
    ) -> tuple[Floats, Floats]: ...
    def violations(self, values: Floats, /) -> Floats: ...
    def plan(self) -> bool: ...
    def after(self, alpha: float, step: Floats | None = None, /) -> Floats: ...
    def judge(self, alpha: float, values: Floats, /) -> float: ...

def rescale(
    points: Floats, matrix: Floats, low: Floats, high: Floats, width: Floats, /
) -> Flags: ...
