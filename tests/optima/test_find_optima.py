import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import fastevo
from fastevo.algorithms.registry import METHODS

HIMMELBLAU = [
    (3, 2),
    (-2.805118086952745, 3.131312518250573),
    (-3.779310253377747, -3.283185991286169),
    (3.584428340330492, -1.848126526964404),
]
DIAGONALS = list(itertools.product([-(0.5**0.5), 0.5**0.5], repeat=2))
NICHING = ["auto", "niche-ga", "immune"]


def himmelblau(p):
    x, y = p.T
    return (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2


def camel(p):
    x, y = p.T
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def square(p):
    return (p**2).sum(axis=-1)


def clover(p):
    return -square(p[:, :1] * p[:, 1:])


def find(fun, edge=6, method="auto", dim=2, **options):
    options = {"rng": 1, "batch": True} | options
    return fastevo.find_optima(fun, [(-edge, edge)] * dim, method, **options)


def assert_are(points, expected, within=1e-6):
    """Each expected point is there once, and nothing else is."""
    close = np.abs(points[:, None] - np.array(expected)).max(axis=2) <= within
    assert (close.sum(axis=0) == 1).all() and (close.sum(axis=1) == 1).all(), points


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_refined_optima_best_first(method):
    optima = find(himmelblau, method=method)
    assert_are(optima.x, HIMMELBLAU, 1e-8)
    np.testing.assert_array_equal(optima.fun, np.sort(himmelblau(optima.x)))
    assert optima.success and optima.nfev == 20_000


@pytest.mark.parametrize(
    ("method", "budget"), [("auto", 10_000), ("niche-ga", 200_000), ("immune", 200_000)]
)
def test_shubert(method, budget):
    problem = fastevo.problems.get("shubert")
    optima = fastevo.find_optima(problem, method=method, max_evals=budget, rng=1)
    assert len(np.unique(optima.x.round(2), axis=0)) == len(optima.x) == 18
    np.testing.assert_allclose(optima.fun, problem.optimum, rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", NICHING)
def test_four_peaks(method):
    problem = fastevo.problems.get("four-peaks")
    peaks = list(itertools.product([-0.6409665, 0.6409665], repeat=2))
    assert_are(fastevo.find_optima(problem, method=method, rng=1).x, peaks)
    every = fastevo.find_optima(problem, method=method, local=True, rng=1)
    assert_are(every.x[:4], peaks)
    assert np.count_nonzero(np.abs(every.fun + 2.077) < 1e-3) == 4


def test_basins_of_very_different_sizes():
    optima = fastevo.find_optima(
        lambda p: np.sin(10 * np.log(p)).mean(axis=1),
        [(0.25, 10)] * 3, maximize=True, batch=True, max_evals=60_000, rng=1,
    )  # fmt: skip
    peaks = np.exp((np.pi / 2 + 2 * np.pi * np.arange(-2, 4)) / 10)
    assert_are(optima.x, list(itertools.product(peaks, repeat=3)))
    assert (np.diff(optima.fun) <= 0).all()


def test_every_local_minimum_of_rastrigin():
    optima = fastevo.find_optima(fastevo.problems.get("rastrigin", dim=2), local=True, rng=1)
    assert_are(optima.x, list(itertools.product(range(-5, 6), repeat=2)), 0.03)


def test_flat_tails_are_no_local_minima():
    optima = find(
        lambda p: -np.exp(-4 * square(p - 3)) - np.exp(-4 * square(p + 3)) / 2, 20, local=True
    )
    assert_are(optima.x, [(3, 3), (-3, -3)])


@pytest.mark.parametrize(("tol", "count"), [(None, 2), (1, 4), (10, 6)])
def test_tol(tol, count):
    assert len(find(camel, 3, tol=tol).x) == count


def test_a_slightly_worse_optimum_is_not_global():
    assert len(find(lambda p: himmelblau(p) + 1e-5 * p[:, 0]).x) == 1


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e9), (1e-3, -1e3)])
def test_scale_and_offset_change_nothing(scale, offset):
    assert_are(find(lambda p: scale * himmelblau(p) + offset).x, HIMMELBLAU, 1e-3)


def test_ranges_far_apart_and_far_from_zero():
    bounds = [(1e6 - 6, 1e6 + 6), (-6e-6, 6e-6)]
    optima = fastevo.find_optima(lambda x: himmelblau((x - [1e6, 0]) * [1, 1e6]), bounds, rng=1)
    assert_are((optima.x - [1e6, 0]) * [1, 1e6], HIMMELBLAU)


