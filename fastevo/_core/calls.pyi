from collections.abc import Callable
from typing import Any

from fastevo._typing import Flags, Floats

LANE_COUNT: int
EXPIRED_ADDRESS: int

def deadline_in(seconds: float, /) -> float: ...
def call_python(
    fun: Callable[..., Any],
    args: tuple[Any, ...],
    convert: Callable[[Any], float],
    points: Floats,
    values: Floats,
    seconds: float,
    /,
) -> tuple[int, BaseException | None]: ...
def call_pointer(
    address: int, data: int | None, points: Floats, values: Floats, seconds: float, failed: Flags, /
) -> int: ...
def call_lanes(
    address: int,
    one_by_one: Callable[[Floats, Floats, float], tuple[int, BaseException | None]],
    points: Floats,
    values: Floats,
    seconds: float,
    /,
) -> tuple[int, BaseException | None]: ...
def open_capsule(capsule: object, /) -> tuple[int, int]: ...
