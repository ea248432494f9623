"""Describes the public interface of the fastevo that is installed.

`python tests/release/interface.py FOLDER` stores that description in FOLDER, with pickles of what
users keep. Each release gets such a folder beside this file.
"""

import argparse
import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path
from unittest import mock

import fastevo
from fastevo import cli

MODULES = [
    "fastevo",
    "fastevo.benchmark",
    "fastevo.integrations",
    "fastevo.integrations.optuna",
    "fastevo.integrations.scipy",
    "fastevo.plot",
    "fastevo.problems",
]
METHODS = {
    "auto": "Auto",
    "mgep-fc": "MGEPFC",
    "ircga": "IRCGA",
    "niche-ga": "NicheGA",
    "adaptive-ep": "AdaptiveEP",
    "immune": "ImmuneMemetic",
}


def parameters(function):
    """Each parameter's position, or None if it goes by keyword, and whether it is required."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {
        each.name: [None if each.kind is each.KEYWORD_ONLY else place, each.default is each.empty]
        for place, each in enumerate(found)
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and each.name[0] != "_"
    }


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("fastevo")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if not name.startswith("_"))


def names():
    """Every public name, with its parameters."""
    found = {}
    for path in MODULES:
        module = importlib.import_module(path)
        for name in getattr(module, "__all__", ["method"]):
            value = getattr(module, name)
            found[f"{path}.{name}"] = parameters(value)
            if inspect.isclass(value):
                if dataclass_fields := getattr(value, "__dataclass_fields__", None):
                    found[f"{path}.{name}"] = parameters(value.__init__) | {
                        key: [None, False] for key in dataclass_fields if key[0] != "_"
                    }
                for member in members(value):
                    found[f"{path}.{name}.{member}"] = parameters(getattr(value, member, None))
    return found


def flags():
    """The flags of each subcommand, with the choices of each."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    ) as parse:
        cli.main([])
    top = parse.call_args.args[0]
    (commands,) = (each.choices for each in top._actions if isinstance(each.choices, dict))
    return {
        f"{name} {flag}".strip(): sorted(map(str, action.choices or ()))
        for name, parser in {"": top, **commands}.items()
        for action in parser._actions
        for flag in action.option_strings
    }


def keepsakes():
    """Results and settings of every kind."""
    problem = fastevo.problems.get("rastrigin", dim=2, shift=1)
    kept = {"problem": problem, "stop": fastevo.Stop.TARGET}
    for method, name in METHODS.items():
        settings = getattr(fastevo, name)
        kept[f"{method} settings"] = settings()
        kept[f"{method} result"] = fastevo.minimize(problem, method=method, max_evals=150, rng=1)
        if method != "auto":
            kept[f"{method} paper"] = settings.paper(population=12)
    kept["optima"] = fastevo.find_optima(problem, max_evals=500, rng=1)
    kept["evaluations"] = fastevo.read_checkpoint(
        Path(__file__).parents[1] / "data" / "checkpoint-v1.sqlite"
    )
    kept["table"] = fastevo.benchmark.run(
        "ircga", "sphere", dims=2, seeds=2, max_evals=100, workers=1
    )
    return kept


def facts(value):
    """What a stored object holds, as JSON can."""
    if hasattr(value, "tolist"):
        return facts(value.tolist())
    if isinstance(value, fastevo.problems.Problem):
        return [value.name, facts(value.bounds), value([0.5] * value.dim)]
    if isinstance(value, fastevo.benchmark.Table):
        return facts(list(value))
    if hasattr(value, "_asdict"):
        return facts(value._asdict())
    if hasattr(value, "__dataclass_fields__"):
        return {key: facts(getattr(value, key)) for key in vars(value)}
    if hasattr(value, "items"):
        return {key: facts(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [facts(each) for each in value]
    return value if isinstance(value, int | None) else str(value)


if __name__ == "__main__":
    folder, kept = Path(sys.argv[1]), keepsakes()
    folder.mkdir(exist_ok=True)
    (folder / "objects.pickle").write_bytes(pickle.dumps(kept))
    for file, content in {"names": names(), "flags": flags(), "objects": facts(kept)}.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{file}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
