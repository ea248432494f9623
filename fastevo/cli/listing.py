"""`fastevo list`."""

import argparse
import dataclasses
import inspect
from typing import Any

from fastevo._checks import check_choice
from fastevo.algorithms.registry import METHODS, settings_class
from fastevo.cli import output
from fastevo.cli.output import Exit
from fastevo.search.settings import PublishedSettings


def declare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "topic",
        nargs="?",
        metavar="TOPIC",
        help="'methods', 'problems', or a method's name for its settings (default: both lists)",
    )


def show(options: argparse.Namespace) -> Exit:
    from fastevo.benchmark.layout import Grid, render

    if options.topic is not None:
        check_choice("topic", options.topic, ["methods", "problems", *METHODS])
    lists = {"methods": _methods, "problems": _problems}
    parts: list[Grid | str] = []
    if options.topic in METHODS:
        tables = {"settings": _settings(options.topic)}
    else:
        tables = {name: make() for name, make in lists.items() if options.topic in (None, name)}
    if options.json:
        output.show_json(tables)
        return Exit.SUCCESS
    if options.topic in METHODS:
        output.show(f"{inspect.getdoc(settings_class(options.topic))}\n")
    for name, rows in tables.items():
        if rows:
            cells = [[_cell(value) for value in row.values()] for row in rows]
            header = [name.removesuffix("s"), *list(rows[0])[1:]]
            parts.append(Grid(header, cells, "l" * len(header)))
    output.show(render(parts, "text"))
    return Exit.SUCCESS


def _cell(value: object) -> str:
    if isinstance(value, list):  # of bounds
        pairs = {f"{low:g} to {high:g}" for low, high in value}
        return pairs.pop() if len(pairs) == 1 else "various"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _methods() -> list[dict[str, Any]]:
    return [
        {"name": name, "class": method.settings, "summary": method.summary}
        for name, method in METHODS.items()
    ]


def _problems() -> list[dict[str, Any]]:
    from fastevo import problems
    from fastevo.problems.catalogue import ENTRIES

    return [
        {
            "name": problem.name,
            "dim": problem.dim,
            "scalable": ENTRIES[problem.name].least_dim is not None,
            "bounds": problem.bounds.tolist(),
            "constraints": sum(len(each(problem.bounds[:, 0])) for each in problem.constraints),
            "optimum": problem.optimum,
        }
        for problem in map(problems.get, problems.names())
    ]


def _settings(method: str) -> list[dict[str, Any]]:
    kind = settings_class(method)
    columns = {"default": kind()}
    if issubclass(kind, PublishedSettings):
        columns["paper"] = kind.paper()
    return [
        {"name": field.name} | {title: getattr(each, field.name) for title, each in columns.items()}
        for field in dataclasses.fields(kind)
    ]
