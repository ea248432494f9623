"""Evolutionary optimisation of black-box functions over a box.

>>> import fastevo
>>> result = fastevo.minimize(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [(-5, 5)] * 2, rng=1)
>>> bool(result.fun < 1e-12)
True
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fastevo import _core as _core
from fastevo import _moved as _moved
from fastevo._version import __version__ as __version__

if _TYPE_CHECKING:
    from fastevo import benchmark, gep, integrations, niching, plot, problems
    from fastevo.algorithms.adaptive_ep import AdaptiveEP
    from fastevo.algorithms.auto import Auto
    from fastevo.algorithms.immune import ImmuneMemetic
    from fastevo.algorithms.ircga import IRCGA
    from fastevo.algorithms.mgep_fc import MGEPFC
    from fastevo.algorithms.niche_ga import NicheGA
    from fastevo.api import find_optima, maximize, minimize
    from fastevo.evaluation.command import Command
    from fastevo.run.checkpoint import CheckpointError, read_checkpoint
    from fastevo.run.optimizer import Optimizer
    from fastevo.run.result import Optima, Result, Stop
    from fastevo.space.variables import Choice, Integer, Real

__all__ = [
    "IRCGA",
    "MGEPFC",
    "AdaptiveEP",
    "Auto",
    "CheckpointError",
    "Choice",
    "Command",
    "ImmuneMemetic",
    "Integer",
    "NicheGA",
    "Optima",
    "Optimizer",
    "Real",
    "Result",
    "Stop",
    "benchmark",
    "find_optima",
    "gep",
    "integrations",
    "maximize",
    "minimize",
    "niching",
    "plot",
    "problems",
    "read_checkpoint",
]

# Each name is imported on first use, which keeps `import fastevo` quick.
_HOMES = {
    "AdaptiveEP": "algorithms.adaptive_ep",
    "Auto": "algorithms.auto",
    "ImmuneMemetic": "algorithms.immune",
    "IRCGA": "algorithms.ircga",
    "MGEPFC": "algorithms.mgep_fc",
    "NicheGA": "algorithms.niche_ga",
    "find_optima": "api",
    "maximize": "api",
    "minimize": "api",
    "Command": "evaluation.command",
    "CheckpointError": "run.checkpoint",
    "read_checkpoint": "run.checkpoint",
    "Optimizer": "run.optimizer",
    "Optima": "run.result",
    "Result": "run.result",
    "Stop": "run.result",
    "Choice": "space.variables",
    "Integer": "space.variables",
    "Real": "space.variables",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'fastevo' has no attribute {name!r}")
        if name not in _HOMES:
            return _import_module(f"fastevo.{name}")
        value = globals()[name] = getattr(_import_module(f"fastevo.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
