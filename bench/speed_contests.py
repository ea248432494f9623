"""What `speed.py` times. A contender is a function that does some work and returns how much."""

import contextlib
import operator
import random
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from importlib import metadata
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, differential_evolution
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

import fastevo
from fastevo._core import niches
from fastevo.algorithms.registry import METHODS, settings_class
from fastevo.problems import get

DIMS = 10, 30, 100
POPULATION = 100
EVALUATIONS = 200_000

Contender = Callable[[], float]


class Contest(NamedTuple):
    """Each of `ours` against each of `peers` or, with `fastest_peer`, against the best of them."""

    work: str
    ours: dict[str, Contender]
    peers: dict[str, Contender]
    fastest_peer: bool = False


def numpy_rastrigin(x):
    return (x * x - 10 * np.cos(2 * np.pi * x)).sum(axis=1) + 10 * x.shape[1]


def numpy_ackley(x):
    waves = np.cos(2 * np.pi * x).mean(axis=1)
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x * x).mean(axis=1))) - np.exp(waves)


def numpy_griewank(x):
    waves = np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1)))
    return 1 + (x * x).sum(axis=1) / 4000 - waves.prod(axis=1)


def numpy_schwefel(x):
    return 418.9828872724337 * x.shape[1] - (x * np.sin(np.sqrt(abs(x)))).sum(axis=1)


def run(method, fun, bounds=None, evaluations=EVALUATIONS, **keywords):
    settings = method if method == "auto" else settings_class(method)(population=POPULATION)
    keywords |= {"max_evals": evaluations, "rng": 1, "polish": False, "progress": False}
    result = fastevo.minimize(fun, bounds, settings, **keywords)
    if result.nfev < evaluations:
        raise RuntimeError(f"the run ended early, so its rate means nothing:\n{result}")
    return result.nfev


def run_campaign(workers, **sizes):
    """Four runs a seed: two quick methods on two problems."""
    grid = ["ircga", "adaptive-ep"], ["rastrigin", "griewank"]
    return fastevo.benchmark.run(*grid, workers=workers, progress=False, **sizes)


