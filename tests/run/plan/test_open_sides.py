import numpy as np
import pytest

import fastevo
from fastevo import Real

FEATURES = np.random.default_rng(0).normal(size=(20, 2))
LABELS = np.sign(FEATURES @ [1, 2])


def solve(fun, bounds=None, method="auto", **keywords):
    with np.errstate(all="ignore"):
        keywords = {"x0": [1, 1], "max_evals": 1000, "rng": 1} | keywords
        return fastevo.minimize(fun, bounds, method, **keywords)


def test_every_method_says_that_a_slope_has_no_end(method):
    result = solve(lambda p: p["a"] ** 2 + p["b"], None, method, x0={"a": 1, "b": 1})
    assert not result.success
    assert "x['b'] is heading off to -infinity" in result.message


@pytest.mark.parametrize("rule", [{}, {"max_evals": None, "patience": 1000}], ids=["evals", "idle"])
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.exp(-x[0]) + (x[1] - 50) ** 2,
        lambda x: 3 + 1 / (1 + x @ x),
        lambda x: np.logaddexp(0, -LABELS * (FEATURES @ x)).sum(),
    ],
    ids=["exponential", "reciprocal", "separable classes"],
)
def test_an_asymptote_is_no_minimum(fun, rule):
    result = solve(fun, **rule)
    assert not result.success
    assert "heading off" in result.message


def test_a_log_scale_heads_off_to_zero():
    result = solve(lambda x: 1 + x[0] + (x[1] - 2) ** 2, [Real(log=True)] * 2)
    assert "x[0] is heading off to 0" in result.message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x - 1e7) @ (x - 1e7),
        lambda x: max(0, 1000 - x[0]) ** 2 + (x[1] - 2) ** 2,
        lambda x: abs(x[0] - 3) ** 0.5,
        lambda x: (x[0] / x[1] - 30) ** 2,
    ],
    ids=["far", "plateau", "idle variable", "ratio"],
)
def test_a_minimum_is_one_however_far_it_extends(fun):
    result = solve(fun, max_evals=3000)
    assert result.success
    assert result.fun < 1e-3
