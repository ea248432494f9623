"""Turns a problem's name on the command line into the problem, and its keywords."""

import argparse
import codecs
import contextlib
import importlib
import importlib.util
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from fastevo._checks import check_whole, suggestion
from fastevo.cli.output import complain, describe_raised
from fastevo.cli.variables import read_bounds, read_space

_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}


def is_file(name: str) -> bool:
    return ":" in name or name.lower().endswith(".py")


def load_problem(
    name: str | list[str], dim: int | None, options: argparse.Namespace
) -> dict[str, Any]:
    """`fun`, `bounds` and the other keywords of `minimize`. A list is a program's command line."""
    from fastevo import problems

    keywords: dict[str, Any]
    if isinstance(name, str) and not is_file(name):
        if getattr(options, "var", None):
            raise ValueError(f"--var is for FILE.py:FUNCTION or -- PROGRAM, not for {name}")
        problem = problems.get(name, dim, read_bounds(options), options.shift, options.rotate)
        keywords = {"fun": problem, "bounds": problem.bounds}
    else:
        label = name if isinstance(name, str) else name[0]
        if options.shift is not None or options.rotate is not None:
            raise ValueError(f"--shift and --rotate are for catalogue problems, not for {label}")
        fun = load_object(name) if isinstance(name, str) else None
        bounds = read_space(label, dim, options)
        keywords = {
            "fun": fun if isinstance(name, str) else _command(name, bounds),
            "bounds": bounds,
        }
    if options.batch:
        keywords["batch"] = True
    if options.constraint:
        keywords["constraints"] = [each for c in options.constraint for each in _listed(c)]
    if options.integer:
        count = len(keywords["bounds"])
        indices = {check_whole("--integer", index, 0, count - 1) for index in options.integer}
        keywords["integrality"] = [index in indices for index in range(count)]
    return keywords


def _listed(reference: str) -> list[Any]:
    found = load_object(reference)
    return list(found) if isinstance(found, list | tuple) else [found]


def _command(argv: list[str], bounds: Any) -> Any:
    from fastevo.evaluation.command import Command, Template

    names = list(bounds) if isinstance(bounds, dict) else None
    used = Template(argv, names, len(bounds)).used
    if unused := [f"{{{n}}}" for i, n in enumerate(names or range(len(bounds))) if i not in used]:
        complain(f"warning: the program never gets {', '.join(unused)}, which no argument has")
    return Command(argv)


def load_object(reference: str) -> Any:
    """What `FILE.py:NAME` names."""
    file, colon, name = reference.rpartition(":")
    if not colon or not name.isidentifier():
        raise ValueError(f"{reference!r} names no function: write it as FILE.py:FUNCTION")
    path = Path(file).expanduser()
    if not path.is_file():
        raise ValueError(f"there is no file {file!r}, which {reference!r} names")
    module = _load_module(path.resolve())
    if not hasattr(module, name):
        functions = [key for key, value in vars(module).items() if callable(value)]
        advice = suggestion(name, functions) if functions else "It defines no function."
        raise ValueError(f"{file} has no {name!r}. {advice}")
    return getattr(module, name)


@cache
def _load_module(path: Path) -> ModuleType:
    """Imports the file so that it finds its neighbours, and so that workers can get at it."""
    if path.suffix.lower() != ".py":
        raise ValueError(f"{path} is not a Python file: its name must end in .py")
    source = _read_source(path)
    sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    try:
        spec = None if "." in path.stem else importlib.util.find_spec(path.stem)
        found = spec is not None and spec.origin is not None and Path(spec.origin).resolve() == path
        if found and isinstance(source, bytes):
            return importlib.import_module(path.stem)
        return _load_under_alias(path, source)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot import {path}: {describe_raised(error)}") from error


def _read_source(path: Path) -> bytes | str:
    """Text, if it is in an encoding that Python itself refuses, as PowerShell's `>` writes."""
    data = path.read_bytes()
    for mark, encoding in _WIDE_MARKS.items():
        if data.startswith(mark):
            with contextlib.suppress(UnicodeDecodeError):
                return data.decode(encoding)
    if b"\0" in data:
        raise ValueError(f"{path} is binary, or UTF-16 without a byte-order mark: save it as UTF-8")
    return data


def _load_under_alias(path: Path, source: bytes | str) -> ModuleType:
    """For a file that `import` cannot load, such as test.py. Workers are sent its contents."""
    import cloudpickle

    module = ModuleType(f"_fastevo_problem_{len(sys.modules)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), vars(module))
    cloudpickle.register_pickle_by_value(module)
    return module
