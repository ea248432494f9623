"""Keeps the old homes of classes that have moved, since released pickles name them."""

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
    "fastevo._core.fitness": {"Fitness": "fastevo._core.problem_values"},
    "fastevo.run.space": {"Space": "fastevo.space.box"},
    "fastevo.algorithms.gep": {},
    "fastevo.algorithms.gep.trees": {"Node": "fastevo.algorithms.mgep_fc.trees"},
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name not in (homes := _MOVED[self.__name__]):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)


sys.modules.update({name: _FormerModule(name) for name in _MOVED})
