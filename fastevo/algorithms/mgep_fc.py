"""MGEP-FC: multicellular gene expression programming under fuzzy control, by Deng et al."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from fastevo._checks import check_choice
from fastevo._core import gep_expression, gep_operators
from fastevo.algorithms.gep import control
from fastevo.algorithms.gep.champion import Champion
from fastevo.algorithms.gep.frames import Frame, MovingFrame
from fastevo.algorithms.gep.population import Population
from fastevo.algorithms.restarts import Attempt, attempts
from fastevo.algorithms.settings import PublishedSettings, choice, flag, real, setting, whole
from fastevo.algorithms.task import Search, Task

_MOST_TO_TURN = 50  # with more variables, a frame learns its rotation too slowly to repay it
_SURVEY_THINNING = 20  # a long jump seldom succeeds in more than one variable at a time


def _check_functions(name: str, value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Iterable):
        raise TypeError(f'{name} must be names such as ("sin", "sqrt"), not {value!r}')
    chosen = {check_choice(f"name in {name}", each, gep_expression.FUNCTIONS) for each in names}
    return tuple(each for each in gep_expression.FUNCTIONS[4:] if each in chosen)


@dataclass(frozen=True, kw_only=True)
class MGEPFC(PublishedSettings):
    """Gene expression programming in which each variable is the value of an expression tree.

        result = fastevo.minimize(fun, bounds, fastevo.MGEPFC(functions=("sin", "sqrt")))
        result.details["expressions"]  # a formula for each variable

    Attributes:
        functions: What trees may use beside `+ - * /`, of sin, cos, sqrt, exp, abs and log.
        genes: How many normal genes a chromosome has. Its homeotic genes combine their values.
        head: The length of a normal gene's head, and so the most functions that it can hold.
        homeotic_head: The same for a homeotic gene, of which there is one a variable.
        constants: The size of the pool of random constants.
        elite: The share of the population that is taken from the best, without a tournament.
        tournament: The entrants of a tournament; `None` is 1 % of the parents and children.
        mutations: How many loci of a chromosome mutate, on average, at a mutation rate of 0.1;
            `None` applies the rate to every locus. A survey takes a twentieth as many.
        fuzzy: `False` replaces the controllers by fixed rates: crossover 0.3, mutation 0.2 and
            pool 0.01.
        diversity: `"ratio"` is the paper's `d`, best over mean. `"relative"` measures both from
            the worst value, so that the objective's offset does not matter.
        frame: What a tree's value is relative to. `"rotated"` is a frame that moves, zooms and
            turns with the population. `"aligned"` does not turn, but surveys the box with long
            jumps. `"auto"` uses both. With `"none"`, the value is the variable itself.
    """

    _PAPER = MappingProxyType(
        {
            "population": 100,
            "generations": 1000,
            "elite": 0.05,
            "tournament": None,
            "mutations": None,
            "diversity": "ratio",
            "frame": "none",
        }
    )

    population: int | None = whole(None, 2)
    functions: tuple[str, ...] = setting((), _check_functions)
    genes: int = whole(5, 1, gep_expression.MAX_GENES)
    head: int = whole(6, 1, gep_expression.MAX_HEAD)
    homeotic_head: int = whole(4, 1, gep_expression.MAX_HEAD)
    constants: int = whole(10, 1, gep_expression.MAX_CONSTANTS)
    elite: float = real(0.7, 0, 1)
    tournament: int | None = whole(16, 1, 10**6, none=True)
    mutations: float | None = real(40.0, 0.1, none=True)
    fuzzy: bool = flag(True)
    diversity: str = choice("relative", "ratio")
    frame: str = choice("auto", "aligned", "rotated", "none")

    def _memory(self, dim: int) -> int:
        record = self.genes * (3 * self.head + 11) + dim * (2 * self.homeotic_head + 18) + 64
        return (self.population or 400) * (8 * record + 200 * dim) + 32 * dim**2 * (
            self.frame == "rotated"
        )


def search(task: Task, settings: MGEPFC) -> Search:
    champion = Champion(task)
    task.describe = champion.describe  # now, as a run may end with `x0`, before the first step

    def restart() -> Search:
        for attempt in attempts(task, settings.restarts):
            yield from evolve(task, settings, attempt, champion)

    return restart()


def _plan(task: Task, settings: MGEPFC, attempt: Attempt) -> tuple[int, Frame]:
    """The population and the frame of an attempt. Later rotated frames get more individuals."""
    patience = math.inf  # how many surveys in a row may fail before the frame turns
    if settings.frame == "rotated":
        patience = 0
    elif settings.frame == "auto" and task.dim <= _MOST_TO_TURN:
        patience = 20 + 3 * task.dim if attempt.index % 2 else 0
    growth = 2 ** min(attempt.index // 2, 3) if patience == 0 else 1
    n = settings.population or growth * min(16 + task.dim // 2, 50)
    return n, Frame(task) if settings.frame == "none" else MovingFrame(task, n, patience)


def evolve(task: Task, settings: MGEPFC, attempt: Attempt, champion: Champion) -> Search:
    """One attempt. The numbers are those of the steps in the paper's section 1.2."""
    random, relative = task.random, settings.diversity == "relative"
    n, frame = _plan(task, settings, attempt)
    parents, elite = (0, n), max(1, round(settings.elite * n))
    population = Population(task, settings, n, frame, champion)
    cells, points, scores = population.cells, population.points, population.scores
    density = 10 * settings.mutations / cells.layout.length if settings.mutations else 1.0
    best = yield from population.start()  # 2

    for generation in itertools.count(1):
        d = control.diversity(scores, relative)  # 4
        progress = task.progress or min(1.0, task.generation / 1000)
        p_c, p_m, p_r = control.adapt(d, progress) if settings.fuzzy else control.FIXED  # 5, 6, 10
        task.report(points, scores, d=d, crossover_rate=p_c, mutation_rate=p_m, pool_rate=p_r)
        if attempt.stalled(best, 30 + 3 * task.dim):
            return

        if random.random() < p_r:  # 7
            yield from population.redraw_pool()  # 8, 9

        p_locus = min(0.9, p_m * density)
        if frame.surveying:
            for _ in range(3):
                gep_operators.mutate(random, cells, parents, p_locus / _SURVEY_THINNING)
        else:  # 11: the four streams
            crossed = gep_operators.cross(random, cells, parents, p_c)
            mutated = gep_operators.mutate(random, cells, parents, p_locus)
            gep_operators.mutate(random, cells, crossed, p_locus)
            gep_operators.cross(random, cells, mutated, p_c)
        yield from population.evaluate(n)  # 12

        tournament = settings.tournament or max(2, round(0.01 * cells.size))
        best = population.select(elite, tournament)  # 13
        if generation % 2 == 0:
            population.move_frame(best)
