"""The kinds of variable that `bounds` may hold, beside plain pairs."""

import math
import numbers
import reprlib
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fastevo._checks import check_flag, check_real, check_whole


def _side(owner: str, name: str, value: Any, open_at: float) -> float | None:
    if value is None or (isinstance(value, numbers.Real) and value == open_at):
        return None
    return check_real(f"{name} of {owner}", value)


def _check_range(variable: "Real | Integer", stepped: bool) -> None:
    low, high, log = variable.low, variable.high, variable.log
    fault = None
    if low is not None and high is not None and low > high:
        fault = "the limits are reversed; write the low one first"
    elif log and any(side is not None and side <= 0 for side in (low, high)):
        fault = "a log range cannot include 0; use positive limits, or drop log"
    elif log and stepped:
        fault = "log and step do not go together; drop one"
    elif stepped and low is None:
        fault = "steps count from the low limit, so give one"
    if fault:
        raise ValueError(f"{variable!r}: {fault}")


@dataclass(frozen=True)
class Real:
    """A continuous variable.

    >>> Real(1e-6, 1e3, log=True).log
    True

    Attributes:
        low, high: Its limits. `None` or infinity leaves that side open, and then `x0` is needed.
        log: Whether to search its logarithm, so that every decade counts alike.
        step: Allows only `low`, `low + step`, and so on.
        scale: The size of a typical step, in the variable's own units. By default it comes from
            `x0`.
    """

    low: float | None = None
    high: float | None = None
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "low": _side("Real", "low", self.low, -math.inf),
            "high": _side("Real", "high", self.high, math.inf),
            "log": check_flag("log", self.log),
        }
        for name in "step", "scale":
            if (value := getattr(self, name)) is not None:
                checked[name] = check_real(f"{name} of Real", value, 0, above=True)
        vars(self).update(checked)
        _check_range(self, self.step is not None)


@dataclass(frozen=True)
class Integer:
    """A variable with whole values.

    Attributes:
        low, high: Its limits, both included. `None` or infinity leaves that side open.
        log: Whether to search its logarithm, so that every decade counts alike.
        step: Allows only `low`, `low + step`, and so on.
    """

    low: int | None
    high: int | None
    _: KW_ONLY
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        for name, open_at in ("low", -math.inf), ("high", math.inf):
            side = _side("Integer", name, getattr(self, name), open_at)
            if side is not None and (side != int(side) or abs(side) > 2**53):
                raise ValueError(f"{name} of Integer must be whole, and within ±2**53, not {side}")
            vars(self)[name] = None if side is None else int(side)
        step = check_whole("step of Integer", self.step, 1)
        vars(self).update(log=check_flag("log", self.log), step=step)
        _check_range(self, step != 1)


def _same(a: Any, b: Any) -> bool:
    """Equality, for which `True` is not 1, NaN is itself, and an array is one value."""
    if a is b:
        return True
    if isinstance(a, bool | np.bool_) != isinstance(b, bool | np.bool_):
        return False
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    try:
        return bool(a == b or (a != a and b != b))
    except (TypeError, ValueError):
        return False


@dataclass(frozen=True, init=False)
class Choice:
    """One of some `options`, which are any Python values, in no order.

    A named variable gets the option itself. In an array, it is the option's index.
    """

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | bytes) or not isinstance(options, Iterable):
            raise TypeError(
                f'Choice takes a list of options, such as ["tree", "forest"], not {options!r}'
            )
        if isinstance(options, set | frozenset):  # whose order changes from process to process
            options = sorted(options, key=repr)
        vars(self)["options"] = options = tuple(options)
        if not options:
            raise ValueError("Choice is empty: give it at least one option")
        texts = all(type(each) in (str, int) for each in options)
        if not texts or len(set(options)) < len(options):
            for place, option in enumerate(options):
                if position(self, option) != place:
                    raise ValueError(f"Choice has {reprlib.repr(option)} repeated: list it once")


def position(choice: Choice, value: Any) -> int | None:
    """The index of an option."""
    return next((i for i, option in enumerate(choice.options) if _same(option, value)), None)
