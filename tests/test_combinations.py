"""What holds for every run, whichever kinds of variable, objective and keyword meet in it."""

import math
import os
import warnings

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import fastevo
from fastevo import Choice, Integer, Real
from fastevo.algorithms.registry import METHODS

CASES = range(*map(int, os.environ.get("FASTEVO_CASES", "0:40").split(":")))
KINDS = [  # an entry of bounds, the values that it allows, a guess, and the best value
    ((-3, 7), lambda v: -3 <= v <= 7, 1.0, 2.5),
    ((-3, 7), lambda v: -3 <= v <= 7, 7.0, -4),
    ((2, 2), lambda v: v == 2, 2.0, 2),
    ((-1e9, 1e9), lambda v: abs(v) <= 1e9, 0.0, 4.2),
    ((0, None), lambda v: 0 <= v < math.inf, 1.0, 30),
    (Real(), math.isfinite, 1.0, -12),
    (Real(1e-6, 1e3, log=True), lambda v: 1e-6 <= v <= 1e3, 1.0, 0.5),
    (Real(0, 2, step=0.25), lambda v: v * 4 in range(9), 1.0, 0.75),
    (Integer(-4, 9), lambda v: v in range(-4, 10), 0, 3),
    (Integer(1, 1000, log=True), lambda v: v in range(1, 1001), 10, 20),
    (Integer(0, None), lambda v: v >= 0 and v % 1 == 0, 1, 6),
    (Choice([0, 1, 2]), lambda v: v in range(3), 0, 2),
]


class Case:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)

        def pick(*options):
            return options[rng.integers(len(options))]

        kinds = [pick(*KINDS[: pick(2, 7, 12, 12)]) for _ in range(pick(1, 2, 3, 4, 6))]
        entries, self.allows, guess, self.centre = map(list, zip(*kinds, strict=True))
        self.names = [f"v{i}" for i in range(len(kinds))] if pick(0, 1) else None
        self.sign = pick(1, 1, -1)
        self.flaw = pick(None, None, "digits", "wall", "raises", "flat")
        self.workers = pick(0, 0, 3, 16)
        total, ones = sum(guess), np.ones(len(kinds))
        self.options = {
            "bounds": self.named(entries),
            "method": pick("auto", "auto", "auto", *METHODS),
            "max_evals": pick(1, 7, 40, 150, 150, 400, 400),
            "residuals": self.sign > 0 and pick(False, False, True),
            "noisy": pick(False, False, False, True),
            "patience": pick(None, None, None, 60),
            "polish": pick(True, True, False),
            "asynchronous": bool(self.workers),
            "on_error": "worst",
            "rng": seed,
            "constraints": pick(
                None,
                None,
                None,
                lambda p: self.array(p).sum() - total - 1,
                LinearConstraint(ones, total, total),
                NonlinearConstraint(lambda x: (x[0] - guess[0]) ** 2, 0, 4),
            ),
        }
        if pick(0, 1) or any(kind in KINDS[4:6] + KINDS[10:11] for kind in kinds):
            self.options["x0"] = self.named(guess)
        self.calls, self.last = [], None

    def named(self, values):
        return dict(zip(self.names, values, strict=True)) if self.names else values

    def array(self, point):
        return np.array([point[name] for name in self.names] if self.names else point, float)

    def value(self, x):
        misfit = np.arcsinh(x - self.centre) if self.flaw != "flat" else np.sign(x - self.centre)
        if self.flaw == "raises" and x[0] > 4:
            raise ArithmeticError("diverged")
        if self.flaw == "wall" and x[0] > 2:
            misfit[0] = np.nan
        value = misfit if self.options["residuals"] else self.sign * (1 + misfit @ misfit)
        return np.round(value, 5) if self.flaw == "digits" else value

    def __call__(self, point):
        if len(self.calls) == self.last:
            raise KeyboardInterrupt
        self.calls.append(x := self.array(point))
        return self.value(x)

    def solve(self, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            warnings.filterwarnings("ignore", "(?s).*diverged")
            entry = fastevo.minimize if self.sign > 0 else fastevo.maximize
            return entry(self, **self.options | options)


@pytest.mark.parametrize("seed", CASES)
def test_a_run_keeps_its_promises(seed, simulated_workers, tmp_path):
    case = Case(seed)
    if case.workers:
        simulated_workers(case.workers, stragglers=0.05)
    result, options = case.solve(), case.options

    assert result.nfev <= len(case.calls) <= min(result.nfev + case.workers, options["max_evals"])
    assert result.stop != "max_evals" or result.nfev == options["max_evals"]
    for x in [*case.calls, result.x]:
        assert all(allows(v) for allows, v in zip(case.allows, x, strict=True)), x
    assert result.params == (case.named(result.x.tolist()) if case.names else None)
    if result.success:
        value = case.value(result.x)
        assert result.fun == pytest.approx(value @ value if options["residuals"] else value)
        assert result.maxcv == 0
    if options["residuals"] and result.success:
        np.testing.assert_array_equal(result.residuals, case.value(result.x))

    if not case.workers:
        broken = Case(seed)
        broken.last = result.nfev // 2
        with pytest.raises(KeyboardInterrupt):
            broken.solve(checkpoint=tmp_path / "run")
        broken.last = None
        resumed = broken.solve(checkpoint=tmp_path / "run")
        np.testing.assert_array_equal(resumed.x, result.x)
        assert (resumed.nfev, resumed.nfail, resumed.stop) == (
            result.nfev,
            result.nfail,
            result.stop,
        )
