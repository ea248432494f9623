"""The base of the settings classes: frozen dataclasses whose fields check themselves."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fastevo._checks import check_choice, check_flag, check_keywords, check_real, check_whole


def setting(default: Any, check: Callable[[str, Any], Any]) -> Any:
    """A field whose value goes through `check(name, value)`, which returns it in standard form."""
    return dataclasses.field(default=default, metadata={"check": check})


def _optional(check: Callable[[str, Any], Any], allowed: bool) -> Callable[[str, Any], Any]:
    return lambda name, value: None if allowed and value is None else check(name, value)


def whole(default: int | None, least: int, most: float = math.inf, *, none: bool = False) -> Any:
    """An integer field. It takes `None` if that is its default, or with `none`."""
    check = _optional(lambda n, v: check_whole(n, v, least, most), none or default is None)
    return setting(default, check)


def real(
    default: float | None,
    least: float = -math.inf,
    most: float = math.inf,
    *,
    above: bool = False,
    none: bool = False,
) -> Any:
    """A float field. It takes `None` if that is its default, or with `none`."""
    allowed = none or default is None
    return setting(
        default, _optional(lambda n, v: check_real(n, v, least, most, above=above), allowed)
    )


def flag(default: bool) -> Any:
    return setting(default, check_flag)


def choice(default: str, *others: str) -> Any:
    return setting(default, lambda name, value: check_choice(name, value, (default, *others)))


def _check_restarts(name: str, value: Any) -> bool | int:
    return bool(value) if isinstance(value, bool | np.bool_) else check_whole(name, value, 0)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A method and its settings."""

    def __new__(cls, *args: Any, **given: Any) -> Self:
        names = [field.name for field in dataclasses.fields(cls)]
        if args:
            raise TypeError(f"{cls.__name__} takes its settings by name: {', '.join(names)}")
        check_keywords(cls.__name__, given, names)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if check := field.metadata.get("check"):
                value = check(field.name, getattr(self, field.name))
                object.__setattr__(self, field.name, value)

    def _memory(self, dim: int) -> int:
        """About how many bytes a run needs, so that one that cannot fit is refused at once."""
        return 8 * 1000 * dim


@dataclass(frozen=True, kw_only=True)
class PublishedSettings(Settings):
    """The settings that the five published methods share.

    Attributes:
        population: How many individuals a generation has.
        restarts: Whether to start afresh when the search stalls, or at most how many times.
        generations: The generation limit of a run that is given no stop rule.
    """

    _PAPER: ClassVar[Mapping[str, Any]]

    population: int | None = whole(None, 2)
    restarts: bool | int = setting(True, _check_restarts)
    generations: int | None = whole(None, 1)

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The settings of the paper, with no restarts, and any that you override."""
        return cls(**{"restarts": False, **cls._PAPER, **overrides})

    def _memory(self, dim: int) -> int:
        return 8 * 16 * (self.population or 200) * (dim + 4)