def run_pygmo(algorithm, problem, evaluations=EVALUATIONS):
    import pygmo

    solver = getattr(pygmo, algorithm)(gen=evaluations // POPULATION - 1, ftol=0, xtol=0, seed=1)
    population = pygmo.population(problem, POPULATION, seed=1)
    return pygmo.algorithm(solver).evolve(population).problem.get_fevals()


def run_fcmaes(fun, bounds):
    from fcmaes.decpp import DE_C

    solver = DE_C(len(bounds), Bounds(*bounds.T), POPULATION, rg=np.random.default_rng(1))
    for _ in range(EVALUATIONS // POPULATION):
        solver.tell(fun(solver.ask()))
    return EVALUATIONS


def run_scipy(problem, generations=50):
    """In its fastest form: a generation a call, on our own compiled objective."""
    start = np.random.default_rng(1).uniform(*problem.bounds.T, (POPULATION, problem.dim))
    found = differential_evolution(
        lambda x: problem(x.T),
        problem.bounds,
        init=start,
        maxiter=generations,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return (found.nit + 1) * POPULATION


def repeated(amount, function, *args) -> Contender:
    def contender():
        function(*args)
        return amount

    return contender


@cache
def rosenbrock():
    """The loop of pygmo's own, for Numba."""
    import numba

    @numba.njit
    def fun(x):
        total = 0.0
        for i in range(len(x) - 1):
            total += 100 * (x[i] * x[i] - x[i + 1]) ** 2 + (x[i] - 1) ** 2
        return total

    return fun


def same() -> Iterator[Contest]:
    """Whole runs on a scalar Rosenbrock function on both sides, in evaluations a second"""
    import pygmo

    for dim in DIMS:
        ours = {name: partial(run, name, rosenbrock(), [(-5, 10)] * dim) for name in METHODS}
        peers = {"pygmo sade": partial(run_pygmo, "sade", pygmo.rosenbrock(dim))}
        yield Contest(f"{dim} variables", ours, peers)


def methods() -> Iterator[Contest]:
    """Whole runs on Rastrigin, population 100, in evaluations a second"""
    import pygmo

    for dim in DIMS:
        ours = {name: partial(run, name, get("rastrigin", dim)) for name in METHODS}
        peers = {"pygmo sade": partial(run_pygmo, "sade", pygmo.rastrigin(dim))}
        yield Contest(f"{dim} variables", ours, peers)


def auto() -> Iterator[Contest]:
    """Whole runs of the default method on Rastrigin, in evaluations a second"""
    import pygmo

    for dim in DIMS:
        problem = get("rastrigin", dim)
        peers = {
            "pygmo cmaes": partial(run_pygmo, "cmaes", pygmo.rastrigin(dim), 200_000 // dim),
            "SciPy DE": partial(run_scipy, problem),
        }
        yield Contest(f"{dim} variables", {"auto": partial(run, "auto", problem)}, peers)


class FirstVariable:
    """`lambda x: x[0]`, as pygmo takes it."""

    def fitness(self, x):
        return [x[0]]

    def get_bounds(self):
        return [-5] * 10, [5] * 10


def objectives() -> Iterator[Contest]:
    """Whole runs on a user's own objective, population 100, in evaluations a second"""
    import numba

    @numba.njit
    def sphere(x):
        total = 0.0
        for value in x:
            total += value * value
        return total

    yield Contest(
        "`lambda x: x[0]`, 10 variables",
        {"ircga": partial(run, "ircga", lambda x: x[0], [(-5, 5)] * 10)},
        {"pygmo sade": partial(run_pygmo, "sade", FirstVariable())},
    )
    for dim in DIMS:
        bounds = get("rastrigin", dim).bounds
        yield Contest(
            f"NumPy batch Rastrigin, {dim} variables",
            {"ircga": partial(run, "ircga", numpy_rastrigin, bounds, batch=True)},
            {"fcmaes DE_C": partial(run_fcmaes, numpy_rastrigin, bounds)},
        )
    for dim in DIMS:
        problem = get("sphere", dim)
        yield Contest(
            f"`numba.njit` sphere, {dim} variables",
            {"ircga": partial(run, "ircga", sphere, problem.bounds)},
            {"the catalogue's sphere": partial(run, "ircga", problem)},
        )


def import_geppy():
    """geppy asks `pkg_resources`, which setuptools no longer has, for nothing but its version."""
    stand_in = SimpleNamespace(
        get_distribution=metadata.distribution, DistributionNotFound=metadata.PackageNotFoundError
    )
    sys.modules.setdefault("pkg_resources", stand_in)
    with contextlib.redirect_stdout(None):  # it lists the optional packages that it misses
        import geppy

    return geppy


def gep() -> Iterator[Contest]:
    """Decoding and evaluating random GEP chromosomes, in chromosomes a second"""
    geppy = import_geppy()
    count, genes, head, constants = 500, 3, 6, 10
    rng = np.random.default_rng(1)
    layout = fastevo.gep.Layout(genes=genes, head=head, constants=constants)
    population, pool = layout.random(count, rng), rng.uniform(-1, 1, constants)

    def ours():  # with the checks of its input, and a homeotic gene that geppy does not have
        return len(layout.evaluate(population, pool))

    def divide(a, b):
        return a / b if b else a

    symbols = geppy.PrimitiveSet("symbols", input_names=["x"])
    for function in operator.add, operator.sub, operator.mul, divide:
        symbols.add_function(function, 2)
    symbols.add_rnc_terminal()
    random.seed(1)
    gene = partial(geppy.GeneDc, symbols, head, partial(random.uniform, -1, 1), constants)
    chromosomes = [geppy.Chromosome(gene, genes, lambda *parts: sum(parts)) for _ in range(count)]

    def peer():
        return len([geppy.compile_(each, symbols)(0.5) for each in chromosomes])

    yield Contest(f"{genes} genes, head {head}", {"fastevo": ours}, {"geppy": peer})


def niche() -> Iterator[Contest]:
    """Niche penalisation, in points a second. The peers only find the distances or the pairs"""
    rng = np.random.default_rng(1)

    def pairs(points, radius):
        return cKDTree(points).query_pairs(radius, output_type="ndarray")

    for count in 400, 4000:
        scores, out = rng.random(count), np.empty(count)
        share = 2 / count  # of all pairs: a radius that holds two neighbours on average
        for dim in 2, 10:
            points = rng.random((count, dim))
            radius = np.quantile(pdist(points), share)
            yield Contest(
                f"{count:,} points, Euclidean in {dim} dimensions",
                {
                    "fastevo": repeated(
                        count, niches.penalise_euclidean, points, scores, radius, out
                    )
                },
                {
                    "pdist": repeated(count, pdist, points),
                    "cKDTree": repeated(count, pairs, points, radius),
                },
                fastest_peer=True,
            )
        words = rng.integers(2**40, size=(count, 1), dtype=np.uint64)
        bits = (words >> np.arange(40, dtype=np.uint64) & 1).astype(bool)
        radius = 40 * np.quantile(pdist(bits, "hamming"), share) + 0.5
        yield Contest(
            f"{count:,} points, Hamming on 40 bits",
            {"fastevo": repeated(count, niches.penalise_hamming, words, scores, radius, out)},
            {"pdist": repeated(count, pdist, bits, "hamming")},
        )


def catalogue() -> Iterator[Contest]:
    """A batch of 1,000 points of 30 variables, in points a second"""
    for name, formula in {
        "rastrigin": numpy_rastrigin,
        "ackley": numpy_ackley,
        "griewank": numpy_griewank,
        "schwefel": numpy_schwefel,
    }.items():
        problem = get(name, 30)
        points = np.random.default_rng(1).uniform(*problem.bounds.T, (1000, 30))
        np.testing.assert_allclose(problem(points), formula(points), rtol=1e-13)
        ours, peer = (repeated(len(points), each, points) for each in (problem, formula))
        yield Contest(name, {"fastevo": ours}, {"NumPy": peer})


def cores() -> Iterator[Contest]:
    """Two workers against one, their start included, in evaluations a second"""
    import numba

    @numba.njit("float64(float64[::1])", nogil=True)
    def costly(x):
        total = 0.0
        for k in range(1, 10_000):
            total += np.cos(k * x[k % len(x)]) / k
        return total

    def slow(x):  # local, so that a worker need not import this module and its peers
        end = time.thread_time() + 0.01
        while time.thread_time() < end:
            pass
        return x @ x

    def hundred_runs(workers):
        table = run_campaign(workers, dims=30, seeds=25, max_evals=100_000)
        return sum(row.evaluations for row in table)

    for work, contender in {
        "a benchmark campaign of 100 runs": hundred_runs,
        "a costly Numba objective": partial(run, "ircga", costly, [(-5, 5)] * 10, 10_000),
        "a Python objective of 10 ms": partial(run, "ircga", slow, [(-5, 5)] * 10, 1200),
    }.items():
        ours, peer = (partial(contender, workers=count) for count in (2, 1))
        yield Contest(work, {"2 workers": ours}, {"1 worker": peer})

    def bare_threads():
        halves = np.random.default_rng(1).uniform(-5, 5, (2, 5000, 10))
        with ThreadPoolExecutor(2) as pool:
            return sum(pool.map(lambda points: len([costly(x) for x in points]), halves))

    ours = partial(run, "ircga", costly, [(-5, 5)] * 10, 10_000, workers=2)
    yield Contest("that Numba objective", {"2 workers": ours}, {"2 bare threads": bare_threads})


GROUPS = {
    each.__name__: each for each in (same, methods, auto, objectives, gep, niche, catalogue, cores)
}
