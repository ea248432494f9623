"""Constraints: what they add to a sample's rank, and the limits that they set to a step."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search.task import Task
from fastevo.solvers.noisy_es.step import least_distance
from fastevo.solvers.noisy_es.surface import Quadratics

CLEARANCE = 1e-9
"""An inequality is aimed at this share of its spread inside its limit, for rounding's sake."""
OVERSHOOT = 0.2
"""A correction aims inside by this share of what the point was outside."""
SLACK = 0.25
"""An equality is aimed at within this share of its tolerance."""
NEWTON_STEPS = 4
SMOOTHING = 0.25
"""The weight of the last pair of replicates in a constraint's noise."""
STEEP = 2.0
"""A point whose constraints lie more than so many deviations out counts ever less in their fit."""
NORMAL_MAD = 0.6745


def _spread(values: Floats) -> tuple[Floats, Floats]:
    """Each column's standard deviation, which its steep parts do not inflate, and its median."""
    middle = np.median(values, axis=0)
    typical = np.median(abs(values - middle), axis=0) / NORMAL_MAD
    return np.where(typical > 0, typical, values.std(axis=0)), middle


class Limits:
    """Quadratic models of the constraints, and their multipliers.

    Attributes:
        multipliers: From the last step, in the objective's units.
    """

    def __init__(self, task: Task) -> None:
        self._state, self._tolerance = task.state, task.domain.equality_tol
        self._equality = task.state.equality
        self.multipliers, self._noise = np.zeros((2, len(self._equality)))

    def observe(self, pair: Floats) -> None:
        """Takes two rows of one point. A noisy inequality keeps its noise as a margin."""
        self._noise += SMOOTHING * (np.nan_to_num(abs(pair[0] - pair[1]), posinf=0) - self._noise)

    def penalties(self, values: Floats) -> tuple[Floats, Floats]:
        """For each row: what meeting the constraints would cost, and its squared distance from
        them in standard deviations.
        """
        missed = np.where(self._equality, abs(values) > self._tolerance, values > 0)
        excess, (spread, _) = values * missed, _spread(values)
        distances = excess / np.where(spread > 0, spread, np.inf)
        return excess @ self.multipliers, (distances**2).sum(axis=1)

    def fit(self, model: Quadratics, values: Floats, nearness: Floats) -> None:
        self.model, equality, slack = model, self._equality, SLACK * self._tolerance
        spread, middle = _spread(values)
        steepest = (abs(values - middle) / np.where(spread > 0, spread, np.inf)).max(axis=1)
        model.fit(values, nearness / (1 + (steepest / STEEP) ** 2))
        loose = equality | (self._state.allowed > 0)
        self._margins = np.where(loose, -slack, self._noise + CLEARANCE * spread)
        # A constraint that hardly varies is kept by the run, or cannot be helped.
        varies = spread > slack * equality
        self._columns = np.concatenate([np.flatnonzero(varies), np.flatnonzero(varies & equality)])
        self._signs = np.where(np.arange(len(self._columns)) < varies.sum(), 1.0, -1.0)

    def linearised(self, z: Floats, measured: Floats | None = None) -> tuple[Floats, Floats]:
        """`rows @ step <= limits` for a step from z, where the constraints may be `measured`.

        An equality gives two rows.
        """
        values, margins = self.model(z[None])[0], self._margins
        if measured is not None:
            values, margins = measured, margins + OVERSHOOT * measured.clip(0) * (margins >= 0)
        rows = self.model.gradient(z).T[self._columns] * self._signs[:, None]
        return rows, -self._signs * values[self._columns] - margins[self._columns]

    def take_multipliers(self, of_rows: Floats) -> None:
        signed = self._signs * of_rows[: len(self._signs)]
        self.multipliers[:] = np.bincount(self._columns, signed, len(self._equality))

    def correction(
        self, z: Floats, measured: Floats | None, moves: Floats, below: Floats, above: Floats
    ) -> Floats:
        """How much of each row of `moves` takes z onto the constraints, by Newton's method.

        Each amount stays between `below` and `above`.
        """
        amounts, identity = np.zeros(len(moves)), np.eye(len(moves))
        for _ in range(NEWTON_STEPS if measured is None else 1):
            rows, limits = self.linearised(z + amounts @ moves, measured)
            found = least_distance(
                np.vstack([rows @ moves.T, identity, -identity]),
                np.concatenate([limits, above - amounts, amounts - below]),
            )
            if found is None or not found[0].any():
                break
            amounts += found[0]
        return amounts
