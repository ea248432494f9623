"""A problem of the catalogue, at a given size and in a given place."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastevo._checks import check_choice, check_whole
from fastevo._core.problem_values import Fitness
from fastevo._typing import Floats
from fastevo.problems.catalogue import ENTRIES
from fastevo.problems.transform import inside, transform

MOST_VARIABLES = 1_000_000
MOST_ROTATED = 5_000  # a matrix of 200 MB


class Problem:
    """A compiled objective with its bounds and constraints. `get` makes one.

    >>> problem = get("sphere", dim=2)
    >>> problem([3, 4]), problem([[1, 0], [1, 1]]).tolist()
    (25.0, [1.0, 2.0])

    Attributes:
        name: Its name in the catalogue.
        dim: The number of variables.
        bounds: A read-only `(dim, 2)` array of `(low, high)` rows.
        constraints: Callables that are feasible where every value is at most 0. Each gives `(m,)`
            for a point and `(n, m)` for rows. Most problems have none.
        optimum: The least feasible value within `bounds`, or `None` where other bounds than the
            problem's own make it unknown.
    """

    def __init__(
        self,
        name: str,
        dim: int | None = None,
        bounds: Any = None,
        shift: int | None = None,
        rotate: int | None = None,
    ) -> None:
        self.name = check_choice("problem", name, ENTRIES)
        entry = ENTRIES[name]
        given = None if bounds is None else _read_bounds(bounds)
        self.dim = _choose_dim(name, dim, given)
        self._shift, self._rotate = _check_seed("shift", shift), _check_seed("rotate", rotate)
        if rotate is not None and self.dim > MOST_ROTATED:
            raise ValueError(f"rotate takes at most {MOST_ROTATED} variables, not {self.dim}")

        own = _spread(entry.bounds, (self.dim, 2))
        box = own if given is None else _spread(given, (self.dim, 2))
        self._bounds, self._own_bounds = box, np.array_equal(box, own)
        minimizers = _spread(entry.minimizers, (len(entry.minimizers), self.dim))
        if shift is None and rotate is None:
            self._fitness = Fitness(name, self.dim)
            nothing_lower = not entry.boxed or len(inside(box.T, own)) == 2
        else:
            centre, pivot, matrix, minimizers = transform(
                minimizers, own[:, 1] - own[:, 0], box, self._shift, self._rotate
            )
            domain = own if entry.boxed else None
            self._fitness = Fitness(name, self.dim, centre, pivot, matrix, domain)
            nothing_lower = True
        self._minimizers = inside(minimizers, box)
        self.optimum = entry.optimum if nothing_lower and len(self._minimizers) else None
        self.constraints = (self._fitness.constraints,) if self._fitness.constraint_count else ()
        self._fill = self._fitness.fill

    @property
    def bounds(self) -> Floats:
        view = self._bounds.view()
        view.flags.writeable = False
        return view

    def __call__(self, x: ArrayLike) -> Any:
        """The value at a point, as a float, or at each of `(n, dim)` rows, as an array."""
        return self._fitness.values(x)

    def __repr__(self) -> str:
        pairs = [tuple(pair) for pair in self._bounds.tolist()]
        arguments = {
            "dim": self.dim,
            "bounds": None if self._own_bounds else pairs[0] if len(set(pairs)) == 1 else pairs,
            "shift": self._shift,
            "rotate": self._rotate,
        }
        given = "".join(f", {key}={value}" for key, value in arguments.items() if value is not None)
        return f"Problem({self.name!r}{given})"


def get(
    name: str,
    dim: int | None = None,
    bounds: Any = None,
    shift: int | None = None,
    rotate: int | None = None,
) -> Problem:
    """A problem of the catalogue.

    >>> get("rastrigin", dim=10, shift=1)
    Problem('rastrigin', dim=10, shift=1)

    Args:
        name: One of `names()`.
        dim: The number of variables, for a problem that can have any number.
        bounds: Replaces the problem's own: one `(low, high)` pair for all variables, a pair for
            each, or `scipy.optimize.Bounds`.
        shift: A seed. Moves the optimum to a random place in the middle 80 % of each range.
        rotate: A seed. Turns the problem about its optimum, so that the variables interact.
    """
    return Problem(name, dim, bounds, shift, rotate)


def _spread(values: ArrayLike, shape: tuple[int, int]) -> Floats:
    return np.full(shape, values, dtype=np.float64)


def _check_seed(name: str, seed: object) -> int | None:
    return None if seed is None else check_whole(f"{name} takes a seed, which", seed, 0)


def _read_bounds(bounds: Any) -> Floats:
    """One pair, which stands for every variable, or a `(dim, 2)` array."""
    if hasattr(bounds, "lb"):
        bounds = np.stack([bounds.lb, bounds.ub], axis=-1)
    message = "bounds must be one (low, high) pair of numbers, or such a pair for each variable"
    try:
        pairs = np.array(bounds, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        raise ValueError(message) from None
    if pairs.shape[1:] != (2,) or not len(pairs):
        raise ValueError(f"{message}, not an array of shape {np.shape(bounds)}")
    for index, (low, high) in enumerate(pairs.tolist()):
        if not 0 <= high - low < np.inf:
            raise ValueError(f"bounds[{index}] must be finite with low <= high, not {(low, high)}")
    return pairs[0] if np.ndim(bounds) == 1 else pairs


def _choose_dim(name: str, dim: int | None, bounds: Floats | None) -> int:
    entry = ENTRIES[name]
    pairs = len(bounds) if bounds is not None and bounds.ndim == 2 else None
    if dim is None:
        dim = pairs or entry.dim
    dim = check_whole(f"dim of {name}", dim, entry.least_dim or 1, MOST_VARIABLES)
    if pairs not in (None, 1, dim):
        raise ValueError(f"dim is {dim}, but bounds has {pairs} pairs: leave dim out")
    if entry.least_dim is None and dim != entry.dim:
        raise ValueError(f"{name} is defined only for dim={entry.dim}, not for dim={dim}")
    return dim
