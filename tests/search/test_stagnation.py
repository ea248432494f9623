import itertools
import math

import numpy as np
import pytest

from fastevo.search.stagnation import attempts
from fastevo.search.task import INFEASIBLE

PATIENCE = 5


@pytest.fixture
def task(make_task):
    return make_task(np.zeros(1), np.ones(1))


def lifetime(attempt, score):
    """The generation at which the attempt stalls, or `None` if it lasts for 100."""
    return next((g for g in range(1, 101) if attempt.stalled(score(g), PATIENCE)), None)


def second_attempt(task, record):
    series = attempts(task, True)
    next(series)
    task.state.best_score = record
    return next(series)


@pytest.mark.parametrize("value", [0.0, -3.0, 1e-300, 1e300, 2 * INFEASIBLE, math.inf])
def test_a_level_score_stalls(task, value):
    assert lifetime(next(attempts(task, True)), lambda g: value) <= 2 * PATIENCE


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-200, 0), (1e200, 0), (1, -1e9)])
def test_progress_goes_on_at_any_scale(task, scale, offset):
    assert lifetime(next(attempts(task, True)), lambda g: offset + scale / g) is None


def test_rounding_errors_are_no_progress(task):
    assert lifetime(next(attempts(task, True)), lambda g: 1 - g * 2e-16) == 2 * PATIENCE


def test_a_later_attempt_must_be_able_to_catch_up(task):
    assert lifetime(second_attempt(task, 0.0), lambda g: 1000 - 0.1 * g) == 2 * PATIENCE
    assert lifetime(second_attempt(task, 0.0), lambda g: 1000 - 5.0 * g) is None


def test_a_good_starting_point_does_not_cut_the_first_attempt_short(task):
    task.state.best_score = 0.0
    assert lifetime(next(attempts(task, True)), lambda g: 1000 - 0.1 * g) is None


def test_a_shrinking_violation_is_progress(task):
    assert lifetime(second_attempt(task, 0.0), lambda g: INFEASIBLE * (2 - 1e-6 * g)) is None


@pytest.mark.parametrize(("restarts", "stalls"), [(False, 0), (0, 0), (1, 1), (3, 3), (True, 6)])
def test_the_last_attempt_never_stalls(task, restarts, stalls):
    first = list(itertools.islice(attempts(task, restarts), 6))
    assert [attempt.index for attempt in first] == list(range(6))
    stalled = [lifetime(attempt, lambda g: 1.0) is not None for attempt in first]
    assert stalled == [True] * stalls + [False] * (6 - stalls)
