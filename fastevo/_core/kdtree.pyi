from fastevo._typing import Floats, Indices

class Tree:
    def __init__(self, points: Floats, width: Floats, /) -> None: ...
    def nearest(
        self, points: Floats, k: int, limits: Indices | None = None, /
    ) -> tuple[Indices, Floats]: ...
