from fastevo._core.rng import Random
from fastevo._typing import Floats, Indices, Words

def normalise(
    scores: Floats, low: float, high: float, penalty: float, out: Floats, /
) -> Floats: ...
def adapt_rates(
    fitness: Floats, pc: float, pm: float, crossover: Floats, mutation: Floats, /
) -> tuple[float, float]: ...
def tournament(random: Random, n: int, size: int, out: Indices, /) -> Indices: ...
def preselect(
    scores: Floats, parents: Indices, child_scores: Floats, memory: int, out: Indices, /
) -> int: ...
def best_of_families(
    scores: Floats, parents: Indices, child_scores: Floats, out: Indices, /
) -> Indices: ...
def keep_best(
    members: Indices,
    keys: Floats,
    genes: Words,
    points: Floats,
    scores: Floats,
    kept_keys: Floats,
    /,
) -> Indices: ...
def danger(
    affinity: Floats, concentration: float, alpha: float, beta: float, out: Floats, /
) -> Floats: ...
def clone(signal: Floats, factor: float, out: Indices, /) -> int: ...
def adapt_steps(
    scores: Floats, learners: Indices, trial_scores: Floats, steps: Floats, /
) -> None: ...
