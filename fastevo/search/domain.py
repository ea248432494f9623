"""What is searched: the facts about a problem that no evaluation changes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastevo._typing import Flags, Floats, Indices


class LinearRows(NamedTuple):
    """Constraints known as data: `low <= matrix @ x <= high`, with an equality where they meet.

    `complete` says that the problem has no other constraints. The run evaluates these like any
    other, so a search may ignore them.
    """

    matrix: Floats
    low: Floats
    high: Floats
    complete: bool


@dataclass(frozen=True, eq=False)
class Domain:
    """The free variables, in the coordinates of the methods: a log scale is linear here.

    Attributes:
        low, high: The box. It is finite: an open side lies very far from `x0`. The range of an
            integer is half a unit wider at each end, and the run rounds a copy of each point.
        integer: Which variables are integers.
        unordered: Which of those are choices, whose neighbouring values are no more alike than any.
        open_low, open_high: Which sides the user left open.
        scale: A typical step in each variable, where the user gave one; otherwise 0.
        variables: Each variable's position among the user's.
        guesses: The rows of `x0`. Often there are none.
        linear: The constraints that are linear in these coordinates, if any.
        equality_tol: How far an equality may be missed.
        noisy: Whether the user says that the same point gives different values.
        residuals: Whether each value is the sum of squares of a vector, which comes with it.
    """

    low: Floats
    high: Floats
    integer: Flags
    unordered: Flags
    open_low: Flags
    open_high: Flags
    scale: Floats
    variables: Indices
    guesses: Floats
    linear: LinearRows | None = None
    equality_tol: float = 0.0
    noisy: bool = False
    residuals: bool = False

    @classmethod
    def of_box(cls, low: Floats, high: Floats) -> "Domain":
        """Continuous variables within plain bounds."""
        dim = len(low)
        integer, unordered, open_low, open_high = np.zeros((4, dim), dtype=bool)
        rest = np.zeros(dim), np.arange(dim), np.empty((0, dim))
        return cls(low, high, integer, unordered, open_low, open_high, *rest)
