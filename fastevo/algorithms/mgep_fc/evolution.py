"""The generations of MGEP-FC, and its restarts."""

import itertools
import math

from fastevo._core import gep_operators
from fastevo.algorithms.mgep_fc import fuzzy_rates
from fastevo.algorithms.mgep_fc.best_formula import Champion
from fastevo.algorithms.mgep_fc.frames import Frame, MovingFrame
from fastevo.algorithms.mgep_fc.population import Population
from fastevo.algorithms.mgep_fc.settings import MGEPFC
from fastevo.search.stagnation import Attempt, attempts
from fastevo.search.task import Search, Task

_MOST_TO_TURN = 50  # with more variables, a frame learns its rotation too slowly to repay it
_SURVEY_THINNING = 20  # a long jump seldom succeeds in more than one variable at a time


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
        d = fuzzy_rates.diversity(scores, relative)  # 4
        progress = task.state.progress or min(1.0, task.state.generation / 1000)
        p_c, p_m, p_r = (
            fuzzy_rates.adapt(d, progress) if settings.fuzzy else fuzzy_rates.FIXED
        )  # 5, 6, 10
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