def test_a_box_far_wider_than_the_optima():
    assert_are(find(camel, 100).x, [(0.089842, -0.712656), (-0.089842, 0.712656)], 1e-5)


def test_twins():
    optima = find(lambda p: square(p - 0.3) * square(p - 0.31), 2)
    assert_are(optima.x, [(0.3, 0.3), (0.31, 0.31)])


def test_many_variables():
    optima = find(
        lambda p: square(p[:, :3] ** 2 - 1) + square(p[:, 3:] - 0.3), 2, dim=30, max_evals=60_000
    )
    assert_are(optima.x, [signs + (0.3,) * 27 for signs in itertools.product([-1, 1], repeat=3)])


@pytest.mark.parametrize(
    ("shape", "within"),
    [
        (np.sqrt, 1e-8),
        (lambda f: f**0.25, 1e-8),
        (lambda f: f**4, 1e-2),
        (lambda f: (f + 1).astype(np.float32), 1e-3),
        (lambda f: np.maximum(f, 5), 0.7),
        (np.floor, 0.3),
    ],
    ids=["kink", "cusp", "flat", "single precision", "plateaus", "stairs"],
)
def test_minima_that_are_not_smooth(shape, within):
    assert_are(find(lambda p: shape(himmelblau(p))).x, HIMMELBLAU, within)


def test_noise():
    rng = np.random.default_rng(0)
    optima = find(lambda p: himmelblau(p) + rng.normal(0, 1e-3, len(p)))
    assert_are(optima.x, HIMMELBLAU, 0.05)


def test_a_rugged_funnel():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

    def fun(p):
        z = (np.column_stack([np.abs(p[:, 0]), p[:, 1:]]) - 2) @ turn
        return square(z) + 20 * square(np.sin(np.pi * z))

    assert_are(find(fun, 5, dim=4, max_evals=80_000).x, [(2, 2, 2, 2), (-2, 2, 2, 2)])


@pytest.mark.parametrize("method", NICHING)
@pytest.mark.parametrize(
    "fun",
    [
        lambda p: (square(p) - 1) ** 2,
        lambda p: np.abs(square(p) - 1),
        lambda p: np.maximum(np.abs(square(p) - 1), 0.2),
        lambda p: (p[:, 0] - p[:, 1]) ** 2,
        lambda p: 0 * p[:, 0],
    ],
    ids=["ring", "creased ring", "annulus", "line", "constant"],
)
def test_a_continuum_gives_few_points(fun, method):
    optima = find(fun, 2, method, max_evals=10_000)
    assert 1 <= len(optima.x) <= 10
    assert np.ptp(optima.fun) < 1e-7


def test_a_point_inside_a_ring_is_an_optimum_of_its_own():
    radii = square(find(lambda p: square(p) * (square(p) - 1) ** 2, 2).x).round(6)
    assert set(radii) == {0, 1} and len(radii) <= 4


def test_optima_on_bounds_are_exact():
    assert_are(
        find(lambda p: -square(p), 1, dim=4).x, list(itertools.product([-1, 1], repeat=4)), 0
    )


@pytest.mark.parametrize(
    ("constraints", "polish", "budget"),
    [
        (lambda p: square(p) - 1, True, 2500),
        (lambda p: square(p) - 1, False, 12_000),
        (lambda p: 1.0 * (square(p) > 1), True, 30_000),
        (NonlinearConstraint(square, 1, 1), True, 2000),
    ],
    ids=["inequality", "without SQP", "yes or no", "equality"],
)
def test_optima_on_a_constraint(constraints, polish, budget):
    optima = find(clover, 2, constraints=constraints, polish=polish, max_evals=budget, rng=3)
    assert_are(optima.x, DIAGONALS, 1e-3)
    assert (square(optima.x) <= 1 + 1e-6).all()


def test_local_optima_round_a_hole():
    optima = find(
        lambda p: square(p * [1, 2] - [0.2, 0]), 2,
        constraints=lambda p: 1 - square(p), local=True, max_evals=2000,
    )  # fmt: skip
    assert_are(optima.x, [(1, 0), (-1, 0)], 1e-5)


def test_a_ring_on_a_constraint():
    optima = find(square, 2, constraints=lambda p: 1 - square(p), max_evals=2500)
    assert 1 <= len(optima.x) <= 10


def test_failed_regions():
    optima = find(lambda p: np.where(p[:, 0] < 0, np.nan, himmelblau(p)))
    assert_are(optima.x, [HIMMELBLAU[0], HIMMELBLAU[3]])


