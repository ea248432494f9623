import numpy as np
import pytest

from fastevo.algorithms.mgep_fc import fuzzy_rates
from fastevo.search.task import INFEASIBLE


@pytest.mark.parametrize(
    ("scores", "ratio", "relative"),
    [
        ([1, 1, 1, 5], 0.5, 0.75),
        ([-8, -2, -2], 0.5, 1 / 3),
        ([0, 4], 0, 0.5),
        ([-1, 5], 0, 0.5),
        ([0, 0], 1, 1),
        ([1, 3, INFEASIBLE, np.inf], 0.5, 0.5),
        ([INFEASIBLE, 3 * INFEASIBLE, np.inf], 0.5, 0.5),
        ([-1.7e308, 1e300], 0.5, 0.5),
        ([5e-324, 0], 1, 1),
        ([np.inf, np.inf], 1, 1),
    ],
)
def test_diversity(scores, ratio, relative):
    scores = np.array(scores, dtype=float)
    assert fuzzy_rates.diversity(scores, relative=False) == pytest.approx(ratio)
    assert fuzzy_rates.diversity(scores, relative=True) == pytest.approx(relative)


def test_rates_are_fixed_below_the_threshold():
    assert fuzzy_rates.adapt(0.59, 0.5) == (0.4, 0.1, 0.0)


def test_a_converged_population_crosses_less_and_mutates_more():
    crossover, mutation, _ = np.transpose([fuzzy_rates.adapt(d, 0) for d in np.linspace(0.6, 1, 9)])
    assert (np.diff(crossover) <= 0).all() and (np.diff(mutation) >= 0).all()
    assert 0.1 < crossover[-1] < 0.14 and 0.26 < crossover[0] < 0.3
    assert 0.05 < mutation[0] < 0.09 and 0.21 < mutation[-1] < 0.25


def test_the_pool_rate_rises_with_d_and_through_the_second_half():
    rates = np.array(
        [[fuzzy_rates.adapt(d, t)[2] for d in (0, 0.8, 1)] for t in (0.5, 0.51, 0.75, 1)]
    )
    assert (rates[0] == 0).all() and rates.max() < 0.5
    assert (np.diff(rates, axis=0) > 0).all() and (np.diff(rates[1:], axis=1) > 0).all()
