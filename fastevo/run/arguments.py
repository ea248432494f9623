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
from fastevo.search.domain import Domain, LinearRows
from fastevo.search.settings import Settings
from fastevo.space.box import Space

DEFAULT_EVALS = 10_000
"""Evaluations a variable, with no stop rule."""
TARGET_EVALS = 100_000
"""Evaluations a variable after which a run gives up, when it has only a target or a patience."""


class Rules(NamedTuple):
    max_evals: int | None = None
    max_generations: int | None = None
    max_time: float | None = None
    target: float | None = None
    patience: int | None = None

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
        linear: The constraints that are known as data, in the user's variables.
        spent: Evaluations made before this run, which count towards its budget.
    """

    space: Space
    settings: Settings
    rules: Rules
    seed: Words
    seeded: bool
    x0: Floats
    residuals: bool
    noisy: bool
    polish: bool
    equality_tol: float
    sign: float
    optima: OptimaWanted | None = None
    linear: LinearRows | None = None
    spent: int = 0

    def domain(self) -> Domain:
        return self.space.domain(
            guesses=self.space.reduce(self.x0),
            linear=self.linear and self.space.linear(self.linear),
            equality_tol=self.equality_tol,
            noisy=self.noisy,
            residuals=self.residuals,
        )


def _read_rules(given: Rules, settings: Settings, dim: int) -> Rules:
    evals, generations, seconds, target, patience = given
    rules = Rules(
        None if evals is None else check_whole("max_evals", evals, 1),
        None if generations is None else check_whole("max_generations", generations, 1),
        None if seconds is None else check_real("max_time", seconds, 0, above=True),
        None if target is None else check_real("target", target),
        None if patience is None else check_whole("patience", patience, 1),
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
    residuals: bool = False,
    noisy: bool = False,
    optima: OptimaWanted | None = None,
) -> Setup:
    if check_flag("residuals", residuals) and maximize:
        raise ValueError("residuals=True minimises a sum of squares, so it cannot maximize")
    if check_flag("noisy", noisy) and optima is not None:
        raise ValueError(
            "find_optima cannot take noisy=True: it tells optima apart by exact values. Average "
            "several evaluations inside fun, or use minimize"
        )
    settings = registry.resolve(method)
    check_memory(settings, operator.length_hint(bounds) or 1)  # before copying huge bounds
    space = Space(bounds, integrality, x0)
    if optima is not None:
        open_sides = np.isinf(space.variables.bounds).any(axis=1)
        space.variables.refuse(open_sides, "find_optima needs finite limits, to know where to look")
    check_memory(settings, space.dim)
    rules = _read_rules(rules, settings, space.dim)
    starts = space.x0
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
        residuals=bool(residuals),
        noisy=bool(noisy),
        polish=check_flag("polish", polish),
        equality_tol=check_real("equality_tol", equality_tol, 0),
        sign=-1.0 if check_flag("maximize", maximize) else 1.0,
        optima=optima,
    )
