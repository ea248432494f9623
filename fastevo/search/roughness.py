"""How far the objective's values can be trusted: rounding, a solver's tolerance, or noise."""

DOUBLE_ROUNDING = 1e-14
"""The share of a value that rounding in double precision may change."""


class Roughness:
    """The run's one estimate, which difference steps, stagnation tests and the polish read."""

    def level(self, score: float) -> float:
        """The largest change near `score` that means nothing."""
        return DOUBLE_ROUNDING * abs(score)
