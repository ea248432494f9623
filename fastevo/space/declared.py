"""The user's variables as declared: read from `bounds`, and shown to the user's functions."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastevo._checks import suggestion
from fastevo._typing import Flags, Floats
from fastevo.space.variables import Choice, Integer, Real, position

_BOUNDS_FORM = (
    "bounds must be one (low, high) pair of numbers a variable, such as [(-5, 5), (0, 1)]. Real, "
    "Integer or Choice may stand for a pair, and a dict names the variables"
)
_KINDS = Real, Integer, Choice


def _floats(given: Any, message: str) -> Floats:
    try:
        if np.asarray(given).dtype.kind not in "cSU":
            return np.array(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{message}, not {reprlib.repr(given)}")


def _is_named(points: Any) -> bool:
    first = points[0] if isinstance(points, list | tuple) and points else points
    return isinstance(first, Mapping)


def _entries(bounds: Any, x0: Any) -> Any:
    """`bounds` as a dict or a sequence, with an entry a variable."""
    if bounds is None:
        if x0 is None:
            raise TypeError(
                f"bounds is missing: give bounds, or a starting point x0. {_BOUNDS_FORM}"
            )
        if _is_named(x0):
            return dict.fromkeys(x0 if isinstance(x0, Mapping) else x0[0], Real())
        size = np.atleast_1d(_floats(x0, "x0 must be a point, or rows of points")).shape[-1]
        if not size:
            raise ValueError("x0 is empty: give a number for each variable")
        return np.tile([-np.inf, np.inf], (size, 1))
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        low, high = np.broadcast_arrays(np.atleast_1d(bounds.lb), np.atleast_1d(bounds.ub))
        bounds = np.stack([low, high], axis=-1)
        if len(bounds) == 1 and np.ndim(x0) > 0:  # SciPy stretches scalar bounds to fit x0
            bounds = np.repeat(bounds, np.shape(x0)[-1], axis=0)
    return list(bounds) if hasattr(bounds, "__next__") else bounds


def _pair(entry: Any) -> Any:
    """The limits of an entry. What is no pair goes through, to be refused with the others."""
    if isinstance(entry, Choice):
        return 0, len(entry.options) - 1
    if isinstance(entry, Real | Integer):
        entry = entry.low, entry.high
    if isinstance(entry, list | tuple | np.ndarray) and np.shape(entry)[:1] == (2,):
        low, high = entry
        return -math.inf if low is None else low, math.inf if high is None else high
    return entry


def _read_integrality(integrality: Any, dim: int) -> Flags:
    if integrality is None:
        return np.zeros(dim, dtype=bool)
    message = f"integrality must be True or False for each of the {dim} variables"
    mask = _floats(integrality, message)
    if mask.shape not in {(), (1,), (dim,)} or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{message}, not {reprlib.repr(integrality)}")
    return np.broadcast_to(mask, dim).astype(bool)


class Variables:
    """Checks `bounds` and `integrality`. A point is an array here, with a choice as its index.

    Attributes:
        names: `None`, unless `bounds` is a dict.
        bounds: `(dim, 2)`, infinite at an open side.
        integer: Which have whole values, choices among them.
        kinds: By position, each that was declared as a `Real`, `Integer` or `Choice`.
    """

    def __init__(self, bounds: Any, integrality: Any = None, x0: Any = None) -> None:
        entries = _entries(bounds, x0)
        self.names: tuple[str, ...] | None = None
        if isinstance(entries, Mapping):
            self.names, entries = tuple(entries), list(entries.values())
            if faulty := [name for name in self.names if not isinstance(name, str)]:
                raise TypeError(f"the names in bounds must be text, not {faulty[0]!r}")
        self.kinds: dict[int, Real | Integer | Choice] = {}
        self.bounds = self._read_limits(entries)
        self.dim = len(self.bounds)
        self.integer = _read_integrality(integrality, self.dim)
        for index, kind in self.kinds.items():
            if isinstance(kind, Real) and self.integer[index]:
                raise ValueError(
                    f"{self.label(index)} is a Real, but integrality marks it: use Integer instead"
                )
            self.integer[index] = not isinstance(kind, Real)
        self._check_limits()

    def _read_limits(self, entries: Any) -> Floats:
        given = entries
        if not isinstance(entries, Sequence | np.ndarray) or isinstance(entries, str):
            entries = _floats(entries, _BOUNDS_FORM)
        elif getattr(entries, "dtype", object) == np.dtype(object) and np.iterable(entries):
            try:  # plain pairs are the rule, and may be a million
                if not np.isnan(pairs := _floats(entries, "")).any():
                    entries = pairs
            except ValueError:
                pass
            if entries is given:
                self.kinds = {i: e for i, e in enumerate(entries) if isinstance(e, _KINDS)}
                entries = [_pair(entry) for entry in entries]
        for name, entry in zip(self.names or (), entries, strict=False):
            message = f"bounds[{name!r}] must be a (low, high) pair, a Real, an Integer or a Choice"
            if _floats(entry, message).shape != (2,):
                raise ValueError(f"{message}, not {reprlib.repr(entry)}")
        pairs = _floats(entries, _BOUNDS_FORM)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) == 0:
            raise ValueError(f"{_BOUNDS_FORM}; not {reprlib.repr(given)}")
        return pairs

    def _check_limits(self) -> None:
        low, high = self.bounds.T
        with np.errstate(all="ignore"):
            width = high - low
        self.refuse(np.isnan(width), "each limit must be a finite number, or None for an open side")
        self.refuse(width < 0, "the limits are reversed; write the low one first")
        too_wide = np.isinf(width) & np.isfinite(low) & np.isfinite(high)
        self.refuse(too_wide, "the range is too wide for a float; narrow it")
        empty = self.integer & (np.ceil(low) > np.floor(high))
        self.refuse(empty, "it holds no integer; widen it, or set its integrality to False")

    def refuse(self, faulty: Flags | np.bool_, fault: str) -> None:
        """Raises an error about the first variable that is marked, if any."""
        if faulty.any():
            index = int(faulty.argmax())
            raise ValueError(
                f"{self.label(index)} is {tuple(self.bounds[index].tolist())}: {fault}"
            )

    def label(self, index: int, owner: str = "bounds") -> str:
        return f"{owner}[{index if self.names is None else repr(self.names[index])}]"

    def values(self, x: Floats) -> list[Any]:
        """A point as Python values: `float`, `int`, and the option itself."""
        values = x.tolist()
        for index in np.flatnonzero(self.integer & ~np.isnan(x)).tolist():
            kind, whole = self.kinds.get(index), int(values[index])
            values[index] = kind.options[whole] if isinstance(kind, Choice) else whole
        return values

    def params(self, x: Floats) -> dict[str, Any]:
        """A point of named variables as a dict."""
        return dict(zip(self.names or (), self.values(x), strict=True))

    def columns(self, points: Floats) -> dict[str, np.ndarray]:
        """Rows of named variables as a dict of arrays."""
        columns = {}
        for index, name in enumerate(self.names or ()):
            column = points[:, index].astype(np.int64 if self.integer[index] else np.float64)
            if isinstance(kind := self.kinds.get(index), Choice):
                column = np.fromiter(kind.options, object, len(kind.options))[column.astype(int)]
            columns[name] = column
        return columns

    def read_points(self, given: Any, owner: str) -> Floats:
        """The rows of an argument that holds one point or several, as arrays or as dicts."""
        if given is None:
            return np.empty((0, self.dim))
        if _is_named(given):
            single = isinstance(given, Mapping)
            given = self._row(given, owner) if single else [self._row(p, owner) for p in given]
        message = f"{owner} must be a point of {self.dim} numbers, or rows of such points"
        points = np.ascontiguousarray(np.atleast_2d(_floats(given, message)))
        if points.ndim != 2 or points.shape[1] != self.dim:
            raise ValueError(f"{message}, not of shape {np.shape(given)}")
        low, high = self.bounds.T
        inside = (low <= points) & (points <= high) & np.isfinite(points)
        for faulty, fault in [
            (~inside, "lies outside its bounds {}: move it inside"),
            (self.integer & (points != np.rint(points)), "must be an integer: round it"),
            (self._off_scale(points), "is no value of {1}: move it onto one"),
        ]:
            if faulty.any():
                row, column = np.argwhere(faulty)[0].tolist()
                place = self.label(column, owner)
                if np.ndim(given) == 2:
                    place = place.replace("[", f"[{row}][" if self.names else f"[{row}, ", 1)
                fault = fault.format(tuple(self.bounds[column].tolist()), self.kinds.get(column))
                raise ValueError(f"{place} is {points[row, column]}, and {fault}")
        return points

    def _off_scale(self, points: Floats) -> Flags:
        faulty = np.zeros(points.shape, dtype=bool)
        for index, kind in self.kinds.items():
            if isinstance(kind, Choice):
                continue
            if kind.log:
                faulty[:, index] = points[:, index] <= 0
            elif kind.step is not None and kind.low is not None:
                with np.errstate(all="ignore"):
                    steps = (points[:, index] - kind.low) / kind.step
                    faulty[:, index] = np.abs(steps - np.rint(steps)) > 1e-6
        return faulty

    def _row(self, point: Any, owner: str) -> list[Any]:
        if self.names is None or not isinstance(point, Mapping):
            raise TypeError(
                f"{owner} may hold dicts only if it has nothing else, and bounds is one"
            )
        for name in point:
            if name not in self.names:
                raise ValueError(
                    f"{owner} has the unknown name {name!r}. {suggestion(name, self.names)}"
                )
        if missing := [name for name in self.names if name not in point]:
            raise ValueError(
                f"{owner} is missing {', '.join(map(repr, missing))}: give each a value"
            )
        row = [point[name] for name in self.names]
        for index, value in enumerate(row):
            place = self.label(index, owner)
            if isinstance(kind := self.kinds.get(index), Choice):
                row[index] = position(kind, value)
                if row[index] is None:
                    raise ValueError(
                        f"{place} is {value!r}, which is none of {reprlib.repr(kind.options)}"
                    )
            elif _floats(value, f"{place} must be a number").ndim:
                raise ValueError(f"{place} must be one number, not {reprlib.repr(value)}")
        return row
