"""No step, tolerance or coding bottoms out at a share of the box that a search is given."""

import numpy as np
import pytest

from fastevo.algorithms import registry

OPTIMUM = np.array([1.3, -0.7, 2.1])


@pytest.mark.parametrize("name", ["ircga", "adaptive-ep", "niche-ga", "immune"])
@pytest.mark.parametrize("widths", [[1e25, 1e25, 1e25], [1e18, 5, 1e6]])
def test_a_wide_box_costs_no_digits(make_task, name, widths):
    task = make_task(-np.array(widths), 2 * np.array(widths))
    search = registry.search(task, registry.settings_class(name)())
    best, spent = np.inf, 0
    with np.errstate(all="ignore"):
        points = next(search)
        while best > 1e-20 and spent < 400_000:
            scores = ((points - OPTIMUM) ** 2).sum(axis=1)
            task.state.best_score = best
            best, spent = min(best, scores.min()), spent + len(scores)
            points = search.send(scores)
    assert best <= 1e-20
