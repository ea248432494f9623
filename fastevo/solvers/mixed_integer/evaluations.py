"""What the mixed-integer solver remembers."""

import numpy as np

from fastevo._typing import Flags, Floats
from fastevo.search.log import Log, Measured

MOST_KEPT = 2000


class Evaluations:
    """The latest distinct points that had values, and what became of each assignment.

    Attributes:
        points, scores: Oldest first.
        values: For each point, the objective and then the run's constraints.
        proposed: The `key` of each assignment that a model has proposed.
        solved: Those that are done with: any continuous variables have had their descent.
    """

    def __init__(self, integer: Flags) -> None:
        self._integer, self._seen = integer, set[int]()
        self.points, self.scores = np.empty((0, len(integer))), np.empty(0)
        self.values = np.empty((0, 0))
        self.proposed, self.solved = set[bytes](), set[bytes]()

    def key(self, x: Floats) -> bytes:
        return (x[self._integer] + 0.0).tobytes()

    def __contains__(self, x: Floats) -> bool:
        return hash((x + 0.0).tobytes()) in self._seen

    def add(self, points: Floats, scores: Floats, values: Floats) -> None:
        kept = np.asarray(np.isfinite(values).all(axis=1))
        for row, x in enumerate(points + 0.0):
            kept[row] &= (key := hash(x.tobytes())) not in self._seen
            self._seen.add(key)
        if kept.any():
            earlier = self.values.reshape(len(self.scores), values.shape[1])
            self.points = np.concatenate([self.points, points[kept]])[-MOST_KEPT:]
            self.scores = np.concatenate([self.scores, scores[kept]])[-MOST_KEPT:]
            self.values = np.concatenate([earlier, values[kept]])[-MOST_KEPT:]

    def recall(self, log: Log) -> None:
        """Learns from what other searches have evaluated: the best point of each assignment."""
        order = np.argsort(log.scores, kind="stable")[::-1].tolist()
        keys = (row.tobytes() for row in log.points[order][:, self._integer] + 0.0)
        rows = list(dict(zip(keys, order, strict=True)).values())
        self.add(log.points[rows], log.scores[rows], values_of(log.measured)[rows])


def values_of(measured: Measured) -> Floats:
    if not len(measured.constraints):
        return measured.values[:, None]
    return np.concatenate([measured.values[:, None], measured.constraints], axis=1)
