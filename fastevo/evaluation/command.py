"""An external program as the objective."""

import os
import re
import reprlib
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastevo._checks import suggestion
from fastevo._typing import Floats
from fastevo.space.declared import Variables

FOLDER = "folder"


@dataclass(frozen=True, init=False, repr=False)
class Command:
    """A program that is run once a point, and whose last line of output is the value.

    >>> Command(["echo", "cost = {rate}"])({"rate": 0.25})
    0.25

    No shell reads the arguments, so a value with spaces or `;` stays one piece of text. The program
    starts in the current directory. When it ends, or is killed, so is all that it has started.

    The last line that is not blank holds a number, perhaps after a label with `=` or `:`. With
    `residuals=True` it holds several. Any other line is a failure, as is an exit code other than 0.

    Attributes:
        argv: The program and its arguments. `{name}` or `{0}` is a variable, written in full unless
            it has a format such as `{name:.3f}`. `{folder}` is a new, empty folder, which is
            removed afterwards. `{{` and `}}` are braces, as are those that hold no name.
    """

    argv: tuple[str, ...]
    _external = True  # a checkpoint cannot see what it computes

    def __init__(self, argv: Iterable[str | os.PathLike[str] | float]) -> None:
        if isinstance(argv, str | bytes) or not isinstance(argv, Iterable):
            raise TypeError(
                'Command takes a list of the program and its arguments, such as ["./simulate", '
                f'"--rate", "{{rate}}"], not {argv!r}. No shell reads it; shlex.split makes a list'
            )
        vars(self)["argv"] = tuple(map(_word, argv))
        if not self.argv or not self.argv[0]:
            raise ValueError("Command is empty: give it a program")

    def __repr__(self) -> str:
        return f"Command({list(self.argv)!r})"

    def __call__(self, x: Mapping[str, Any] | Sequence[Any] | Floats) -> float:
        """Runs the program once, with values by name or in order."""
        from fastevo.evaluation.program import run_program

        values = list(x.values() if isinstance(x, Mapping) else x)
        template = Template(self.argv, list(x) if isinstance(x, Mapping) else None, len(values))
        return run_program(*template.fill(values))[0]


def _word(given: Any) -> str:
    word = os.fsdecode(given) if isinstance(given, bytes | os.PathLike) else given
    if not isinstance(word, str | int | float) or "\0" in str(word):
        raise TypeError(f"each argument of Command must be text, not {reprlib.repr(given)}")
    return str(word)


class Template:
    """Arguments with placeholders, each of which is checked to name a variable.

    Attributes:
        used: The positions of the variables that appear.
    """

    def __init__(self, argv: Sequence[str], names: Sequence[str] | None, count: int) -> None:
        if FOLDER in (names or ()):
            raise ValueError("{folder} is the evaluation's own folder: rename that variable")
        self._places = {str(index): index for index in range(count)}
        self._places |= {name: index for index, name in enumerate(names or ())} | {FOLDER: count}
        self._advice = [*(names or list(self._places)[: min(count, 10)]), FOLDER]
        known = "|".join(map(re.escape, [*(names or ()), FOLDER]))
        self._pattern = re.compile(
            r"\{\{|\}\}"
            rf"|\{{(?P<name>{known}|\d+)(?::(?P<format>[-+#<>^\d.]*[a-zA-Z%]?))?\}}"
            r"|(?<!\$)\{(?P<unknown>\w+)\}"  # but not the shell's ${HOME}
        )
        self._words = [self._parse(word) for word in argv]
        places = {part[0] for word in self._words for part in word if isinstance(part, tuple)}
        self.used, self._needs_folder = places - {count}, count in places

    def _parse(self, word: str) -> list[str | tuple[int, str]]:
        parts: list[str | tuple[int, str]] = []
        end = 0
        for found in self._pattern.finditer(word):
            parts.append(word[end : found.start()])
            end, name = found.end(), found["name"] or found["unknown"]
            if name is None:  # a lone }} closes nested JSON
                parts.append(found[0][0] if "{{" in word else found[0])
            elif name in self._places:
                parts.append((self._places[name], found["format"] or ""))
            else:
                raise ValueError(
                    f"the command's {found[0]} names no variable. {suggestion(name, self._advice)} "
                    f"For the braces themselves, write {{{found[0]}}}"
                )
        return [*parts, word[end:]]

    def fill(self, values: Sequence[Any]) -> tuple[list[str], str]:
        """The arguments, and the folder that they name, if any. It does not exist yet."""
        import tempfile

        folder = ""
        if self._needs_folder:
            folder = os.path.join(tempfile.gettempdir(), f"fastevo-{os.urandom(8).hex()}")
        values = [*(v.item() if isinstance(v, np.generic) else v for v in values), folder]
        return [
            "".join(p if isinstance(p, str) else format(values[p[0]], p[1]) for p in word)
            for word in self._words
        ], folder


class Program:
    """A command as a run calls it: on an array of these variables, from any number of threads.

    Attributes:
        launcher: One that serves the whole run. A copy in another process has none, since it is
            never told that the run is over.
    """

    def __init__(self, command: Command, variables: Variables, residuals: bool) -> None:
        self._template = Template(command.argv, variables.names, variables.dim)
        self._name, self._variables, self._residuals = command.argv[0], variables, residuals
        self.timeout: float | None = None
        self.launcher: Any = None

    def check_found(self) -> None:
        """A mistyped program is no failure of one point."""
        name = self._name
        if "{" in name or shutil.which(name):
            return
        if not os.path.isfile(name):
            split = ". Give each argument as a word of its own" if " " in name else ""
            raise FileNotFoundError(f"the command's program {name!r} is not found{split}")
        if os.sep not in name:
            raise FileNotFoundError(f"the command's program is not on the PATH: write ./{name}")
        raise PermissionError(
            f"the command's program {name} is not executable: run chmod +x on it, or put its "
            "interpreter first"
        )

    def __call__(self, x: Floats) -> float | list[float]:
        from fastevo.evaluation.program import run_program

        argv, folder = self._template.fill(self._variables.values(x))
        numbers = run_program(argv, folder, self.timeout, self._residuals, self.launcher)
        return numbers if self._residuals else numbers[0]
