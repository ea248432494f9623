from fastevo._typing import Flags, Floats, Indices

def propose(
    places: Floats,
    heights: Floats,
    counts: Indices,
    integer: Flags,
    depth: float,
    parabolas: bool,
    out: Floats,
    /,
) -> None: ...
def spread(base: Floats, values: Floats, out: Floats, /) -> int: ...
def record(
    places: Floats, heights: Floats, counts: Indices, values: Floats, scores: Floats, /
) -> None: ...
