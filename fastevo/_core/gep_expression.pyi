from collections.abc import Sequence

from fastevo._typing import Floats, Octets

FUNCTIONS: tuple[str, ...]
TERMINAL: int
CONSTANT: int
MAX_HEAD: int
MAX_GENES: int
MAX_CONSTANTS: int

class Layout:
    length: int
    homeotic_loci: int
    def __init__(
        self,
        dim: int,
        genes: int,
        head: int,
        homeotic_head: int,
        constants: int,
        functions: Sequence[str] = ...,
        rooted: bool = False,
        /,
    ) -> None: ...

class Cells:
    layout: Layout
    capacity: int
    size: int
    symbols: Octets
    offsets: Floats
    def __init__(self, layout: Layout, capacity: int, own_offsets: bool = False, /) -> None: ...
    def load(self, symbols: Octets, first_row: int = 0, /) -> None: ...

def express(
    cells: Cells,
    pool: Floats,
    out: Floats,
    first: int = 0,
    low: Floats | None = None,
    high: Floats | None = None,
    /,
) -> None: ...
