"""What a campaign is to run: its arguments, checked and multiplied out."""

import dataclasses
import reprlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastevo import problems as catalogue
from fastevo._checks import check_real, check_whole
from fastevo.algorithms import registry
from fastevo.benchmark.layout import printable
from fastevo.benchmark.rows import composed
from fastevo.problems.catalogue import ENTRIES
from fastevo.search.settings import PublishedSettings, Settings
from fastevo.space.box import Space

_LARGEST_SEED = 2**32 - 1  # a spreadsheet rounds longer numbers
_MOST_SEEDS = 1_000_000


@dataclass(frozen=True, eq=False)
class Case:
    """A problem of your own, for a campaign.

    >>> Case(lambda x: x @ x, (-5, 5), name="bowl", optimum=0).name
    'bowl'

    Attributes:
        fun: What `minimize` takes.
        bounds: What `minimize` takes; or one `(low, high)` pair, for each of the campaign's `dims`.
        name: Its name in the table; by default, the function's.
        optimum: The known best value. Without it, a run has no error and no target.
        args, batch, constraints, integrality, x0: As in `minimize`.
    """

    fun: Any
    bounds: Any = None
    _: KW_ONLY
    name: str | None = None
    optimum: float | None = None
    args: Any = ()
    batch: bool = False
    constraints: Any = None
    integrality: ArrayLike | None = None
    x0: ArrayLike | None = None


def has_own_dim(name: str) -> bool:
    """Whether this is a catalogue problem with a fixed number of variables."""
    return name in ENTRIES and ENTRIES[name].least_dim is None


def read_seeds(seeds: int | Iterable[int]) -> list[int]:
    if not _is_list(seeds):
        return list(range(check_whole("seeds", seeds, 1, _MOST_SEEDS)))
    return _distinct_numbers("seeds", seeds, 0, _LARGEST_SEED)


def read_methods(methods: Any) -> dict[str, Settings]:
    resolved = [(label, registry.resolve(each)) for label, each in _labelled("methods", methods)]
    named = [(_method_name(each) if label is None else label, each) for label, each in resolved]
    _check_names("methods", [(name, "") for name, _ in named])
    return dict(named)


def read_problems(problems: Any, dims: int | Iterable[int] | None) -> list[Case]:
    """A case for each problem and dimension, with its name, bounds and optimum filled in."""
    if dims is not None:
        dims = _distinct_numbers("dims", dims if _is_list(dims) else [dims], 1, 10**7)
    if isinstance(problems, tuple) and len(problems) == 2 and _is_pair(problems):
        problems = [problems]
    cases = [
        _complete(case, label)
        for label, problem in _labelled("problems", problems)
        for case in _at_each_dim(problem, dims)
    ]
    _check_names("problems", [(case.name, f" with dim={len(case.bounds)}") for case in cases])
    check_dims_used(dims, cases)
    return cases


def check_dims_used(dims: Iterable[int] | None, cases: Iterable[Case]) -> None:
    if unused := sorted(set(dims or ()) - {len(case.bounds) for case in cases}):
        raise ValueError(
            f"dims has {unused[0]}, but each of the problems has another, fixed number of "
            "variables: leave dims out"
        )


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _is_pair(problem: object) -> bool:
    """Whether this is `(fun, bounds)`, and not two problems."""
    if not isinstance(problem, tuple) or len(problem) != 2 or isinstance(problem[0], str | tuple):
        return False
    return not isinstance(problem[0], Case | catalogue.Problem)


def _distinct_numbers(name: str, values: Any, least: int, most: int) -> list[int]:
    numbers = [check_whole(f"each of {name}", value, least, most) for value in values]
    if not numbers:
        raise ValueError(f"{name} is empty: give at least one")
    return list(dict.fromkeys(numbers))


def _labelled(name: str, given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [(None, each) for each in (given if _is_list(given) else [given])]
    if not pairs:
        raise ValueError(f"{name} is empty: give at least one")
    return pairs


def _check_names(owner: str, names: list[tuple[Any, str]]) -> None:
    for name, _ in names:
        if not isinstance(name, str):
            raise TypeError(f"the names of {owner} must be strings, not {name!r}")
        if not name or name != printable(name).strip().lstrip("\ufeff") or len(name) > 1000:
            raise ValueError(
                f"the names of {owner} must be one line of 1 to 1,000 characters with no space at "
                f"either end, not {reprlib.repr(name)}"
            )
    (name, detail), count = Counter((composed(n), d) for n, d in names).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"{count} of the {owner} are called {name!r}{detail}: pass a dict that names each"
        )


def _method_name(settings: Settings) -> str:
    """As the command line spells it, such as `ircga:paper:population=50`."""
    name, kind, values = registry.name_of(settings), type(settings), dataclasses.asdict(settings)
    bases = {name: kind()}
    if issubclass(kind, PublishedSettings):
        bases[f"{name}:paper"] = kind.paper()
    spellings = [
        [start, *(f"{key}={value}" for key, value in values.items() if value != getattr(base, key))]
        for start, base in bases.items()
    ]
    shortest = min(spellings, key=len)
    return ":".join(shortest)


def _at_each_dim(problem: Any, dims: Iterable[int] | None) -> Iterator[Case]:
    if isinstance(problem, str):
        for dim in [None] if dims is None or has_own_dim(problem) else dims:
            yield Case(catalogue.get(problem, dim))
        return
    if isinstance(problem, catalogue.Problem):
        problem = Case(problem)
    elif _is_pair(problem):
        problem = Case(*problem)
    if not isinstance(problem, Case):
        raise TypeError(
            "each of problems must be a catalogue name, a catalogue problem or "
            f"benchmark.Case(fun, bounds), not {reprlib.repr(problem)}"
        )
    bounds = problem.bounds
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2 and np.isscalar(bounds[0])):
        yield problem
    elif dims is None:
        raise ValueError(f"bounds is the single pair {bounds}: pass dims, or a pair a variable")
    else:
        yield from (dataclasses.replace(problem, bounds=[bounds] * dim) for dim in dims)


def _complete(case: Case, label: str | None) -> Case:
    fun, bounds, optimum = case.fun, case.bounds, case.optimum
    name = getattr(fun, "__name__", type(fun).__name__)
    if isinstance(fun, catalogue.Problem):
        moves = {"shift": fun._shift, "rotate": fun._rotate}
        name = ":".join([fun.name, *(f"{k}={v}" for k, v in moves.items() if v is not None)])
        bounds = fun.bounds if bounds is None else bounds
        plain = case.constraints is None and case.integrality is None
        if optimum is None and plain and np.array_equal(bounds, fun.bounds):
            optimum = fun.optimum
    box = Space(bounds, case.integrality, case.x0).variables.bounds
    if isinstance(fun, catalogue.Problem) and len(box) != fun.dim:
        raise ValueError(f"bounds has {len(box)} pairs, but {fun.name} has {fun.dim} variables")
    return dataclasses.replace(
        case,
        bounds=box,
        name=next(each for each in (label, case.name, name) if each is not None),
        optimum=None if optimum is None else check_real("optimum", optimum),
    )
