"""Checks of single arguments, whose errors name the argument and the cure."""

import functools
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

_P = ParamSpec("_P")
_T = TypeVar("_T")

_EXACT_INTEGERS = 2**53

# What SciPy and other libraries call our keywords.
_ELSEWHERE = {
    "seed": "rng",
    "random_state": "rng",
    "maxiter": "max_generations",
    "maxfev": "max_evals",
    "maxfun": "max_evals",
    "budget": "max_evals",
    "n_iter_no_change": "patience",
    "vectorized": "batch",
    "n_jobs": "workers",
    "disp": "progress",
    "verbose": "progress",
    "popsize": "population",
}


def suggestion(name: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, then all of them."""
    import difflib

    names = list(valid)
    by_lower = {each.lower(): each for each in names}
    typed = str(name).lower()
    if _ELSEWHERE.get(typed) in by_lower:
        typed = _ELSEWHERE[typed]
    nearest = difflib.get_close_matches(typed, by_lower, n=1, cutoff=0.5)
    guess = f"Did you mean {by_lower[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(names)}."


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Accepts a float with a whole value too, such as `1e6`."""
    wanted = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    message = f"{name} must be a whole number {wanted}, not {value!r}"
    if not _is_number(value):
        raise TypeError(message)
    if not least <= value <= most or value == math.inf or value != int(value):
        raise ValueError(message)
    return int(value)


def check_real(
    name: str, value: Any, least: float = -math.inf, most: float = math.inf, *, above: bool = False
) -> float:
    """With `above`, `least` itself is refused."""
    limits = []
    if least > -math.inf:
        limits.append(f"{'above' if above else 'at least'} {least:g}")
    if most < math.inf:
        limits.append(f"at most {most:g}")
    message = f"{name} must be {', '.join(['a finite number', *limits])}, not {value!r}"
    if not _is_number(value):
        raise TypeError(message)
    if not (math.isfinite(value) and least <= value <= most) or (above and value == least):
        raise ValueError(message)
    return float(value)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    choices = tuple(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}. {suggestion(value, choices)}")
    return value


def real_array(name: str, given: ArrayLike) -> NDArray[np.float64]:
    """A new float array that holds exactly what was given."""
    if np.ma.is_masked(given):
        raise ValueError(f"{name} has masked entries: fill them, or leave those individuals out")
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"the rows of {name} must all have the same length") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not of {array.dtype}")
    if array.dtype.kind in "iu" and array.size:
        largest = max(int(array.max()), -int(array.min()))
        if largest > _EXACT_INTEGERS:
            raise ValueError(f"{name} has integers beyond 2**53, which a float would round")
    return array.astype(float)


def check_keywords(owner: str, given: Iterable[str], valid: Iterable[str]) -> None:
    valid = tuple(valid)
    for name in given:
        if name not in valid:
            raise TypeError(f"{owner} has no keyword {name!r}. {suggestion(name, valid)}")


def suggests_keywords(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Makes the error for an unknown keyword name the nearest valid one."""
    code = function.__code__
    valid = [
        n for n in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount] if n != "self"
    ]
    owner = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        if "population" in kwargs or "popsize" in kwargs:
            raise TypeError(
                f"{owner} has no keyword 'population' or 'popsize': that is a setting of the "
                "method, as in method=fastevo.IRCGA(population=200)"
            )
        check_keywords(owner, kwargs, valid)
        return function(*args, **kwargs)

    return checked
