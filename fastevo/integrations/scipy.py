"""fastevo as a `method` of `scipy.optimize.minimize`."""

import dataclasses
import inspect
from collections import UserDict
from collections.abc import Callable, Mapping
from numbers import Number
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from fastevo._checks import check_keywords
from fastevo.api import minimize
from fastevo.run.result import Result, Stop
from fastevo.space.declared import Variables

__all__ = ["method"]

_SCIPY_NAMES = {
    "maxiter": "max_generations",
    "maxfev": "max_evals",
    "maxfun": "max_evals",
    "seed": "rng",
    "disp": "progress",
}
_SUCCESS, _FAILURE, _HALTED = 0, 1, 99  # SciPy's own solvers give 99 when a callback stops them


def method(
    fun: Any,
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    tol: float | None = None,
    **options: Any,
) -> OptimizeResult:
    """Pass this as `method` to `scipy.optimize.minimize`.

    >>> import scipy.optimize
    >>> result = scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [0, 0], bounds=[(-2, 2)] * 2, method=method,
    ...     options={"method": "ircga", "rng": 1},
    ... )
    >>> result.x.round(3).tolist()
    [1.0, 1.0]

    `options` holds keywords of `fastevo.minimize`, or SciPy's `maxiter`, `maxfev`, `maxfun`, `seed`
    and `disp`. Derivatives are not used. Nor is `tol`: a global search ends by its stop rules, and
    not when it first converges.
    """
    keywords = _translate(options)
    bounds = _for_each_variable(bounds, np.size(x0))
    if type(fun).__name__ == "MemoizeJac":
        fun = _WithoutGradient(fun.fun)
    result = minimize(
        fun,
        bounds,
        args=args,
        x0=_inside(x0, Variables(bounds, keywords.get("integrality"), x0)),
        constraints=constraints,
        callback=_adapt(callback) if callable(callback) else callback,
        **keywords,
    )
    return _as_scipy(result)


@dataclasses.dataclass(frozen=True)
class _WithoutGradient:
    """For `jac=True`. SciPy's own wrapper remembers the last point, so threads cannot share it."""

    fun: Callable[..., Any]

    def __call__(self, x: Any, *args: Any) -> Any:
        return self.fun(x, *args)[0]


def _for_each_variable(bounds: Any, dim: int) -> Any:
    """SciPy stretches a single pair over every variable."""
    if not np.iterable(bounds) or isinstance(bounds, Mapping):
        return bounds
    entries = list(bounds)
    if len(entries) == 2 and all(each is None or isinstance(each, Number) for each in entries):
        entries = [entries]
    return entries * dim if len(entries) == 1 else entries


def _inside(x0: Any, variables: Variables) -> Any:
    """SciPy's solvers move a start into the bounds, and `basinhopping` relies on that."""
    if np.shape(x0) != (variables.dim,):
        return x0  # for `minimize` to refuse
    low, high = variables.bounds.T
    whole = np.rint(x0).clip(np.ceil(low), np.floor(high))
    return np.where(variables.integer, whole, np.clip(x0, low, high))


def _translate(options: dict[str, Any]) -> dict[str, Any]:
    ours = inspect.signature(minimize).parameters.keys() - inspect.signature(method).parameters
    check_keywords("options", options, sorted(ours | _SCIPY_NAMES.keys()))
    keywords: dict[str, Any] = {}
    for name, value in options.items():
        keyword = _SCIPY_NAMES.get(name, name)
        if keyword in keywords:
            raise TypeError(f"options gives {keyword} twice, under two names: keep one")
        keywords[keyword] = bool(value) if name == "disp" else value
    return keywords


def _adapt(callback: Callable[..., Any]) -> Callable[[Result], bool]:
    """Calls `callback` in whichever of SciPy's three forms its signature shows."""
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):  # some built-in functions have none
        parameters = inspect.Signature().parameters
    required = sum(
        each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
        for each in parameters.values()
    )

    def call(result: Result) -> bool:
        if set(parameters) == {"intermediate_result"}:
            answer = callback(intermediate_result=_as_scipy(result))
        elif required == 2:
            answer = callback(result.x, _as_scipy(result))
        else:
            answer = callback(result.x)
        return answer is True or answer is np.True_

    return call


def _as_scipy(result: Result) -> OptimizeResult:
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    fields["details"] = UserDict(result.details)  # SciPy cannot print an empty dict
    status = _HALTED if result.stop is Stop.CALLBACK else _SUCCESS if result.success else _FAILURE
    return OptimizeResult(**fields | {"status": status, "success": status == _SUCCESS})
