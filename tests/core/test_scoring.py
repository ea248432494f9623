import numpy as np
import pytest

from fastevo._core import scoring
from fastevo.search.task import INFEASIBLE

VALUES = [-np.inf, -1e308, -1.0, 0.0, 1e-300, 2.0, 1e300, 1e305, 1.7e308, np.inf, np.nan]


@pytest.mark.parametrize("equalities", [0, 2, 5])
def test_violations(equalities):
    rng = np.random.default_rng(equalities)
    g = rng.choice([-np.inf, -2, -0.05, 0, 0.05, 3, np.nan], (200, 5), p=[0.16] * 6 + [0.04])
    excess = np.hstack([g[:, : 5 - equalities], np.abs(g[:, 5 - equalities :]) - 0.1])
    expected = np.maximum(excess, 0).sum(axis=1)
    expected[np.isnan(expected)] = np.inf
    np.testing.assert_allclose(scoring.violations(g, equalities, 0.1), expected, rtol=1e-15)


@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 40])
@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("constrained", [False, True])
def test_scores_put_feasibility_first(n, sign, constrained):
    rng = np.random.default_rng(n)
    for _ in range(30):
        values = rng.choice(VALUES, n) if rng.random() < 0.7 else rng.integers(-3, 3, n) * 1.0
        excess = rng.choice([0, 0, 1e-300, 1, 1e308, np.inf], n) if constrained else None
        scores, best = scoring.assess(values, excess, sign)
        keys = [
            (2, 0) if not value < np.inf else (1, violation) if violation else (0, value)
            for value, violation in zip(
                sign * values, np.zeros(n) if excess is None else excess, strict=True
            )
        ]
        assert sorted(range(n), key=keys.__getitem__) == np.argsort(scores, kind="stable").tolist()
        assert keys[best] == min(keys)
        for (kind, value), score in zip(keys, scores, strict=True):
            assert kind == int(score >= INFEASIBLE) + int(score == np.inf)
            assert kind or value > 1e301 or score == value


def test_equal_scores_go_by_violation_then_value_then_position():
    assert scoring.assess(np.full(3, np.nan), np.array([2.0, 1, 3]), 1)[1] == 1
    assert scoring.assess(np.array([3.0, 1, 1]), np.ones(3), 1)[1] == 1
    assert scoring.assess(np.array([3.0, 1, 1]), None, 1)[1] == 1
