from functools import partial

import numpy as np
import pytest
from scipy.optimize import rosen

from fastevo.solvers.parallel_newton import ParallelNewton

DIM = 6
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(DIM, DIM)))[0]
CENTRE = np.linspace(-2, 1.5, DIM)


def ellipsoid(x, centre=CENTRE):
    return float(np.logspace(0, 6, DIM) @ (ROTATION @ (x - centre)) ** 2)


def rippled(x, centre=CENTRE):
    z = ROTATION @ (x - centre)
    return float(np.logspace(0, 4, DIM) @ (z**2 * (1 + 0.07 * np.sin(10 * np.log(z**2 + 1e-300)))))


@pytest.fixture
def descend(make_task):
    """Gives the best point, and the best score after each batch."""

    def run(fun, workers, rounds=60):
        task, x = make_task(np.full(DIM, -5.0), np.full(DIM, 5.0)), np.linspace(3, -3, DIM)
        state, lows = task.state, []
        state.best_x, state.best_score = x, fun(x)
        steps = ParallelNewton(task, x, fun(x), workers).descend(lambda: None)
        with np.errstate(all="ignore"):
            points = next(steps)
            for _ in range(rounds):
                assert (np.abs(points) <= 5 + 1e-12).all()
                scores = np.array([fun(point) for point in points])
                task.last.values = scores
                if scores.min() < state.best_score:
                    state.best_x, state.best_score = points[scores.argmin()].copy(), scores.min()
                lows.append(state.best_score)
                try:
                    points = steps.send(scores)
                except StopIteration:
                    break
        return state.best_x, np.array(lows)

    return run


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_second_differences_solve_a_quadratic_in_a_few_batches(descend, scale):
    assert descend(lambda x: scale * ellipsoid(x), 32, rounds=8)[1][-1] < 1e-8 * scale


def test_more_workers_need_fewer_batches(descend):
    few, many = (np.sum(descend(rosen, workers, 200)[1] > 1e-8) for workers in (2, 32))
    assert many < 0.7 * few < 100


def test_wide_differences_see_past_ripples(descend, monkeypatch):
    def solved():  # one descent turns on its rounding errors, so this counts many
        centres = np.random.default_rng(1).uniform(-3, 3, (40, DIM))
        return sum(descend(partial(rippled, centre=c), 32, 50)[1][-1] < 1e-6 for c in centres)

    wide = solved()
    monkeypatch.setattr("fastevo.solvers.parallel_newton.MOST_WIDE_PERIOD", 0)
    assert wide >= solved() + 4


@pytest.mark.parametrize("workers", [2, 32])
def test_it_follows_bounds(descend, workers):
    centre = np.array([7, -9, 1, 2, 5, 0.0])
    x, _ = descend(lambda x: float(np.arange(1, 7) @ (x - centre) ** 2), workers)
    np.testing.assert_allclose(x, centre.clip(-5, 5), atol=1e-4)
    np.testing.assert_allclose(
        descend(lambda x: float(x @ CENTRE), workers)[0], -5 * np.sign(CENTRE)
    )


@pytest.mark.parametrize("fun", [lambda x: 1.0, lambda x: np.inf if x[0] < 2.9 else x @ x])
def test_it_soon_ends_on_a_plateau_or_at_a_wall(descend, fun):
    assert len(descend(fun, 32, rounds=100)[1]) < 60
