"""Noticing that workers draw the same numbers from copies of one random generator.

Seeding each copy anew would be wrong: an objective may copy a generator at every call, as
scikit-learn's `clone` does, so that all points get the same numbers.
"""

import hashlib
import pickle
import random
import sys
import types
from collections.abc import Iterable
from typing import Any

import numpy as np

ADVICE = (
    "the workers hold copies of one random generator, so they draw the same numbers, and the "
    "evaluations are not independent. Make the generator inside the objective, with "
    "numpy.random.default_rng()"
)

_GLOBAL_GENERATORS = {"random", "numpy.random.mtrand"}
_LIBRARIES = sys.stdlib_module_names - {"__main__"} | {"numpy", "scipy", "numba", "fastevo"}
_LOOKS = 20  # tasks after which a generator counts as unused
_STATES_OF_A_STREAM = 3  # one that is seeded again at each call shows two: before, and after


def generator_kinds() -> set[type]:
    return {np.random.Generator, np.random.RandomState, random.Random}


def _state(generator: Any) -> bytes:
    return hashlib.blake2b(pickle.dumps(generator), digest_size=16).digest()


class Streams:
    """Watches a worker's generators: those that were sent, and those at the top of any module."""

    def __init__(self, sent: Iterable[Any]) -> None:
        kinds, found = generator_kinds(), list(sent)
        for name, module in list(sys.modules.items()):
            searched = name in _GLOBAL_GENERATORS or name.partition(".")[0] not in _LIBRARIES
            if searched and type(module) is types.ModuleType:
                found += (each for each in list(vars(module).values()) if type(each) in kinds)
        self._states = {generator: [_state(generator)] for generator in found}
        self._looks = 0

    def newly_used(self) -> set[bytes]:
        """Call this after each task. It gives, once, the first state of each that has moved on."""
        self._looks += 1
        used = set()
        for generator, states in list(self._states.items()) if self._looks <= _LOOKS else ():
            states.append(_state(generator))
            if len(set(states)) >= _STATES_OF_A_STREAM:
                used.add(states[0])
                self._states.pop(generator, None)
        return used
