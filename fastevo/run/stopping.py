"""The stop rules that depend on evaluations alone. The two loops around a run watch the clock."""

import math

from fastevo.run.arguments import Rules, Setup
from fastevo.run.incumbent import Incumbent
from fastevo.run.result import Stop
from fastevo.search.noise import Estimate, clearly_lower
from fastevo.search.state import RunState
from fastevo.search.task import INFEASIBLE

SMALLEST_GAIN = 1e-20
"""The share of the progress so far below which a gain does not renew the patience."""


class Gains:
    """Tells when the run last gained more than rounding, jitter or noise would explain.

    Small gains add up, as each is measured from the last that counted.

    Attributes:
        at, score: The count of evaluations then, and the best score.
    """

    def __init__(self, setup: Setup, state: RunState, incumbent: Incumbent) -> None:
        self._state, self._incumbent, self._noisy = state, incumbent, setup.noisy
        self.at, self.score = setup.spent, math.inf
        self._first_value: float | None = None
        self._estimate: Estimate | None = None
        self._judged: Estimate | None = None

    def update(self) -> None:
        state = self._state
        if not self._noisy or state.noiseless or state.best_score >= INFEASIBLE:
            self._judge_score(state.best_score)
        elif state.estimate is not None and state.estimate is not self._judged:
            self._judge_estimate(state.estimate)

    def _least(self, value: float) -> float:
        """Towards a minimum of 0, each gain is large beside the value, however idle it is."""
        if self._first_value is None:
            self._first_value = value
        return min(SMALLEST_GAIN * (self._first_value - value), INFEASIBLE)

    def _judge_score(self, score: float) -> None:
        if not score < self.score:
            return
        least = 0.0
        if score < INFEASIBLE:
            least = max(self._state.roughness.level(score), self._least(score))
        if self.score - score > least:
            self.at, self.score = self._incumbent.best.rank[3] + 1, score

    def _judge_estimate(self, estimate: Estimate) -> None:
        held, self._judged = self._estimate, estimate
        least = self._least(estimate.value)
        if held is None or held.defect or estimate.defect:
            gained = held is None or estimate.defect < held.defect
        else:
            gained = clearly_lower(estimate.values, held.values, least=least)
        if gained:
            self.at, self._estimate = self._state.nfev, estimate


class StopRules:
    """
    Attributes:
        evaluations: The count at which the run ends, unless a gain renews its patience first.
            The patience also waits for the polish to finish with the last gain.
        target: The score that ends it.
    """

    def __init__(self, setup: Setup, state: RunState, incumbent: Incumbent) -> None:
        self._setup, self._state, self._gains = setup, state, Gains(setup, state, incumbent)
        self.adopt(setup.rules)

    def adopt(self, rules: Rules) -> None:
        state, self.rules = self._state, rules
        state.max_evals, state.max_generations = rules.max_evals, rules.max_generations
        state.patience = rules.patience
        state.open_ended = state.progress is None or bool(rules.max_time or rules.patience)
        self._budget = rules.evaluation_limit(self._setup.space.dim)
        self.target = -math.inf if rules.target is None else self._setup.sign * rules.target
        state.target = self.target
        self._renew()

    def _renew(self) -> None:
        state, setup = self._state, self._setup
        state.end = min(self._budget, self._gains.at + (self.rules.patience or math.inf))
        polishes = setup.polish and not setup.noisy and setup.optima is None
        unpolished = polishes and self._gains.score < state.polished
        self.evaluations = self._budget if unpolished else state.end

    @property
    def on_target(self) -> bool:
        """Under noise, a lucky draw does not count."""
        state, estimate = self._state, self._state.estimate
        if not self._setup.noisy or state.best_score == -math.inf:
            return state.best_score <= self.target
        if estimate is None or estimate.defect:
            return False
        return max(estimate.value, estimate.bound) <= self.target

    def reason(self) -> Stop:
        """Why the run must end now, or `RUNNING`."""
        state = self._state
        self._gains.update()  # always, as a checkpoint may go on with a patience
        self._renew()
        if state.best_score == -math.inf:
            state.estimate = None
        if self.on_target:
            return Stop.UNBOUNDED if self.rules.target is None else Stop.TARGET
        if state.stop is not None:
            return Stop(state.stop)
        if state.nfev >= self.evaluations:
            return Stop.MAX_EVALS if state.nfev >= self._budget else Stop.PATIENCE
        return Stop.RUNNING