@pytest.mark.parametrize("method", NICHING)
def test_nothing_finite_or_feasible(method):
    for optima in (
        find(lambda p: np.nan * p[:, 0], method=method, max_evals=2000),
        find(square, method=method, constraints=lambda p: square(p) + 1, max_evals=500),
    ):
        assert optima.x.shape == (0, 2) and not optima.success


def test_integers():
    circle = [p for p in itertools.product(range(-5, 6), repeat=2) if square(np.array(p)) == 25]
    assert_are(find(lambda p: (square(p) - 25) ** 2, 9, integrality=True).x, circle, 0)


def test_bits():
    optima = fastevo.find_optima(
        lambda x: (x.sum() - 1) ** 2, [(0, 1)] * 4, integrality=True, max_evals=2000, rng=1
    )
    assert_are(optima.x, np.eye(4), 0)


def test_mixed_and_fixed_variables():
    optima = fastevo.find_optima(
        lambda p: square(p**2 - [9, 1, 2]), [(-9, 9), (1, 1), (-9, 9)],
        integrality=[True, False, False], batch=True, rng=1,
    )  # fmt: skip
    assert_are(optima.x, list(itertools.product([-3, 3], [1], [-(2**0.5), 2**0.5])))


@pytest.mark.parametrize("method", NICHING)
def test_x0_shows_the_way_to_a_needle(method):
    def fun(p):
        return np.minimum(square(p), 1e12 * square(p - 1.2345))

    optima = find(fun, 2, method, x0=[1.2345, 1.2345001], max_evals=5000)
    assert_are(optima.x, [(0, 0), (1.2345, 1.2345)], 1e-8)


@pytest.mark.parametrize("method", NICHING)
@pytest.mark.parametrize("budget", [1, 2, 9, 40, 133, 700])
def test_any_budget_is_kept_and_gives_evaluated_points(method, budget):
    seen = {}

    def fun(x):
        seen[len(seen), x.tobytes()] = value = himmelblau(x)
        return value

    optima = find(fun, method=method, batch=False, max_evals=budget)
    assert optima.nfev == len(seen) == budget
    assert optima.fun[0] == min(seen.values())
    pairs = {(x, value) for (_, x), value in seen.items()}
    assert all((x.tobytes(), f) in pairs for x, f in zip(optima.x, optima.fun, strict=True))


def test_a_small_budget_is_enough_for_an_easy_function():
    assert_are(find(himmelblau, max_evals=600).x, HIMMELBLAU)


@pytest.mark.parametrize("method", ["auto", "niche-ga", fastevo.ImmuneMemetic.paper()])
def test_a_generation_limit_leaves_the_optima_refined(method):
    optima = find(himmelblau, method=method, max_generations=8)
    assert optima.nit == 8
    assert optima.fun.max() < 1e-15


def test_target_and_callback():
    assert find(himmelblau, target=1e-3).fun[0] <= 1e-3
    optima = find(himmelblau, callback=lambda so_far: len(so_far.x) == 4)
    assert_are(optima.x, HIMMELBLAU)
    assert optima.nfev < 10_000


def test_workers_and_checkpoints_change_nothing(tmp_path):
    plain = find(himmelblau, max_evals=1500, batch=False)
    with ThreadPoolExecutor(2) as pool:
        shared = find(himmelblau, max_evals=1500, workers=pool)

    def interrupted(p):
        if next(calls) == 20:
            raise KeyboardInterrupt
        return himmelblau(p)

    calls, path = itertools.count(), tmp_path / "run.db"
    with pytest.raises(KeyboardInterrupt):
        find(interrupted, max_evals=1500, checkpoint=path)
    resumed = find(interrupted, max_evals=1500, checkpoint=path)
    np.testing.assert_array_equal(shared.x, plain.x)
    np.testing.assert_array_equal(resumed.x, plain.x)


@pytest.mark.parametrize("method", ["auto", "niche-ga"])
def test_several_moves_at_once_find_every_optimum(method, simulated_workers):
    problem, cluster = fastevo.problems.get("shubert"), simulated_workers(64)
    budget = 12_000 if method == "auto" else 25_000
    options = {"asynchronous": True, "max_evals": budget, "rng": 1}
    optima = fastevo.find_optima(problem, method=method, **options)
    assert (len(optima.x), optima.nfev) == (18, budget)
    assert cluster.utilisation > 0.95


def test_an_open_side_is_refused():
    with pytest.raises(ValueError, match="find_optima needs finite limits"):
        fastevo.find_optima(pytest.fail, [(0, None)], x0=[1])
