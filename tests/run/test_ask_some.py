"""`ask(n)` and `tell(values, x=points)`."""

import pickle

import numpy as np
import pytest

import fastevo
from fastevo import Choice, Integer, Optimizer, Real

BOX, CENTRE = [(-4, 5)] * 3, np.array([1.2, -2.7, 0.6])


def bowl(points):
    return np.sum((points - CENTRE) ** 2, axis=-1)


def test_any_count_gives_new_points(method):
    optimizer = Optimizer(BOX, method, rng=1)
    batches = [optimizer.ask(n) for n in (1, 0, 7, 500, 3)]
    assert [batch.shape for batch in batches] == [(n, 3) for n in (1, 0, 7, 500, 3)]
    assert len(np.unique(np.vstack(batches), axis=0)) == 511


@pytest.mark.parametrize("lost", [0, 0.05])
def test_points_come_back_in_any_order_or_never(method, lost):
    optimizer, rng = Optimizer(BOX, method, max_evals=1500, rng=1), np.random.default_rng(0)
    out = np.empty((0, 3))
    while not optimizer.done:
        out = rng.permutation(np.vstack([out, optimizer.ask(12 - len(out))]))
        back, out = np.split(out, [rng.integers(1, 9)])
        back = back[rng.random(len(back)) >= lost]
        optimizer.tell(bowl(back), x=back)
    result = optimizer.result
    assert result.stop == "max_evals" and result.fun == bowl(result.x) < 1e-3


def test_earlier_results_lead_the_search(method):
    def needle(points):
        return np.minimum(bowl(points), 0.01)

    earlier = CENTRE + np.random.default_rng(0).normal(0, 0.03, (80, 3))
    optimizer = Optimizer(BOX, method, max_evals=20_000, target=1e-5, polish=False, rng=1)
    optimizer.tell(needle(earlier), x=earlier)
    assert (optimizer.result.nfev, optimizer.result.fun) == (80, needle(earlier).min())
    assert not optimizer.done
    while not optimizer.done:
        optimizer.tell(needle(optimizer.ask(8)))
    assert optimizer.result.stop == "target"


def test_a_point_of_ones_own_in_the_middle_of_a_run():
    optimizer = Optimizer(BOX, "ircga", max_evals=500, rng=1)
    points = optimizer.ask()
    optimizer.tell([0.0], x=[CENTRE])
    np.testing.assert_array_equal(optimizer.ask(), points)
    optimizer.tell(bowl(points))
    assert optimizer.result.x.tolist() == CENTRE.tolist()
    assert optimizer.result.nfev == len(points) + 1


def test_named_variables_are_asked_and_told_as_dicts():
    space = {"rate": Real(1e-6, 1, log=True), "depth": Integer(1, 12), "kind": Choice(["a", None])}
    optimizer = Optimizer(space, max_evals=30, rng=1)
    points = optimizer.ask(5)
    assert [type(points[0][name]) for name in ("rate", "depth")] == [float, int]
    optimizer.tell([3, 1, 2], x=points[:1:-1])
    assert optimizer.result.params == points[3]
    assert optimizer._run.pending.count == 2


def test_a_copy_goes_on_alike_with_points_out(method):
    optimizer = Optimizer(BOX, method, max_evals=2000, rng=1)
    out = optimizer.ask(8)
    for _ in range(40):
        optimizer.tell(bowl(out[-3:]), x=out[-3:])
        out = np.vstack([optimizer.ask(3), out[:-3]])
    copy = pickle.loads(pickle.dumps(optimizer))
    for each in optimizer, copy:
        each.tell(bowl(out), x=out)
    np.testing.assert_array_equal(copy.ask(20), optimizer.ask(20))


def test_a_checkpoint_keeps_what_was_told(tmp_path):
    with Optimizer(BOX, max_evals=100, rng=1, checkpoint=tmp_path / "run") as first:
        points = first.ask(10)
        first.tell(bowl(points[6:]), x=points[6:])
        first.tell([0.0], x=[CENTRE])
    with Optimizer(BOX, max_evals=100, rng=1, checkpoint=tmp_path / "run") as second:
        assert (second.result.nfev, second.result.fun) == (5, 0)
        second.tell(bowl(points[:2]), x=points[:2])
    assert len(fastevo.read_checkpoint(tmp_path / "run").fun) == 7


@pytest.mark.parametrize("dim", [1, 3])
def test_other_libraries_order_gets_a_message(dim):
    optimizer = Optimizer([(-5, 5)] * dim, rng=1)
    points = optimizer.ask()
    with pytest.raises(TypeError, match="values come first"):
        optimizer.tell(points, points.sum(axis=1))
    optimizer.tell(points.sum(axis=1))
    assert optimizer.result.nfev == len(points)


@pytest.mark.parametrize("x", [[[9, 0, 0]], [[0, 0]], [[np.nan, 0, 0]], [[0, 0, 0]] * 2])
def test_bad_points_change_nothing(x):
    optimizer = Optimizer(BOX, rng=1)
    with pytest.raises(ValueError):
        optimizer.tell([1.0], x=x)
    assert optimizer.result.nfev == 0
