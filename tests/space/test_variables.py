import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import fastevo
from fastevo import Choice, Integer, Real
from fastevo.search.domain import LinearRows
from fastevo.space.box import Space

SPACE = {
    "rate": Real(1e-6, 1, log=True),
    "depth": Integer(1, 12),
    "kind": Choice(["tree", None, (1, 2)]),
    "gap": Real(0, 1, step=0.1),
    "size": Integer(8, 64, step=8),
    "plain": (-1, 1),
    "fixed": (2, 2),
}
BEST = {"rate": 1e-4, "depth": 7, "kind": None, "gap": 0.3, "size": 24, "plain": 0.5, "fixed": 2.0}


def loss(p):
    numbers = abs(p["depth"] - 7) + abs(p["gap"] - 0.3) + abs(p["size"] - 24) / 8
    return (np.log10(p["rate"]) + 4) ** 2 + (p["plain"] - 0.5) ** 2 + numbers + bool(p["kind"])


def test_named_variables_reach_every_function_as_python_values(method):
    seen = []
    limit = lambda p: p["depth"] - 6  # noqa: E731
    result = fastevo.minimize(
        lambda p: seen.append(p) or loss(p), SPACE, method, constraints=limit, max_evals=3000, rng=1
    )
    close = {name: pytest.approx(BEST[name], rel=1e-3) for name in ("rate", "plain")}
    assert result.params == BEST | close | {"depth": 6}
    assert result.x[1:5].tolist() == [6, 1, 0.3, 24]
    assert "'depth': 6" in repr(result)
    assert {(type(p["rate"]), type(p["depth"]), type(p["size"])) for p in seen} == {
        (float, int, int)
    }
    assert {p["gap"] for p in seen} <= {k / 10 for k in range(11)}
    assert {p["size"] for p in seen} <= set(range(8, 65, 8))
    assert all(1e-6 <= p["rate"] <= 1 for p in seen)


def test_a_batch_is_a_dict_of_columns():
    def columns(p):
        assert p["depth"].dtype == np.int64
        return [loss(dict(zip(p, row, strict=True))) for row in zip(*p.values(), strict=True)]

    options = {"method": "ircga", "max_evals": 300, "rng": 1}
    batched = fastevo.minimize(columns, SPACE, batch=True, **options)
    assert batched.params == fastevo.minimize(loss, SPACE, **options).params


def test_x0_is_evaluated_exactly_and_first(method):
    seen, x0 = [], [BEST | {"rate": 0.003}, BEST | {"rate": 0.07, "kind": (1, 2)}]
    fastevo.minimize(lambda p: seen.append(p) or 0, SPACE, method, x0=x0, max_evals=5)
    assert seen[:2] == x0


@pytest.mark.parametrize("kind", [Real, Integer])
def test_a_log_scale_gives_each_decade_its_share(kind):
    points = fastevo.Optimizer(
        [kind(10**4, 10**8, log=True)], fastevo.IRCGA(population=2000), rng=1
    ).ask()
    counts = np.histogram(points, np.logspace(4, 8, 5))[0]
    assert counts.sum() == len(points)
    assert counts.min() > 420
    assert (points == np.rint(points)).all() == (kind is Integer)


def test_the_limits_of_a_log_scale_are_reached_exactly():
    result = fastevo.minimize(
        lambda x: x[0] / x[1], [Real(0.003, 7.7, log=True)] * 2, max_evals=300
    )
    assert result.x.tolist() == [0.003, 7.7]


def test_a_choice_in_an_array_is_its_index(spy):
    fun = spy(lambda x: abs(x[0] - 2) + x[1] ** 2)
    result = fastevo.minimize(fun, [Choice("a b c".split()), (-1, 1)], max_evals=200, rng=1)  # noqa: SIM905
    assert (set(fun.points[:, 0]), result.x[0], result.params) == ({0, 1, 2}, 2, None)


@pytest.mark.parametrize("method", ["ircga", "adaptive-ep", "niche-ga", "immune", "mgep-fc"])
def test_an_option_far_from_the_good_ones_is_tried_as_often_as_one_beside_them(method, spy):
    fun = spy(lambda x: (x[0] != 10) + x[1] ** 2)
    for seed in range(5):
        box = [Choice(range(21)), (-1, 1)]
        fastevo.minimize(fun, box, method, max_evals=4000, polish=False, rng=seed)
    counts = np.bincount(fun.points[:, 0].astype(int))
    assert counts[[9, 11]].mean() < 2 * counts[[2, 3, 4, 16, 17, 18]].mean()


def test_maximize_and_find_optima_have_names():
    space = {"a": (-2, 2), "kind": Choice(["low", "high"])}
    hills = lambda p: (p["kind"] == "high") - (p["a"] ** 2 - 1) ** 2  # noqa: E731
    assert fastevo.maximize(hills, space, max_evals=300, rng=1).params["kind"] == "high"
    optima = fastevo.find_optima(hills, space, maximize=True, max_evals=2000, rng=1)
    found = sorted((round(p["a"], 3), p["kind"]) for p in optima.params)
    assert found == [(-1, "high"), (1, "high")]


