"""Reads `--var`, `--bounds` and `--x0`."""

import argparse
import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any

from fastevo._checks import check_whole
from fastevo.cli.arguments import real, split_values
from fastevo.space.variables import Choice, Integer, Real

Pair = tuple[float, float]

_SPEC = "a variable is NAME=0:1, NAME=1e-6:1:log, NAME=1:12:int or NAME=tree,forest"
_DECIMAL_COMMAS = re.compile(r"-?\d+(,\d+)?:-?\d+(,\d+)?(:log|:int)*")


def read_variables(words: Sequence[str]) -> dict[str, Real | Integer | Choice]:
    """The space that `--var NAME=SPEC...` declares."""
    space: dict[str, Real | Integer | Choice] = {}
    for word in words:
        name, equals, spec = (part.strip() for part in word.partition("="))
        try:
            if not (name and equals):
                raise ValueError(_SPEC)
            if name in space:
                raise ValueError(f"{name} is declared twice")
            space[name] = _choice(spec) if "," in spec else _range(spec)
        except (ValueError, TypeError, argparse.ArgumentTypeError) as error:
            raise ValueError(f"--var {word.strip()}: {error}") from None
    return space


def _choice(spec: str) -> Choice:
    if _DECIMAL_COMMAS.fullmatch(spec):
        raise ValueError("a comma separates the options of a choice; write decimals with a point")
    texts = [text.strip() for text in spec.removesuffix(",").split(",")]
    if "" in texts:
        raise ValueError("one of the options is empty")
    numbers = [_number(text) for text in texts]
    distinct = None not in numbers and len(set(numbers)) == len(set(texts))
    return Choice(numbers if distinct else texts)


def _number(text: str) -> float | None:
    """Only if it is written the same way again: 007 and 1.10 stay text."""
    for kind in int, float:
        with contextlib.suppress(ValueError, OverflowError):
            if str(number := kind(text)) == text and math.isfinite(number):
                return number
    return None


def _range(spec: str) -> Real | Integer:
    if ":" not in spec:
        raise ValueError(_SPEC)
    low, high, *words = (part.strip() for part in spec.split(":"))
    sides: list[Any] = [real(side) if side else None for side in (low, high)]
    kind, keywords = Real, dict[str, Any]()
    for word in map(str.lower, words):
        if word == "int":
            kind = Integer  # type: ignore[assignment]
        elif word == "log":
            keywords["log"] = True
        elif word.startswith("step="):
            keywords["step"] = real(word.removeprefix("step="))
        else:
            raise ValueError(f"a range may be followed by :log, :int or :step=SIZE, not :{word}")
    return kind(*sides, **keywords)


def read_bounds(options: argparse.Namespace) -> Pair | list[Pair] | None:
    """`--bounds` as one pair, which stands for every variable, or as a list of pairs."""
    sides = options.bounds
    if sides is None:
        return None
    if not sides or len(sides) % 2:
        raise ValueError(f"--bounds takes LOW HIGH pairs, but has an odd count: {len(sides)}")
    pairs = [
        (-math.inf if low is None else low, math.inf if high is None else high)
        for low, high in zip(sides[::2], sides[1::2], strict=True)
    ]
    return pairs[0] if len(pairs) == 1 else pairs


def read_space(name: str, dim: int | None, options: argparse.Namespace) -> Any:
    """The `bounds` of a function or a program of the user's."""
    bounds, start = read_bounds(options), getattr(options, "x0", None)
    if declared := getattr(options, "var", None):
        if bounds is not None or dim is not None or options.integer:
            raise ValueError("--var declares every variable: leave out --bounds, --dim, --integer")
        return read_variables(declared)
    if bounds is None and start is None:
        raise ValueError(
            f"{name} needs --bounds, such as --bounds -5 5 -5 5 for two variables"
            + (", or --var, such as --var rate=0:1" if "var" in options else "")
        )
    if not isinstance(bounds, list):
        count = len(split_values(start or ["one"])) if dim is None else dim
        return [bounds or (-math.inf, math.inf)] * check_whole("--dim", count, 1, 10**7)
    if dim not in (None, len(bounds)):
        raise ValueError(f"--dim is {dim}, but --bounds has {len(bounds)} pairs: leave --dim out")
    return bounds


def read_start(words: Sequence[str], bounds: Any) -> Any:
    """`--x0`: values in order, or for named variables also NAME=VALUE."""
    try:
        if not isinstance(bounds, dict):
            return [real(text) for text in split_values(words)]
        if all(word.partition("=")[1] for word in words):
            texts = {name.strip(): text for name, _, text in (w.partition("=") for w in words)}
        elif len(values := words if len(words) > 1 else split_values(words)) == len(bounds):
            texts = dict(zip(bounds, values, strict=True))
        else:
            raise ValueError(f"--x0 needs NAME=VALUE, or a value, for each of {', '.join(bounds)}")
        return {name: _value(text.strip(), bounds.get(name)) for name, text in texts.items()}
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--x0: {error}") from None


def _value(text: str, kind: Any) -> Any:
    if isinstance(kind, Choice):
        return next((option for option in kind.options if str(option) == text), text)
    return text if kind is None else real(text)
