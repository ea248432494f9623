import numpy as np
import pytest

from fastevo._core import gep_fuzzy

GRID = np.linspace(0, 1, 6001)


def sets(x):
    """Three triangles between two trapezoids."""
    return np.array([np.interp(x, np.arange(1, 6) / 6, peak) for peak in np.eye(5)])


def mamdani(rules, x, y):
    strengths = np.minimum(sets(y)[:, None] if len(rules) > 1 else 1, sets(x)[None])
    union = np.minimum(strengths[..., None], sets(GRID)[rules]).max(axis=(0, 1))
    return np.trapezoid(GRID * union) / np.trapezoid(union)


@pytest.mark.parametrize("rows", [1, 5])
def test_infer(rows):
    rng = np.random.default_rng(rows)
    for x, y in [(0, 0), (1, 1), (0.5, 1 / 3), *rng.uniform(-0.1, 1.1, (40, 2))]:
        rules = rng.integers(5, size=(rows, 5))
        found = gep_fuzzy.Controller(2, 5, *rules.tolist()).infer(x, y)
        assert found == pytest.approx(2 + 3 * mamdani(rules, x, y), abs=1e-6)


@pytest.mark.parametrize("rules", [[], [[0] * 4], [[0] * 5] * 2, [[0, 1, 2, 3, 5]], [[-1] * 5]])
def test_bad_tables(rules):
    with pytest.raises(ValueError, match="rule table"):
        gep_fuzzy.Controller(0, 1, *rules)


def test_summarize():
    scores = np.array([4.0, np.inf, -2.0, 10.0, 1.0])
    assert gep_fuzzy.summarize(scores, 10) == pytest.approx((-2, 1, 4))
    assert gep_fuzzy.summarize(scores, -2) is None
    huge = np.array([-1.5e308, 1.5e308, 1.5e308])
    assert gep_fuzzy.summarize(huge, np.inf) == pytest.approx((-1.5e308, 0.5e308, 1.5e308))
