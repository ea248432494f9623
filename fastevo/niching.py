"""Niching for any evolutionary algorithm: takes the value from individuals that crowd a better one.

>>> from fastevo import niching
>>> points, values = [[0.0], [0.4], [0.8]], [1.0, 2.0, 3.0]
>>> niching.penalise(points, values, 0.5).tolist()
[1.0, inf, inf]
>>> niching.clear(points, values, 0.5).tolist()
[1.0, inf, 3.0]
"""

import math
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastevo._checks import check_choice, check_flag, check_real, check_whole, real_array
from fastevo._core import niches
from fastevo._typing import Floats, Indices, Words

__all__ = ["clear", "penalise"]

_Distance: TypeAlias = Literal["euclidean", "hamming"]

_MOST_EXPONENT = 1000  # of the power of two that scales the radius, so that it stays finite


def penalise(
    population: ArrayLike,
    values: ArrayLike,
    radius: float,
    *,
    distance: _Distance = "euclidean",
    maximize: bool = False,
    penalty: float | None = None,
) -> Floats:
    """A copy of `values`, with `penalty` for each individual that has a better one within `radius`.

    This is the elimination of Zheng and Gao's niche GA. A penalised individual still penalises
    others. Of equal values the earlier is the better, and NaN is the worst.

    Args:
        population: An individual a row: finite numbers or, for `"hamming"`, zeros and ones.
        values: One for each individual.
        radius: Two individuals are neighbours if their distance is less than this.
        distance: `"euclidean"`, or `"hamming"` for the number of bits that differ.
        maximize: Whether higher values are better.
        penalty: The value of a penalised individual. `None` is the worst: `inf`, or `-inf`.
    """
    values, order, worst = _ranked(values, maximize, penalty)
    table, radius, scale = _measured(population, order, radius, distance)
    ranks = np.arange(len(order), dtype=float)
    if scale is None:
        ranks = niches.penalise_hamming(table, ranks, radius)
    else:
        ranks = niches.penalise_euclidean(table, ranks, radius, None, scale)
    values[order[ranks == np.inf]] = worst
    return values


def clear(
    population: ArrayLike,
    values: ArrayLike,
    radius: float,
    *,
    capacity: int = 1,
    distance: _Distance = "euclidean",
    maximize: bool = False,
    penalty: float | None = None,
) -> Floats:
    """A copy of `values`, with `penalty` for each individual that finds its niche full.

    This is Pétrowski's clearing. From the best down, each survivor keeps the `capacity` best
    survivors within `radius`, counting from itself, and clears the rest. A cleared individual
    clears no other. The other arguments are those of `penalise`.
    """
    capacity = check_whole("capacity", capacity, 1)
    values, order, worst = _ranked(values, maximize, penalty)
    table, radius, scale = _measured(population, order, radius, distance)
    survivors = niches.clear(table, radius, min(capacity, len(order)), scale)
    values[np.delete(order, survivors)] = worst
    return values


def _ranked(
    given: ArrayLike, maximize: bool, penalty: float | None
) -> tuple[Floats, Indices, float]:
    """A copy of the values, their order from the best to the worst, and the penalty."""
    values, sign = real_array("values", given), -1 if check_flag("maximize", maximize) else 1
    if values.ndim != 1:
        raise ValueError(f"values must have one number an individual, not the shape {values.shape}")
    if penalty is None:
        penalty = sign * math.inf
    elif not isinstance(penalty, float | np.floating):  # which may be infinite, or NaN
        penalty = check_real("penalty", penalty)
    return values, np.argsort(sign * values, kind="stable"), penalty


def _measured(
    population: ArrayLike, order: Indices, radius: float, distance: str
) -> tuple[NDArray[Any], float, Floats | None]:
    """The kernels' table of the individuals in that order, its radius, and the scale of points."""
    radius = check_real("radius", radius, 0)
    hamming = check_choice("distance", distance, ("euclidean", "hamming")) == "hamming"
    points = real_array("population", population)
    if points.ndim != 2 or len(points) != len(order) or not points.shape[1]:
        raise ValueError(
            f"population must have a row for each of the {len(order)} values and at least one "
            f"column, not the shape {points.shape}"
        )
    if hamming:
        return _packed(points)[order], radius, None
    if not np.isfinite(points).all():
        row = np.isfinite(points).all(axis=1).argmin()
        raise ValueError(f"population must be finite, but row {row} is {points[row]}")
    # In units near the radius, no square that decides a comparison can overflow or underflow.
    unit = 2.0 ** -min(max(math.frexp(radius)[1], -_MOST_EXPONENT), _MOST_EXPONENT)
    return np.ascontiguousarray(points[order]), radius * unit, np.full(points.shape[1], unit)


def _packed(bits: Floats) -> Words:
    ones = bits == 1
    if not (ones | (bits == 0)).all():
        raise ValueError(
            'with distance="hamming", population must hold only zeros and ones, a bit a column'
        )
    octets = np.packbits(ones, axis=1)
    words = np.zeros((len(bits), -(-bits.shape[1] // 64)), dtype=np.uint64)
    words.view(np.uint8)[:, : octets.shape[1]] = octets
    return words
