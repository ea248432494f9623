"""From a response surface to the next distribution, in whitened coordinates."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from fastevo._typing import Floats

RADIUS = 1.0
"""The longest step that the model alone asks for, as a multiple of a typical sample's length."""
DAMPING = 1.5
"""By how much the least curvature is raised, again and again, until the step is that short."""
CONTRACTION = 0.7
"""What a full step does to the height of the samples above the minimum."""
RATIOS = 0.1, 2.0
"""The least and the most by which curvature changes a variance in a full step."""


def least_distance(rows: Floats, limits: Floats) -> tuple[Floats, Floats] | None:
    """The shortest s with `rows @ s <= limits` and its multipliers, or `None` if there is none.

    This is algorithm LDP of Lawson and Hanson's "Solving Least Squares Problems".
    """
    if (limits >= 0).all():
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    sizes = np.linalg.norm(rows, axis=1) + 1e-300
    distances = limits / sizes
    scale = -distances.min()
    E = -np.vstack([rows.T / sizes, np.minimum(distances / scale, 1e6)])
    if not np.isfinite(E).all():
        return None
    try:
        u, residual = nnls(E, np.eye(len(E))[-1])
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    if residual < 1e-6:
        return None
    return scale * E[:-1] @ u / residual**2, scale * u / residual**2 / sizes


class Step(NamedTuple):
    """
    Attributes:
        z: The model's minimum, within the constraints.
        multipliers: Those of the constraints.
        axes, curvatures: The Hessian's eigenvectors, and its eigenvalues made safely positive.
    """

    z: Floats
    multipliers: Floats
    axes: Floats
    curvatures: Floats

    def covariance(self, least_height: float, rate: float) -> Floats:
        """The inverse Hessian, stretched along the step, to the power `rate`.

        It contracts only where the model sees curvature, and never so far that the mean height of
        the samples above the minimum falls below `least_height`.
        """
        temperature = max(CONTRACTION * self.curvatures.mean(), 2 * least_height / len(self.z))
        ratios = np.clip(temperature / self.curvatures, *RATIOS)
        variances, axes = np.linalg.eigh(
            (self.axes * ratios) @ self.axes.T + np.outer(self.z, self.z)
        )
        return (axes * np.minimum(variances, 2 * RATIOS[1]) ** rate) @ axes.T


def newton(
    gradient: Floats, hessian: Floats, uncertainty: float, rows: Floats, limits: Floats
) -> Step:
    """A damped Newton step subject to `rows @ z <= limits`. No curvature counts as less than
    its `uncertainty`.
    """
    eigenvalues, axes = np.linalg.eigh(hessian)
    slopes, longest = gradient @ axes, RADIUS * np.sqrt(len(gradient))
    least = max(uncertainty, 1e-3 * np.linalg.norm(slopes) / longest, 1e-12)
    while True:
        curvatures = np.hypot(np.maximum(eigenvalues, 0), least)
        if np.linalg.norm(slopes / curvatures) <= longest:
            break
        least *= DAMPING
    z, multipliers, metric = axes @ (-slopes / curvatures), np.zeros(len(rows)), curvatures**-0.5
    if found := least_distance(rows @ axes * metric, limits - rows @ z):
        z, multipliers = z + axes @ (metric * found[0]), found[1]
    return Step(z * min(1, 2 * longest / (np.linalg.norm(z) or 1)), multipliers, axes, curvatures)
