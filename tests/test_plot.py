import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import fastevo
from fastevo import plot
from fastevo.problems import get

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def solve(fun, bounds=None, method="ircga", **keywords):
    return fastevo.minimize(fun, bounds, method, **{"rng": 1, "max_evals": 3000} | keywords)


def bowl(x):
    return (x[0] - 1) ** 2 + 10 * (x[1] + 2) ** 2


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marks(ax):
    return {each.get_label(): each.get_offsets() for each in ax.collections}


def test_convergence_compares_runs_on_one_axes():
    first, second = (solve(get("sphere", 3), method=name) for name in ("ircga", "immune"))
    ax = plot.convergence(first)
    assert plot.convergence(second, ax, color="red") is ax
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), first.history["nfev"])
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), second.history["fun"])
    assert (legend(ax), ax.get_yscale()) == (["ircga", "immune"], "log")
    assert ax.lines[1].get_color() == "red"


def test_convergence_of_negative_values_is_linear_until_the_optimum_is_given():
    problem = get("shubert")
    result = solve(problem, method="auto")
    assert plot.convergence(result).get_yscale() == "linear"
    ax = plot.convergence(result, optimum=problem.optimum)
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_ydata()[-1] == abs(result.fun - problem.optimum)


def test_convergence_leaves_out_what_is_infeasible():
    result = solve(get("g07"), max_evals=10_000)
    drawn = ~np.isnan(plot.convergence(result).lines[0].get_ydata())
    np.testing.assert_array_equal(drawn, result.history["maxcv"] == 0)
    assert drawn[-1] and not drawn[0]


def test_diversity():
    result = solve(get("sphere", 3))
    line = plot.diversity(result).lines[0]
    np.testing.assert_array_equal(line.get_ydata(), result.history["diversity"])


@pytest.mark.parametrize("method", ["mgep-fc", "niche-ga", "immune"])
def test_rates(method):
    result = solve(get("sphere", 3), method=method)
    ax = plot.rates(result)
    line = ax.lines[legend(ax).index("mutation")]
    np.testing.assert_array_equal(line.get_ydata(), result.history["mutation_rate"])


@pytest.mark.parametrize(("value", "max_evals"), [(np.nan, 500), (0.0, 500), (1e300, 1)])
def test_a_run_with_nothing_to_show_still_draws(value, max_evals):
    result = solve(lambda x: value, [(0, 1)] * 2, max_evals=max_evals)
    _, panels = pyplot.subplots(3)
    assert plot.convergence(result, panels[0]).lines
    assert plot.diversity(result, panels[1]).lines
    assert plot.landscape(
        lambda x: value, [(0, 1)] * 2, result, panels[2], resolution=5
    ).collections
    panels[0].figure.canvas.draw()


def test_a_map_has_the_first_variable_across():
    result = solve(bowl, [(-4, 4), (-3, 0)])
    ax = plot.landscape(bowl, [(-4, 4), (-3, 0)], result, resolution=50)
    lowest = ax.collections[0].get_paths()[0]
    assert lowest.contains_point((1, -2)) and not lowest.contains_point((-2, -1))
    assert (ax.get_xlim(), ax.get_ylim()) == ((-4, 4), (-3, 0))
    np.testing.assert_array_equal(marks(ax)["population"], result.population)
    np.testing.assert_array_equal(marks(ax)["best"], [result.x])


def test_a_map_marks_every_optimum():
    problem = get("four-peaks")
    optima = fastevo.find_optima(problem, rng=1)
    ax = plot.landscape(problem, result=optima, population=False, resolution=20)
    assert legend(ax) == ["4 optima"]
    np.testing.assert_array_equal(marks(ax)["4 optima"], optima.x)


def test_a_curve_is_a_slice_with_args_in_batches():
    def lifted(points, lift):
        return bowl(points.T) + lift

    bounds, keywords = [(3, 3), (-3, 0)], {"args": (5,), "batch": True}
    result = solve(lifted, bounds, **keywords)
    ax = plot.landscape(lifted, bounds, result, resolution=4, **keywords)
    assert ax.lines[0].get_xydata().tolist() == [[-3, 19], [-2, 9], [-1, 19], [0, 49]]
    assert ax.get_xlabel() == "x[1]"
    np.testing.assert_array_equal(marks(ax)["best"], [[result.x[1], result.fun]])


@pytest.mark.parametrize("second", [(-3, 3), (0, 0)])
def test_what_is_infeasible_is_hatched(second):
    ax = plot.landscape(bowl, [(-4, 4), second], constraints=lambda x: x[0] - 2, resolution=41)
    across = ax.collections[-1].get_paths()[0].vertices[:, 0]
    assert (across.min(), across.max()) == pytest.approx((2.15, 4), abs=0.06)


def test_an_exception_of_the_objective_propagates():
    with pytest.raises(ZeroDivisionError):
        plot.landscape(lambda x: 1 / 0, [(0, 1)])


def test_tree_draws_each_node_once_and_apart():
    def labels(node):
        own = node.label if node.children else f"{float(node.label):.5g}"
        return [own, *(label for child in node.children for label in labels(child))]

    result = solve(get("sphere", 2, shift=1), method="mgep-fc", polish=False)
    ax = plot.tree(result, variable=1)
    assert sorted(text.get_text() for text in ax.texts) == sorted(
        labels(result.details["trees"][1])
    )
    assert len(ax.lines) == len(ax.texts) - 1
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_errors_name_the_cure():
    result = solve(get("sphere", 3))
    for call, error, message in [
        (lambda: plot.tree(result), ValueError, "use mgep-fc"),
        (lambda: plot.rates(result), ValueError, "no adaptive rates"),
        (lambda: plot.convergence([1, 2]), TypeError, "result of a fastevo run"),
        (lambda: plot.landscape(get("sphere", 3)), ValueError, "low == high"),
        (lambda: plot.landscape(get("shubert"), result), TypeError, "result="),
        (lambda: plot.landscape(get("shubert"), result=result), ValueError, "has 3 variables"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert not pyplot.get_fignums()


def test_without_matplotlib(monkeypatch):
    result = solve(get("sphere", 3))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"fastevo\[plot\]"):
        plot.convergence(result)


def test_a_landscape_shows_names_log_scales_and_options():
    space = {"rate": fastevo.Real(1e-6, 1, log=True), "kind": fastevo.Choice(["tree", "forest"])}

    def loss(p):
        return (np.log10(p["rate"]) + 3) ** 2 + 4 * (p["kind"] == "tree")

    result = fastevo.minimize(loss, space, "ircga", max_evals=300, rng=1)
    ax = fastevo.plot.landscape(loss, space, result, resolution=30)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("rate", "kind", "log")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["tree", "forest"]
    np.testing.assert_allclose(ax.get_xlim(), [1e-6, 1])


def test_a_landscape_of_steps_is_drawn_in_their_units():
    ax = fastevo.plot.landscape(lambda x: x[0], [fastevo.Integer(10, 50, step=10)], resolution=20)
    assert ax.get_xlim() == (5, 55)
    assert set(ax.lines[0].get_ydata()) == {10, 20, 30, 40, 50}


def test_a_landscape_needs_finite_limits():
    with pytest.raises(ValueError, match="finite limits"):
        fastevo.plot.landscape(lambda x: x[0], [(0, None)])
