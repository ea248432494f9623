"""The methods by name. A method's module is imported when it is first used.

Each module has a settings class. A published method has a generator function
`search(task, settings)`, and one that is made of several searches has `schedule(scheduler)`.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from fastevo._checks import check_choice
from fastevo.search.scheduler import Scheduler
from fastevo.search.settings import Settings
from fastevo.search.task import Search, Task


class Method(NamedTuple):
    module: str
    settings: str
    summary: str

    def load(self) -> ModuleType:
        return import_module(self.module)


METHODS = {
    "auto": Method(
        "fastevo.algorithms.auto",
        "Auto",
        "the strongest search that fastevo has, with nothing to tune",
    ),
    "mgep-fc": Method(
        "fastevo.algorithms.mgep_fc",
        "MGEPFC",
        "multicellular gene expression programming under fuzzy control",
    ),
    "ircga": Method(
        "fastevo.algorithms.ircga",
        "IRCGA",
        "real-coded GA with jumping genes and multi-directional crossover",
    ),
    "niche-ga": Method(
        "fastevo.algorithms.niche_ga",
        "NicheGA",
        "niche GA with pre-selection and similarity elimination",
    ),
    "adaptive-ep": Method(
        "fastevo.algorithms.adaptive_ep",
        "AdaptiveEP",
        "evolutionary programming with a population-level mutation rule",
    ),
    "immune": Method(
        "fastevo.algorithms.immune",
        "ImmuneMemetic",
        "immune clonal algorithm with danger signal and Baldwin learning",
    ),
}


def settings_class(name: str) -> type[Settings]:
    method = METHODS[check_choice("method", name, METHODS)]
    return getattr(method.load(), method.settings)


def resolve(method: object) -> Settings:
    """The settings that a `method` argument stands for."""
    if isinstance(method, Settings):
        return method
    if isinstance(method, str):
        return settings_class(method)()
    if isinstance(method, type) and issubclass(method, Settings):
        raise TypeError(f"method is the class {method.__name__}: call it, as {method.__name__}()")
    raise TypeError(
        f"method must be one of {', '.join(METHODS)}, or settings such as fastevo.IRCGA(), "
        f"not {method!r}"
    )


def name_of(settings: Settings) -> str:
    for name, method in METHODS.items():
        module = sys.modules.get(method.module)  # no instance can exist before it is imported
        if isinstance(settings, getattr(module, method.settings, ())):
            return name
    raise TypeError(f"{type(settings).__name__} is not the settings class of a registered method")


def search(task: Task, settings: Settings) -> Search:
    """The endless search of the method that `settings` belongs to."""
    return METHODS[name_of(settings)].load().search(task, settings)


def schedule(scheduler: Scheduler, settings: Settings) -> None:
    """Adds the contenders of a method that is made of several searches."""
    METHODS[name_of(settings)].load().schedule(scheduler)
