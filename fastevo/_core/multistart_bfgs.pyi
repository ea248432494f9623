from fastevo._core.multistart import Searches
from fastevo._typing import Flags, Floats

class ProjectedDescents(Searches):
    def __init__(
        self,
        points: Floats,
        scores: Floats,
        radii: Floats,
        low: Floats,
        high: Floats,
        fixed: Flags,
        depth: float,
        /,
    ) -> None: ...
