import math
import pickle

import numpy as np
import pytest

import fastevo
from fastevo import MGEPFC, problems
from fastevo.algorithms import mgep_fc
from fastevo.algorithms.mgep_fc.best_formula import Champion
from fastevo.algorithms.mgep_fc.evolution import evolve
from fastevo.algorithms.mgep_fc.frames import SEPARABLE, MovingFrame
from fastevo.search.stagnation import Attempt

SHIFT = np.array([1.234, -3.21, 0.777, 2.5001, -1.9])
BOX = [(-5, 5)] * 5
BOTH = pytest.mark.parametrize("make", [MGEPFC, MGEPFC.paper], ids=["defaults", "paper"])


def sphere(x):
    return ((x - SHIFT) ** 2).sum(axis=-1)


def run(settings, fun=sphere, bounds=BOX, **keywords):
    keywords = {"polish": False, "rng": 1, "batch": True} | keywords
    return fastevo.minimize(fun, bounds, settings, **keywords)


def written(node):
    parts = [written(child) for child in node.children]
    if len(parts) == 2:
        return f"({parts[0]} {node.label} {parts[1]})"
    return f"{node.label}({parts[0]})" if parts else f"({node.label})"


def assert_describes(result, point):
    details = result.details
    for formulas in details["expressions"], map(written, details["trees"]):
        values = [eval(formula, vars(math).copy()) for formula in formulas]
        np.testing.assert_allclose(values, point, rtol=1e-12, atol=1e-12)


@BOTH
@pytest.mark.parametrize("max_evals", [1, 7, 150, 1234, 20_000])
def test_formulas_give_the_best_point_wherever_the_run_ends(make, max_evals):
    result = run(make(functions=("sin", "cos", "sqrt", "exp", "abs", "log")), max_evals=max_evals)
    assert_describes(result, result.x)
    assert pickle.loads(pickle.dumps(result.details)) == result.details


@BOTH
def test_formulas_are_right_in_every_generation(make):
    result = run(make(), max_generations=60, callback=lambda r: assert_describes(r, r.x))
    assert result.details == run(make(), max_generations=60).details


@BOTH
@pytest.mark.parametrize("max_evals", [1, 2, 500])
def test_formulas_of_integers_fixed_variables_and_x0(make, max_evals):
    bounds = [(-5, 5), (2, 2), (-5, 5), (-3, 2), (0, 1e-9)]
    keywords = {"integrality": [1, 0, 0, 1, 0], "x0": [1, 2, 0.7, 2, 0], "max_evals": max_evals}
    result = run(make(), bounds=bounds, **keywords)
    assert_describes(result, result.x[[0, 2, 3, 4]])


@BOTH
@pytest.mark.parametrize("seed", range(4))
def test_of_equal_points_the_formulas_give_the_one_that_is_returned(make, seed):
    result = run(make(), lambda x: np.floor(sphere(x) / 4), max_evals=1500, rng=seed)
    assert_describes(result, result.x)


def test_formulas_leave_the_polish_out():
    result = run(MGEPFC(), max_evals=600, polish=True)
    point = np.array([eval(formula) for formula in result.details["expressions"]])
    assert result.fun < sphere(point) <= result.population_fun.min() * (1 + 1e-9)


def test_functions_appear_only_on_request():
    def labels(settings):
        seen = set()
        run(settings, max_generations=30, callback=lambda r: seen.update(r.details["expressions"]))
        return {name for name in ("sin", "cos", "exp") if any(name in text for text in seen)}

    assert labels(MGEPFC()) == set()
    assert labels(MGEPFC(functions="cos")) == {"cos"}


def test_functions_are_checked():
    assert MGEPFC(functions=["sqrt", "+", "sin", "sin"]).functions == ("sin", "sqrt")
    with pytest.raises(ValueError, match="Did you mean 'sqrt'"):
        MGEPFC(functions=["sqr"])
    with pytest.raises(TypeError, match="functions"):
        MGEPFC(functions=math.sin)


def test_history_has_the_controllers_input_and_outputs():
    history = run(MGEPFC.paper(), lambda x: 30 + sphere(x), max_generations=100).history
    low = history["d"] < 0.6
    assert low.any() and not low.all()
    assert set(history["crossover_rate"][low]) == {0.4}
    assert set(history["mutation_rate"][low]) == {0.1}
    assert len(set(history["mutation_rate"][~low])) > 5
    assert not history["pool_rate"][:51].any() and history["pool_rate"][51:].all()


def test_the_fixed_rate_form():
    history = run(MGEPFC.paper(fuzzy=False), max_generations=20).history
    rates = [set(history[f"{name}_rate"]) for name in ("crossover", "mutation", "pool")]
    assert rates == [{0.3}, {0.2}, {0.01}]


@pytest.mark.parametrize(("make", "moves"), [(MGEPFC, False), (MGEPFC.paper, True)])
def test_a_new_pool_moves_the_population_only_in_the_papers_frame(make, moves):
    bests = []

    def watch(result):
        np.testing.assert_array_equal(result.population_fun, sphere(result.population))
        bests.append(result.population_fun.min())

    run(make(restarts=False), max_generations=120, callback=watch)
    worse = np.diff(bests) > 0
    assert not worse[:60].any() and worse.any() == moves


