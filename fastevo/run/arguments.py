"""The checked arguments that decide which points a run asks for."""

import math
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastevo._checks import check_flag, check_real, check_whole
from fastevo._core.rng import SEED_WORDS
from fastevo._typing import Floats, Words
from fastevo.algorithms import registry
from fastevo.run.memory import check_memory
from fastevo.search.settings import Settings
from fastevo.space.box import Space

DEFAULT_EVALS = 10_000
"""Evaluations a variable, with no stop rule."""
TARGET_EVALS = 100_000
"""Evaluations a variable after which a run gives up, when a target is its only stop rule."""


class Rules(NamedTuple):
    max_evals: int | None = None
    max_generations: int | None = None
    max_time: float | None = None
    target: float | None = None

    def evaluation_limit(self, dim: int) -> float:
        if self[:3] == (None, None, None):
            return TARGET_EVALS * dim
        return self.max_evals or math.inf


class OptimaWanted(NamedTuple):
    local: bool
    tol: float | None


@dataclass(frozen=True, eq=False)
class Setup:
    """Two runs of one setup that are told the same values ask for the same points.

    Attributes:
        seeded: Whether the seed came from the user's `rng`.
        sign: -1 to maximise, otherwise 1.
        optima: What `find_optima` is to find; `None` for the best point alone.
        spent: Evaluations made before this run, which count towards its budget.
    """

    space: Space
    settings: Settings
    rules: Rules
    seed: Words
    seeded: bool
    x0: Floats
    polish: bool
    equality_tol: float
    sign: float
    optima: OptimaWanted | None = None
    spent: int = 0


def _read_rules(given: Rules, settings: Settings, dim: int) -> Rules:
    evals, generations, seconds, target = given
    rules = Rules(
        None if evals is None else check_whole("max_evals", evals, 1),
        None if generations is None else check_whole("max_generations", generations, 1),
        None if seconds is None else check_real("max_time", seconds, 0, above=True),
        None if target is None else check_real("target", target),
    )
    if rules != Rules():
        return rules
    if generations := getattr(settings, "generations", None):
        return Rules(max_generations=generations)
    return Rules(max_evals=DEFAULT_EVALS * dim)


def _read_seed(rng: Any) -> Words:
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an integer of at least 0 or a NumPy Generator, not {rng!r}"
        ) from None
    return generator.integers(2**64, size=SEED_WORDS, dtype=np.uint64)


def read_setup(
    bounds: Any,
    method: Any,
    rules: Rules,
    *,
    integrality: Any,
    x0: Any,
    rng: Any,
    polish: bool,
    equality_tol: float,
    maximize: bool,
    optima: OptimaWanted | None = None,
) -> Setup:
    settings = registry.resolve(method)
    check_memory(settings, operator.length_hint(bounds) or 1)  # before copying huge bounds
    space = Space(bounds, integrality, x0)
    check_memory(settings, space.dim)
    rules = _read_rules(rules, settings, space.dim)
    starts = space.read_x0(x0)
    if len(starts) > rules.evaluation_limit(space.dim):
        raise ValueError(
            f"x0 has {len(starts)} points, more than max_evals allows: raise max_evals"
        )
    return Setup(
        space=space,
        settings=settings,
        rules=rules,
        seed=_read_seed(rng),
        seeded=rng is not None,
        x0=starts,
        polish=check_flag("polish", polish),
        equality_tol=check_real("equality_tol", equality_tol, 0),
        sign=-1.0 if check_flag("maximize", maximize) else 1.0,
        optima=optima,
    )
