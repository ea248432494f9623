"""Reading what a user's function returned."""

import math
import reprlib
from typing import Any

import numpy as np

from fastevo._typing import Floats


def _refusal(source: str, wanted: str, returned: Any) -> str:
    shape = getattr(returned, "shape", ())
    found = f"an array of shape {tuple(shape)}" if shape else reprlib.repr(returned)
    if np.iscomplexobj(returned) if shape else isinstance(returned, complex):
        found += ", which is complex"
    hint = " (is a `return` missing?)" if returned is None else ""
    return f"{source} must be {wanted}, not {found}{hint}"


def _scalar(number: Any) -> float:
    if isinstance(number, str | bytes | complex):
        raise TypeError
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def as_reals(returned: Any, source: str, wanted: str) -> Floats:
    """A new float array. Masked entries become NaN."""
    try:
        array = np.asanyarray(returned)
        if array.dtype.kind == "O":
            return np.array([_scalar(each) for each in array.flat]).reshape(array.shape)
        if array.dtype.kind in "fiub":
            if type(array) is not np.ndarray and np.ma.isMaskedArray(array):
                array = np.ma.filled(array.astype(np.float64), np.nan)
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise TypeError(_refusal(source, wanted, returned))


def as_value(returned: Any) -> float:
    """The objective's value at one point."""
    source, wanted = "the value of fun", "one real number"
    array = as_reals(returned, source, wanted)
    if array.size != 1:
        raise ValueError(_refusal(source, wanted, array))
    return array.item()


def as_values(returned: Any, count: int, source: str) -> Floats:
    """The objective's values at `count` points."""
    if type(returned) is np.ndarray and returned.shape == (count,) and returned.dtype == np.float64:
        return returned.copy()
    wanted = f"{count} real numbers, one a point"
    array = as_reals(returned, source, wanted)
    if array.size != count or array.shape[:1] not in {(), (count,)}:
        raise ValueError(_refusal(source, wanted, array))
    return array.reshape(count)


def as_rows(returned: Any, count: int, source: str) -> Floats:
    """Constraint values at `count` points, as `(count, m)`."""
    wanted = f"real numbers of shape ({count},) or ({count}, m), a point a row"
    array = as_reals(returned, source, wanted)
    if array.ndim not in {1, 2} or len(array) != count:
        raise ValueError(_refusal(source, wanted, array))
    return array.reshape(count, array.size // count)