@BOTH
def test_a_generation_evaluates_no_point_twice(make):
    def check(points):
        assert len(np.unique(points, axis=0)) == len(points)
        return sphere(points)

    assert run(make(), check, max_generations=30).nfev > 400


@pytest.mark.parametrize(
    ("name", "dim", "functions", "target"),
    [
        ("weighted-sphere", 30, (), 0),
        ("alpine", 50, ("sin", "abs"), 0),
        ("rosenbrock", 2, (), 0),
        ("sine-ramp", None, ("sin",), -2.850273),
    ],
)
def test_the_papers_results(name, dim, functions, target):
    problem, settings = problems.get(name, dim), MGEPFC.paper(functions=functions)
    assert run(settings, problem, None, target=target, max_generations=1000).success


def test_a_rotated_frame_follows_a_narrow_valley():
    rotation, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))

    def valley(x):
        return ((x - SHIFT) @ rotation) ** 2 @ np.logspace(0, 6, 5)

    assert run(MGEPFC(), valley, max_evals=15_000).fun < 1e-10
    assert run(MGEPFC(frame="aligned"), valley, max_evals=15_000).fun > 1e-3


def test_an_aligned_frame_jumps_between_basins():
    problem = problems.get("rastrigin", 10, shift=3)
    assert run(MGEPFC(frame="aligned"), problem, None, max_evals=60_000, target=1e-8).success


@pytest.mark.parametrize("frame", ["aligned", "rotated"])
def test_the_frame_is_blind_to_scale_and_position(frame):
    scale, centre = np.logspace(-9, 9, 5), np.array([0, 1e-3, -7, 1e7, 0])
    bounds = np.stack([centre - 5 * scale, centre + 5 * scale], axis=1)
    settings = MGEPFC(frame=frame)
    plain = run(settings, target=1e-10)
    moved = run(settings, lambda x: 1e9 * sphere((x - centre) / scale) - 5, bounds, target=-4.9)
    assert moved.success and moved.nfev == pytest.approx(plain.nfev, rel=0.35)


@pytest.mark.parametrize(("growth", "turns"), [(3.0, False), (1.0, True)])
def test_a_frame_turns_once_its_surveys_keep_failing(make_task, growth, turns):
    task = make_task(np.zeros(2), np.ones(2))
    frame = MovingFrame(task, 20, SEPARABLE, may_turn=True, patience=8)
    diagonal, placed = np.linspace([0.49, 0.49], [0.51, 0.51], 20), np.empty((2, 2))
    frame.centre[:], surveys = 0.5, 0
    for step in range(60):
        frame.follow(diagonal, -step * growth**step)
        surveys += frame.surveying
    frame.place(np.array([[0.0, 0.0], [0.1, 0.0]]), placed)
    assert (placed[0, 1] != placed[1, 1]) == turns
    assert surveys == 8 if turns else surveys > 20


@pytest.mark.parametrize(("index", "anneals"), [(0, False), (1, True)])
def test_later_attempts_close_in_even_where_selection_is_blind(make_task, index, anneals):
    task, rng = make_task(np.zeros(5), np.ones(5)), np.random.default_rng(0)
    settings, bests = MGEPFC(frame="rotated", population=100), []
    task.on_report = lambda points, scores, *rest: bests.append(scores.min())
    search = evolve(task, settings, Attempt(task, index, final=True), Champion(task))
    points = next(search)
    for _ in range(100):
        points = search.send(rng.random(len(points)))
    assert (np.exp(np.log(points.std(axis=0)).mean()) < 0.08) == anneals
    assert (np.diff(bests) > 0).any() == anneals


@pytest.mark.parametrize("frame", ["aligned", "rotated"])
def test_steps_do_not_end_at_a_share_of_the_box(make_task, frame):
    search = mgep_fc.search(
        make_task(np.full(2, -1e40), np.full(2, 3e40)), MGEPFC(frame=frame, restarts=False)
    )
    points, best = next(search), np.inf
    for _ in range(3000):
        values = ((points - SHIFT[:2]) ** 2).sum(axis=1)
        if (best := min(best, values.min())) < 1e-20:
            break
        points = search.send(values)
    assert best < 1e-20


@pytest.mark.parametrize("frame", ["aligned", "rotated"])
def test_a_frame_survives_long_after_convergence(frame):
    result = run(MGEPFC(frame=frame, restarts=False), max_evals=60_000)
    assert result.fun < 1e-25 and result.nfev == 60_000


@pytest.mark.parametrize("frame", ["none", "aligned", "rotated"])
def test_the_smallest_chromosome_still_spends_its_budget(frame):
    least = {"genes": 1, "head": 1, "homeotic_head": 1, "constants": 1, "population": 2}
    settings = MGEPFC(frame=frame, mutations=0.1, elite=0, tournament=1, **least)
    assert run(settings, max_evals=100).nfev == 100


def test_steps_shrink_with_many_variables():
    assert run(MGEPFC(), problems.get("sphere", 100, shift=3), None, max_evals=25_000).fun < 0.3


def test_the_first_steps_start_from_the_best_point_and_not_the_centre_of_the_box(spy):
    corner = np.full(5, 4.5)
    fun = spy(lambda x: ((x - corner) ** 2).sum(axis=1))
    run(MGEPFC(population=50), fun, x0=corner, max_generations=2)
    assert fun.calls[-1].mean() > 2