def test_an_error_names_the_variables():
    with pytest.raises(ZeroDivisionError) as caught:
        fastevo.minimize(lambda p: 1 / 0, SPACE, x0=BEST)
    assert "'kind': None" in caught.value.__notes__[0]


def test_ask_and_tell_use_dicts():
    optimizer = fastevo.Optimizer(SPACE, max_evals=50, rng=1)
    points = optimizer.ask(3)
    assert list(points[0]) == list(SPACE)
    optimizer.tell([loss(p) for p in points[:2]], x=points[:2])
    optimizer.tell(loss(BEST), x=BEST)
    copy = pickle.loads(pickle.dumps(optimizer))
    assert (copy.result.params, copy.result.nfev) == (BEST, 3)
    assert copy.ask(2) == optimizer.ask(2)


def test_names_can_come_from_x0_alone():
    result = fastevo.minimize(lambda p: (p["b"] - p["a"]) ** 2, x0={"a": 1, "b": 1}, max_evals=20)
    assert result.params == {"a": 1.0, "b": 1.0}


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Real(0, 1, log=True), ValueError, "log range cannot include 0"),
        (lambda: Integer(-1, 5, log=True), ValueError, "log range cannot include 0"),
        (lambda: Real(2, 1), ValueError, "reversed"),
        (lambda: Real("0", 1), TypeError, "low of Real"),
        (lambda: Real(0, np.nan), ValueError, "high of Real"),
        (lambda: Real(1, 2, log=True, step=0.1), ValueError, "log and step"),
        (lambda: Real(None, 2, step=0.1), ValueError, "low limit"),
        (lambda: Real(0, 2, scale=0), ValueError, "scale"),
        (lambda: Integer(0.5, 2), ValueError, "whole"),
        (lambda: Choice([]), ValueError, "empty"),
        (lambda: Choice("tree"), TypeError, "list of options"),
        (lambda: Choice(["a", "b", "a"]), ValueError, "'a' repeated"),
        (lambda: Choice([np.ones(2), np.ones(2)]), ValueError, "repeated"),
    ],
)
def test_a_bad_variable_is_refused(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_options_that_only_look_alike_are_distinct():
    assert len(Choice([0, False, None, "0", [0], np.zeros(2)]).options) == 6


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bounds": {"a": (0, None)}}, r"bounds\['a'\].*x0"),
        ({"bounds": [Real()]}, r"bounds\[0\].*x0"),
        ({"bounds": {"a": (1, 0)}}, r"bounds\['a'\].*reversed"),
        ({"bounds": {"a": ["x", "y", "z"]}}, r"bounds\['a'\].*Choice"),
        ({"bounds": {}}, "bounds must be"),
        ({"bounds": {1: (0, 1)}}, "names in bounds"),
        ({"bounds": Real(0, 1)}, "bounds must be"),
        ({"bounds": [Real(0, 1)], "integrality": True}, "use Integer"),
        ({"bounds": [Real(None, 1, log=True)], "x0": [0]}, "no value of"),
        ({"bounds": [(0, None)], "x0": [np.inf]}, "outside"),
        ({"bounds": [(0, 1)], "x0": {"a": 1}}, "dicts only"),
        ({"x0": {"rate": 0.1}}, "missing 'depth'"),
        ({"x0": BEST | {"dept": 1}}, "unknown name 'dept'. Did you mean 'depth'"),
        ({"x0": BEST | {"kind": "bush"}}, r"x0\['kind'\] is 'bush'"),
        ({"x0": BEST | {"depth": 13}}, r"x0\['depth'\] is 13"),
        ({"x0": [BEST, BEST | {"gap": 0.25}]}, r"x0\[1\]\['gap'\]"),
        ({"x0": BEST | {"plain": "1"}}, r"x0\['plain'\] must be a number"),
    ],
)
def test_bad_input_is_refused_before_the_first_evaluation(keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        fastevo.minimize(pytest.fail, **{"bounds": SPACE} | keywords)


@pytest.mark.parametrize(
    ("bounds", "goal"), [((0, None), "infinity"), (Real(1e-3, None, log=True), "infinity")]
)
def test_a_run_that_heads_off_to_infinity_is_no_success(bounds, goal):
    result = fastevo.maximize(
        lambda p: np.log1p(p["a"]), {"a": bounds}, x0={"a": 1}, max_evals=3000, rng=1
    )
    assert not result.success
    assert goal in result.message


def test_linear_constraints_hold_in_the_methods_coordinates():
    space = Space([Real(1, 3, step=0.5), (4, 4), (0, 1), Real(1, 9, log=True)])
    given = LinearConstraint([[1, 2, 3, 0], [1, 0, 0, 1]], [0, 0], [9, 9])
    rows = space.linear(LinearRows(given.A, given.lb, given.ub, complete=True))
    inner = np.array([[3, 0.25, 1.0]])
    assert (len(rows.matrix), rows.complete) == (1, False)
    np.testing.assert_allclose(
        rows.high - inner @ rows.matrix[0], 9 - space.expand(inner) @ given.A[0]
    )
