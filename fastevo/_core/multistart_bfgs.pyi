from fastevo._core.multistart import Searches
from fastevo._typing import Flags, Floats

class ProjectedDescents(Searches):
    def __init__(
        self,
        points: Floats,
        scores: Floats,
        reaches: Floats,
        low: Floats,
        high: Floats,
        fixed: Flags,
        relief: float,
        /,
    ) -> None: ...
