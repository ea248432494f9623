from collections.abc import Callable
from contextvars import Context
from typing import Any

from fastevo._typing import Floats

def serve(
    scheduler: Any,
    turn: Any,
    context: Context,
    loop: Callable[[Floats, Floats, float], tuple[int, BaseException | None]],
    expand: Callable[[Floats], Floats] | None,
    note: Callable[[Floats, Floats, Floats, Floats, int], None],
    sign: float,
    notable: float,
    limit: float,
    seconds: float,
    /,
) -> tuple[Floats, BaseException | None] | None: ...
