import itertools
import math

import numpy as np
import pytest

from fastevo._core.rng import SEED_WORDS
from fastevo.search.scheduler import Contender, Scheduler


class Endless(Contender):
    """Asks for so many random points at a time, for ever."""

    def __init__(self, name, share=1.0, size=5, quantum=10, at_once=1):
        super().__init__()
        self.name, self.share, self.size, self.at_once = name, share, size, at_once
        self.quantum = lambda: quantum
        self.asked, self.closed = [], 0

    def load(self):
        return self.spent / self.share

    def may_start(self):
        return len(self.turns) < self.at_once

    def start(self, task):
        try:
            while True:
                self.asked.append(task.sample(self.size))
                yield self.asked[-1]
        finally:
            self.closed += 1


@pytest.fixture
def schedule(make_task):
    def make(*contenders):
        scheduler = Scheduler(make_task(np.zeros(2), np.ones(2)), np.arange(SEED_WORDS, dtype="u8"))
        scheduler.add(*contenders)
        return scheduler

    return make


def serve(scheduler, batches):
    """The name of the contender of each batch."""
    names = []
    for _ in range(batches):
        turn, start, stop = scheduler.take(math.inf)
        names.append(turn.owner.name)
        scheduler.resume(turn, np.zeros(stop - start))
    return "".join(names)


def test_endless_searches_are_paused_and_get_their_shares(schedule):
    a, b = Endless("a", share=3), Endless("b")
    order = serve(schedule(a, b), 400)
    assert a.spent / b.spent == pytest.approx(3, rel=0.05)
    assert a.started == b.started == 1
    assert max(len(list(run)) for _, run in itertools.groupby(order)) <= 8


def test_a_turn_that_passes_its_review_keeps_the_floor(schedule):
    a, verdicts = Endless("a"), iter([True, True, False])
    a.review = lambda turn: next(verdicts)
    assert serve(schedule(a, Endless("b")), 8) == "aaaaaabb"


def test_a_contender_that_is_due_interrupts_before_its_count_is_passed(schedule):
    b = Endless("b", share=1e-9, quantum=5)
    b.due = lambda: math.inf if b.started else 17
    assert serve(schedule(Endless("a", quantum=math.inf), b), 6) == "aaabaa"


def test_a_search_draws_the_same_whatever_the_others_draw(schedule):
    first, second = Endless("b"), Endless("b")
    serve(schedule(Endless("a", size=1), first), 100)
    serve(schedule(Endless("a", size=7), second), 100)
    np.testing.assert_array_equal(first.asked[:5], second.asked[:5])


def test_others_are_served_while_a_turn_waits(schedule):
    scheduler = schedule(Endless("a", size=2), Endless("b", size=2, at_once=2))
    scheduler.state.workers = 8
    taken = list(iter(lambda: scheduler.take(1), None))
    assert sorted(turn.owner.name for turn, *_ in taken) == list("aabbbb")
    assert len({turn for turn, *_ in taken}) == 3
    scheduler.resume(taken[0][0], np.zeros(2))
    assert scheduler.take(1)[0] is taken[0][0]


def test_closing_ends_paused_searches(schedule):
    a, b = Endless("a"), Endless("b")
    serve(scheduler := schedule(a, b), 10)
    scheduler.close()
    assert a.closed == b.closed == 1
