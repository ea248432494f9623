"""The user's box, and the smaller one without fixed variables that a method searches."""

import reprlib
from typing import Any

import numpy as np

from fastevo._typing import Flags, Floats, Indices

_BOUNDS_FORM = (
    "bounds must be one (low, high) pair of numbers a variable, such as [(-5, 5), (0, 1)]"
)


def _floats(given: Any, message: str) -> Floats:
    try:
        if np.asarray(given).dtype.kind not in "cSU":
            return np.array(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{message}, not {reprlib.repr(given)}")


def _read_bounds(bounds: Any, x0: Any) -> Floats:
    if bounds is None:
        raise TypeError(f"bounds is missing: {_BOUNDS_FORM}")
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        low, high = np.broadcast_arrays(np.atleast_1d(bounds.lb), np.atleast_1d(bounds.ub))
        bounds = np.stack([low, high], axis=-1)
        if len(bounds) == 1 and np.ndim(x0) > 0:  # SciPy stretches scalar bounds to fit x0
            bounds = np.repeat(bounds, np.shape(x0)[-1], axis=0)
    elif hasattr(bounds, "__next__"):
        bounds = list(bounds)
    pairs = _floats(bounds, _BOUNDS_FORM)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) == 0:
        raise ValueError(f"{_BOUNDS_FORM}, not {reprlib.repr(bounds)}")
    with np.errstate(all="ignore"):
        width = pairs[:, 1] - pairs[:, 0]
    for faulty, fault in [
        (~np.isfinite(pairs).all(axis=1), "both limits must be finite numbers"),
        (width < 0, "the limits are reversed; write the low one first"),
        (np.isinf(width), "the range is too wide for a float; narrow it"),
    ]:
        if faulty.any():
            index = faulty.argmax()
            raise ValueError(f"bounds[{index}] is {tuple(pairs[index].tolist())}: {fault}")
    return pairs


def _read_integrality(integrality: Any, dim: int) -> Flags:
    if integrality is None:
        return np.zeros(dim, dtype=bool)
    message = f"integrality must be True or False for each of the {dim} variables"
    mask = _floats(integrality, message)
    if mask.shape not in {(), (1,), (dim,)} or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{message}, not {reprlib.repr(integrality)}")
    return np.broadcast_to(mask, dim).astype(bool)


class Space:
    """Checks `bounds` and `integrality`, and maps points between the user and a method.

    Attributes:
        bounds, integer, dim: The user's variables.
        free: The positions of those that can take more than one value.
        low, high: The box of the free variables. Each integer owns one unit of its range.
    """

    def __init__(self, bounds: Any, integrality: Any = None, x0: Any = None) -> None:
        self.bounds = _read_bounds(bounds, x0)
        self.dim = len(self.bounds)
        self.integer = _read_integrality(integrality, self.dim)
        low, high = self.bounds.T
        self._least = np.where(self.integer, np.ceil(low), low) + 0.0
        self._most = np.where(self.integer, np.floor(high), high)
        if (empty := self._least > self._most).any():
            index = empty.argmax()
            raise ValueError(
                f"bounds[{index}] is {tuple(self.bounds[index].tolist())}, which holds no integer: "
                f"widen it, or set integrality[{index}] to False"
            )
        self.free: Indices = np.flatnonzero(self._least < self._most)
        margin = 0.5 * self.integer
        self.low: Floats = (self._least - margin)[self.free]
        self.high: Floats = (self._most + margin)[self.free]
        self._rounded = np.flatnonzero(self.integer)
        self._same = len(self.free) == self.dim and len(self._rounded) == 0

    def expand(self, points: Floats) -> Floats:
        """A method's points as the user's: `points` itself, where the two boxes are the same."""
        if self._same:
            return points
        full = np.empty((len(points), self.dim))
        full[:] = self._least
        full[:, self.free] = points
        if len(at := self._rounded):
            full[:, at] = np.rint(full[:, at]).clip(self._least[at], self._most[at]) + 0.0
        return full

    def reduce(self, points: Floats) -> Floats:
        """A copy of the user's point or points, as a method's."""
        return points.copy() if self._same else points.take(self.free, axis=-1)

    def read_x0(self, x0: Any) -> Floats:
        """The user's starting points as rows."""
        if x0 is None:
            return np.empty((0, self.dim))
        message = f"x0 must be a point of {self.dim} numbers, or rows of such points"
        points = np.ascontiguousarray(np.atleast_2d(_floats(x0, message)))
        if points.ndim != 2 or points.shape[1] != self.dim:
            raise ValueError(f"{message}, not of shape {np.shape(x0)}")
        low, high = self.bounds.T
        for faulty, fault in [
            (~((low <= points) & (points <= high)), "lies outside its bounds {}: move it inside"),
            (self.integer & (points != np.rint(points)), "must be an integer: round it"),
        ]:
            if faulty.any():
                row, column = np.argwhere(faulty)[0]
                place = f"{row}, {column}" if np.ndim(x0) == 2 else column
                fault = fault.format(tuple(self.bounds[column].tolist()))
                raise ValueError(f"x0[{place}] is {points[row, column]}, and {fault}")
        return points
