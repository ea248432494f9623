"""Quadratic models of the objective and the constraints, fitted to evaluations about a centre."""

import numpy as np

from fastevo._typing import Floats
from fastevo.search import integers
from fastevo.search.domain import Domain

MOST_COUPLED = 24
"""With more columns than this, a model has no products of two different ones."""
POINTS_A_TERM = 4
"""How many of the nearest evaluations are fitted."""
MOST_POINTS = 1100
EXACT = 1e-11
"""A fit whose errors are below this share of the changes is left as it is."""
STRAIGHT = 1e-6
"""A curvature below this share of the largest slope counts as none."""
RIDGES = 1e-12, 1e-9
"""On slopes and on curvatures, which stay 0 until the data call for them."""


class Columns:
    """The coordinates of a model, in which the centre is 0 and an integer's step is 1.

    A choice has a column of 0 or 1 for each option but the centre's, so no order enters.

    Attributes:
        variable, change: Each column's variable, and what a step of 1 adds to it.
        low, high: The trust region, which is `reach` about the centre, within the box.
        option, integer: Which columns are a choice's, and which are whole numbers.
        scale: The length in each column that counts as a distance of 1.
    """

    def __init__(self, domain: Domain, centre: Floats, reach: Floats) -> None:
        least, most = integers.limits(domain)
        self.centre = centre
        self.variable, self.change = integers.alternatives(domain, centre)
        self.option, self.integer = domain.unordered[self.variable], domain.integer[self.variable]
        self.change = np.where(self.integer, self.change, reach[self.variable])
        steps = [np.maximum(least - centre, -reach), np.minimum(most - centre, reach), reach]
        low, high, scale = np.array(steps)[:, self.variable] / self.change
        self.low, self.high = np.where(self.option, 0.0, low), np.where(self.option, 1.0, high)
        self.scale = np.where(self.option, 1.0, scale)
        self.matrix = np.zeros((len(low), len(centre)))
        self.matrix[np.arange(len(low)), self.variable] = self.change

    def encode(self, points: Floats) -> Floats:
        steps = (points - self.centre)[:, self.variable] / self.change
        return np.where(self.option, steps == 1, steps)

    def decode(self, steps: Floats) -> Floats:
        return self.centre + steps @ self.matrix


class Model:
    """A weighted least-squares fit of how each function differs from its value at the centre.

    `changes` has a column for each function, and `errors` says how far each row may be off.

    Attributes:
        slopes: A row for each function.
        curved: Whether any function but the first is.
    """

    def __init__(self, columns: Columns, steps: Floats, changes: Floats, errors: Floats) -> None:
        self._scale, n = columns.scale, len(columns.scale)
        self._first, self._second = np.triu_indices(n) if n <= MOST_COUPLED else [np.arange(n)] * 2
        two_valued = (columns.integer & (np.ptp(steps, axis=0) <= 1))[self._first]
        kept = ~(two_valued & (self._first == self._second))  # such a square is linear
        self._first, self._second = self._first[kept], self._second[kept]

        terms, targets = self._terms(steps) / errors[:, None], changes / errors[:, None]
        gram = terms.T @ terms
        sizes = gram.diagonal() + 1e-6 * gram.diagonal().mean() + 1e-300
        gram += np.diag(np.where(np.arange(len(gram)) < n, *RIDGES) * sizes)
        self._weights = np.zeros((len(gram), changes.shape[1]))
        for count in n, len(gram):  # the curvatures get only what a plane cannot explain
            for _ in range(2):  # normal equations lose digits, which a second pass wins back
                residuals = targets - terms @ self._weights
                residuals *= np.abs(residuals).max(0) > EXACT * np.abs(targets).max(0)
                if residuals.any():
                    moments = terms[:, :count].T @ residuals
                    self._weights[:count] += np.linalg.solve(gram[:count, :count], moments)

        bends, slopes = np.abs(self._weights[n:, 1:]), np.abs(self._weights[:n, 1:])
        self.curved = bool((bends > STRAIGHT * slopes.max(axis=0)).any())
        self.slopes = np.ascontiguousarray(self._weights[:n].T / self._scale)

    def hessian(self, multipliers: Floats) -> Floats:
        """That of the first function plus these multiples of the others."""
        n, count = len(self._scale), len(self.slopes)
        half = np.zeros((n, n))
        half[self._first, self._second] = self._weights[n:] @ np.append(1, multipliers)[:count]
        return (half + half.T) / np.outer(self._scale, self._scale)

    def slopes_at(self, step: Floats) -> Floats:
        n, z, terms = len(step), step / self._scale, np.arange(len(self._first))
        rates = np.zeros((len(terms), n))
        rates[terms, self._first] = z[self._second]
        rates[terms, self._second] += z[self._first]
        return self.slopes + self._weights[n:].T @ rates / self._scale

    @staticmethod
    def points_wanted(n: int) -> int:
        terms = n * (n + 3) // 2 if n <= MOST_COUPLED else 2 * n
        return min(POINTS_A_TERM * terms, MOST_POINTS)

    def _terms(self, steps: Floats) -> Floats:
        z = steps / self._scale
        return np.hstack([z, z[:, self._first] * z[:, self._second]])

    def predict(self, steps: Floats) -> Floats:
        return self._terms(steps) @ self._weights
