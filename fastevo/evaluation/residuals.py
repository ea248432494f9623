"""Objectives that return a vector of residuals."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from fastevo._typing import Floats
from fastevo.evaluation.outcome import changed_length, stack
from fastevo.evaluation.return_values import as_reals, as_rows


def sums_of_squares(residuals: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.vecdot(residuals, residuals)


class SumOfSquares(threading.local):
    """The value of such an objective. It keeps the vectors until the same thread takes them."""

    def __init__(self, fun: Callable[..., Any], batch: bool) -> None:
        self._fun, self._batch = fun, batch
        self._vectors: dict[bytes, Floats] = {}
        self._length = 0

    def __call__(self, x: Floats, *args: Any) -> Any:
        keys = [row.tobytes() for row in np.atleast_2d(x)]
        returned, source = self._fun(x, *args), "with residuals=True, the value of fun"
        if self._batch:
            rows = as_rows(returned, len(keys), source)
        else:
            rows = as_reals(returned, source, "a vector of real numbers").reshape(1, -1)
        if rows.shape[1] != (self._length or rows.shape[1]):
            raise ValueError(changed_length(self._length, rows.shape[1]))
        self._length = rows.shape[1]
        self._vectors.update(zip(keys, rows, strict=True))
        return sums_of_squares(rows)

    def take(self, points: Floats) -> Floats | None:
        vectors, self._vectors = self._vectors, {}
        found = [vectors.get(x.tobytes()) for x in points]
        return stack([None if row is None else row[None] for row in found], [1] * len(found))
