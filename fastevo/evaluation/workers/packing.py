"""Sending an evaluator to another process."""

import io
import marshal
import pickle
import sys
import types
from typing import Any

import cloudpickle

from fastevo.evaluation.evaluator import Evaluator
from fastevo.evaluation.workers.generators import generator_kinds


class _Pickler(cloudpickle.Pickler):
    """Notes the random generators that it meets, and what the user's script defines."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.generators: list[Any] = []
        self.definitions: dict[str, Any] = {}
        self._kinds = generator_kinds()

    def reducer_override(self, value: Any) -> Any:
        if type(value) is types.CodeType:  # cloudpickle may drop the file that a traceback names
            return marshal.loads, (marshal.dumps(value),)
        if type(value) in self._kinds:
            self.generators.append(value)
        elif isinstance(value, type | types.FunctionType) and value.__module__ == "__main__":
            self.definitions[value.__qualname__] = value
        return super().reducer_override(value)


def pack(evaluator: Evaluator, purpose: str = "workers") -> bytes:
    """`purpose` is the keyword that calls for another process."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    try:
        pickler.dump(evaluator)
        pickler.dump((pickler.generators.copy(), pickler.definitions.copy()))
    except Exception as error:
        way_out = (
            "Use threads instead: workers=concurrent.futures.ThreadPoolExecutor(n)"
            if purpose == "workers"
            else "Only a process can be killed: make that object inside fun, or in a module that "
            "fun imports"
        )
        raise TypeError(
            f"{purpose}: fun, args or a constraint cannot be sent to another process ({error}). "
            + way_out
        ) from error
    return file.getvalue()


def unpack(payload: bytes, own_process: bool) -> tuple[Evaluator, list[Any]]:
    """The evaluator, and the random generators that came with it."""
    unpickler = pickle.Unpickler(io.BytesIO(payload))
    evaluator, (generators, definitions) = unpickler.load(), unpickler.load()
    if own_process:  # a pool inside the objective pickles them by name
        vars(sys.modules["__main__"]).update(definitions)
    return evaluator, generators
