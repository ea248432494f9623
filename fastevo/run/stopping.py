"""The stop rules that depend on evaluations alone. The two loops around a run watch the clock."""

import math

from fastevo.run.arguments import Rules, Setup
from fastevo.run.incumbent import Incumbent
from fastevo.run.result import Stop
from fastevo.search.state import RunState
from fastevo.search.task import INFEASIBLE

SMALLEST_GAIN = 1e-20
"""The share of the progress so far below which a gain does not renew the patience."""


class StopRules:
    """
    Attributes:
        evaluations: The count at which the run ends, unless a gain renews its patience first.
        target: The score that ends it.
    """

    def __init__(self, setup: Setup, state: RunState, incumbent: Incumbent) -> None:
        self._setup, self._state, self._incumbent = setup, state, incumbent
        self._gained_at, self._reference = setup.spent, math.inf
        self._first_value: float | None = None
        self.adopt(setup.rules)

    def adopt(self, rules: Rules) -> None:
        state, self.rules = self._state, rules
        state.max_evals, state.max_generations = rules.max_evals, rules.max_generations
        state.patience = rules.patience
        state.open_ended = state.progress is None or bool(rules.max_time or rules.patience)
        self._budget = rules.evaluation_limit(self._setup.space.dim)
        self.target = -math.inf if rules.target is None else self._setup.sign * rules.target
        self._renew()

    def _renew(self) -> None:
        self.evaluations = min(self._budget, self._gained_at + (self.rules.patience or math.inf))

    def _note_gain(self) -> None:
        state, best = self._state, self._state.best_score
        if self._first_value is None and best < INFEASIBLE:
            self._first_value = best
        # Towards a minimum of 0, each gain is large beside the value, however little it matters.
        least = state.roughness.level(best) if best < INFEASIBLE else 0.0
        if self._first_value is not None:
            least = max(least, min(SMALLEST_GAIN * (self._first_value - best), INFEASIBLE))
        if self._reference - best > least:
            self._gained_at, self._reference = self._incumbent.best.rank[3] + 1, best
            self._renew()

    @property
    def on_target(self) -> bool:
        """Under noise, a lucky draw does not count."""
        state = self._state
        if not self._setup.noisy or state.best_score == -math.inf:
            return state.best_score <= self.target
        estimate = state.estimate
        return estimate is not None and not estimate.maxcv and estimate.value <= self.target

    def reason(self) -> Stop:
        """Why the run must end now, or `RUNNING`."""
        state = self._state
        if self.rules.patience:
            self._note_gain()
        if self.on_target:
            return Stop.UNBOUNDED if self.rules.target is None else Stop.TARGET
        if state.stop is not None:
            return Stop(state.stop)
        if state.nfev >= self.evaluations:
            return Stop.MAX_EVALS if state.nfev >= self._budget else Stop.PATIENCE
        return Stop.RUNNING
