"""The generations of MGEP-FC, and its restarts."""

import itertools
import math

from fastevo._core import gep_operators
from fastevo._core.gep_expression import Cells
from fastevo._core.rng import Random
from fastevo.algorithms.mgep_fc import frames, fuzzy_rates
from fastevo.algorithms.mgep_fc.best_formula import Champion
from fastevo.algorithms.mgep_fc.frames import Frame, MovingFrame
from fastevo.algorithms.mgep_fc.population import Population
from fastevo.algorithms.mgep_fc.settings import MGEPFC
from fastevo.search.stagnation import Attempt, attempts, stagnant
from fastevo.search.task import Search, Task

MOST_TO_TURN = 50  # with more variables, a frame learns its rotation too slowly to repay it
PER_ROOT, FEWEST, MOST = 4, 8, 50  # individuals at first: so many times the root of the variables
GROWTH = 3, 6, 8  # of the population, in each attempt that anneals
PATIENCE = 30, 3  # generations without a gain: so many, and so many more for each variable
SURVEY_PATIENCE = 40, 6  # likewise, the fruitless surveys after which a frame turns
COLLAPSED_PATIENCE = 5  # the patience with a population whose scores have drawn together
NOMINAL_RATE, MOST_MUTATED = 0.1, 0.9  # the rate at which `mutations` counts; a share of the loci
JUMP_LOCI = 1.5  # that mutate in a survey: long jumps seldom succeed together
PAPER_GENERATIONS = 1000


def search(task: Task, settings: MGEPFC) -> Search:
    champion = Champion(task)
    task.describe = champion.describe  # now, as a run may end with `x0`, before the first step

    def restart() -> Search:
        for attempt in attempts(task, settings.restarts):
            yield from evolve(task, settings, attempt, champion)

    return restart()


def _plan(task: Task, settings: MGEPFC, attempt: Attempt) -> tuple[int, Frame]:
    """The population and the frame of an attempt."""
    kind, index = settings.frame, attempt.index
    n = min(max(round(PER_ROOT * math.sqrt(task.dim)), FEWEST), MOST)
    if kind == "none":
        return settings.population or n, Frame(task)
    earlier = index // 2 if kind == "auto" else index  # attempts of the same kind
    if kind == "aligned" or (kind == "auto" and index % 2):
        regime = frames.SEPARABLE
    elif earlier:
        regime, n = frames.ANNEALING, n * GROWTH[min(earlier, len(GROWTH)) - 1]
    else:
        regime = frames.DESCENT
    may_turn = kind == "rotated" or (kind == "auto" and task.dim <= MOST_TO_TURN)
    patience = SURVEY_PATIENCE[0] + SURVEY_PATIENCE[1] * task.dim if may_turn else math.inf
    n = settings.population or n
    return n, MovingFrame(task, n, regime, may_turn, patience)


def _locus_rates(settings: MGEPFC, frame: Frame, cells: Cells, p_m: float) -> tuple[float, ...]:
    """The shares of the loci that mutate: of all, or of the normal and of the homeotic genes."""
    layout, strength = cells.layout, p_m / NOMINAL_RATE
    hits = strength * (settings.mutations or NOMINAL_RATE * layout.length)
    if not isinstance(frame, MovingFrame):
        return (min(MOST_MUTATED, hits / layout.length),)
    if frame.surveying:
        return 0.0, min(MOST_MUTATED, strength * JUMP_LOCI / layout.homeotic_loci)
    # One new normal gene changes most steps, so a long chromosome needs no more hits.
    factor = frame.regime.mutation
    return factor * p_m, factor * min(p_m, hits / layout.homeotic_loci)


def breed(random: Random, cells: Cells, p_c: float, p_m: tuple[float, ...]) -> None:
    """The four streams of section 1.1.4: crossed, mutated, and both in either order."""
    parents = 0, cells.size
    crossed = gep_operators.cross(random, cells, parents, p_c)
    mutated = gep_operators.mutate(random, cells, parents, p_m)
    gep_operators.mutate(random, cells, crossed, p_m)
    gep_operators.cross(random, cells, mutated, p_c)


def evolve(task: Task, settings: MGEPFC, attempt: Attempt, champion: Champion) -> Search:
    """One attempt. The numbers are those of the steps in the paper's section 1.2."""
    random, state, relative = task.random, task.state, settings.diversity == "relative"
    n, frame = _plan(task, settings, attempt)
    moving = frame if isinstance(frame, MovingFrame) else None
    elite, patience = max(1, round(settings.elite * n)), PATIENCE[0] + PATIENCE[1] * task.dim
    population = Population(task, settings, n, frame, champion)
    cells, points, scores = population.cells, population.points, population.scores
    best = yield from population.start()  # 2

    for generation in itertools.count(1):
        d = fuzzy_rates.diversity(scores, relative)  # 4
        progress = state.progress or min(1.0, state.generation / PAPER_GENERATIONS)
        rates = fuzzy_rates.adapt(d, progress) if settings.fuzzy else fuzzy_rates.FIXED  # 5, 6, 10
        p_c, p_m, p_r = rates
        task.report(points, scores, d=d, crossover_rate=p_c, mutation_rate=p_m, pool_rate=p_r)
        collapsed = (
            moving is not None
            and not moving.regime.survey_chance
            and generation % COLLAPSED_PATIENCE == 0
            and stagnant(task, best, scores.max() - best, state.best_score)
        )
        if attempt.stalled(best, COLLAPSED_PATIENCE if collapsed else patience):
            return

        if random.random() < p_r:  # 7
            yield from population.redraw_pool()  # 8, 9

        population.aim()
        breed(random, cells, p_c, _locus_rates(settings, frame, cells, p_m))  # 11
        yield from population.evaluate(n)  # 12

        tournament = settings.tournament or max(2, round(0.01 * cells.size))
        with_parents = not moving or generation % moving.regime.lifetime > 0
        best = population.select(elite, tournament, with_parents)  # 13
        if moving:
            moving.follow(points, best)
