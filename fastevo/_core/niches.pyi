from fastevo._typing import Floats, Indices, Words

def penalise_euclidean(
    points: Floats,
    scores: Floats,
    radius: float,
    out: Floats | None = None,
    scale: Floats | None = None,
    members: Indices | None = None,
    /,
) -> Floats: ...
def penalise_hamming(
    genes: Words, scores: Floats, radius: float, out: Floats | None = None, /
) -> Floats: ...
def clear(
    table: Floats | Words, radius: float, capacity: int, scale: Floats | None = None, /
) -> Indices: ...
