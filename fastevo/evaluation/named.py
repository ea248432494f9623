"""Functions of named variables, as functions of arrays."""

from collections.abc import Callable
from typing import Any

from fastevo._typing import Floats
from fastevo.space.declared import Variables


class ByName:
    """Gives `fun` one dict for a point, and a dict of columns for rows of points."""

    def __init__(self, fun: Callable[..., Any], variables: Variables) -> None:
        self.fun, self._variables = fun, variables

    def __call__(self, x: Floats, *args: Any) -> Any:
        variables = self._variables
        return self.fun(variables.params(x) if x.ndim == 1 else variables.columns(x), *args)
