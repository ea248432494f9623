"""The options that several commands share, and how their text is read."""

import argparse
import ast
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

from fastevo._checks import suggestion
from fastevo.algorithms.registry import METHODS, settings_class
from fastevo.cli.output import Exit
from fastevo.search.settings import PublishedSettings, Settings

METHOD_NAMES = ", ".join(METHODS)
RUN_OPTIONS = ("max_evals", "max_generations", "max_time", "polish", "equality_tol", "on_error")


class Parser(argparse.ArgumentParser):
    """Its errors take one line, and it takes no abbreviations, which a new option could break."""

    def __init__(self, **keywords: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**keywords, allow_abbrev=False, formatter_class=formatter)

    def error(self, message: str) -> NoReturn:
        self.exit(Exit.USAGE, f"{self.prog}: error: {message}\nSee '{self.prog} --help'.\n")

    def reject(self, unknown: Sequence[str]) -> NoReturn:
        import difflib

        flags = re.findall(r"--[\w-]+", self.format_help())
        nearest = difflib.get_close_matches(unknown[0].partition("=")[0], flags, n=1)
        guess = f" Did you mean {nearest[0]}?" if nearest else ""
        self.error(f"unknown argument {unknown[0].strip()}.{guess}")


def protect_negative_numbers(argv: Iterable[str]) -> list[str]:
    """argparse takes -1e3 and -5:5 for options, unless something precedes the sign."""
    return [f" {word}" if re.match(r"-(\.?\d|inf\b)", word) else word for word in argv]


def split_program(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words for fastevo, and those of the program that follows `--`.

    One word there that has no placeholder is a PROBLEM, unless `--var` makes it a program.
    """
    words = list(argv)
    if words[:1] not in (["run"], ["optima"]) or "--" not in words:
        return words, []
    own, program = words[: words.index("--")], words[words.index("--") + 1 :]
    if len(program) == 1 and "{" not in program[0]:
        declared = any(word.partition("=")[0] == "--var" for word in own)
        if not declared or re.search(r"\.py:\w+$", program[0], re.IGNORECASE):
            return words, []
    return own, program


def whole(text: str) -> int:
    """Also takes 1e6."""
    try:
        return int(text)
    except ValueError:
        if not real(text).is_integer():
            raise argparse.ArgumentTypeError(f"{text.strip()!r} is not a whole number") from None
        return int(float(text))


def real(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text.strip()!r} is not a number") from None


def _side(text: str) -> float | None:
    return None if text.lower() == "none" else real(text)


def split_values(words: Sequence[str]) -> list[str]:
    """Values may stand apart or in one word, as in `-5:5,0:1` or `"[(-5, 5)]"`."""
    return re.findall(r"[^\s,:;()\[\]]+", " ".join(words))


def _spell_open_sides(word: str) -> str:
    """In `0:` and `:1`, a side is left open."""
    word = re.sub(r"(?<=[\w.]):(?=,|$)", ":none", word)
    return re.sub(r"(?:^|(?<=,)):(?=[-+.\w])", "none:", word)


def several(read: Callable[[str], Any], spell: Callable[[str], str] = str) -> dict[str, Any]:
    """The keywords of an option that takes any number of values."""

    class Gather(argparse.Action):
        def __call__(self, parser: Any, namespace: Any, words: Any, flag: Any = None) -> None:
            try:
                values = [read(part) for part in split_values([*map(spell, words)])]
            except argparse.ArgumentTypeError as error:
                raise argparse.ArgumentError(self, str(error)) from None
            setattr(namespace, self.dest, (getattr(namespace, self.dest) or []) + values)

    return {"nargs": "+", "action": Gather}


def declare_problem(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("the problem")
    add = group.add_argument
    add(
        "--bounds",
        **several(_side, _spell_open_sides),
        metavar="LOW HIGH",
        help="a pair for each variable, or one for all: -5 5 0 1, or -5:5,0:1, or 0 inf",
    )
    add("--shift", type=whole, metavar="SEED", help="move a catalogue problem's optimum")
    add("--rotate", type=whole, metavar="SEED", help="turn a catalogue problem about its optimum")
    add("--batch", action="store_true", help="your functions take (n, D) arrays, a point a row")
    add(
        "--constraint",
        action="append",
        default=[],
        metavar="FILE.py:NAME",
        help="a function that is feasible where it is <= 0, or a SciPy constraint; may be repeated",
    )
    add("--integer", **several(whole), metavar="INDEX", help="the integer variables, from 0")
    return group


def declare_settings(group: Any) -> None:
    group.add_argument("--paper", action="store_true", help="start from the published settings")
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a setting; may be repeated. 'fastevo list METHOD' shows them",
    )


def declare_run_options(parser: argparse.ArgumentParser, workers: int) -> Any:
    group = parser.add_argument_group("the run")
    add, switch = group.add_argument, argparse.BooleanOptionalAction
    add("--max-evals", type=whole, metavar="N", help="default: 10,000 per variable")
    add("--max-generations", type=whole, metavar="N", help="stop after N generations")
    add("--max-time", type=real, metavar="SECONDS", help="stop after this long")
    add("--polish", action=switch, help="end with a local search (default: yes)")
    add("--equality-tol", type=real, metavar="TOL", help="how nearly equalities must hold")
    add("--on-error", choices=["raise", "worst"], help="'worst' ranks a point that fails last")
    add(
        "--workers",
        type=whole,
        default=workers,
        metavar="N",
        help="-1 is every core (default: %(default)s)",
    )
    add("--progress", action=switch, help="show a progress bar (default: on a terminal)")
    return group


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that the user set. The others keep the library's defaults."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def read_settings(text: str, options: argparse.Namespace) -> Settings:
    """The settings for `METHOD[:paper][:NAME=VALUE]...`, on top of `--paper` and `--set`."""
    name, *parts = text.split(":")
    kind = settings_class(name)
    changes = dict(_assignment(part) for part in [*options.set, *parts] if part != "paper")
    if not options.paper and "paper" not in parts:
        return kind(**changes)
    if not issubclass(kind, PublishedSettings):
        published = [each for each in METHODS if each != name]
        raise ValueError(f"{name} has no published settings. {suggestion('', published)}")
    return kind.paper(**changes)


def _assignment(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"a setting is NAME=VALUE, such as population=50, not {text!r}")
    return name.strip().replace("-", "_"), _literal(value.strip())


def _literal(text: str) -> object:
    words = {"true": True, "false": False, "none": None}
    try:
        return words[text.lower()] if text.lower() in words else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return tuple(filter(None, text.split(","))) if "," in text else text
