from typing import Any, TypeVar

from numpy.typing import NDArray

from fastevo._typing import Floats, Indices

_Rows = TypeVar("_Rows", bound=NDArray[Any])

def order(scores: Floats, out: Indices | None = None, /) -> Indices: ...
def rank(scores: Floats, out: Indices, /) -> tuple[float, float]: ...
def take(source: _Rows, index: Indices, out: _Rows, /) -> _Rows: ...
def snapshot(
    points: Floats, scores: Floats, old: tuple[Floats, Floats] | None, /
) -> tuple[Floats, Floats]: ...
