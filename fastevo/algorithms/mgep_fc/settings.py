"""The settings of MGEP-FC."""

from dataclasses import dataclass
from types import MappingProxyType

from fastevo._core import gep_expression
from fastevo.algorithms.mgep_fc.trees import check_functions
from fastevo.search.settings import PublishedSettings, choice, flag, real, setting, whole


@dataclass(frozen=True, kw_only=True)
class MGEPFC(PublishedSettings):
    """Gene expression programming with an expression tree for each variable.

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
            `None` applies the rate to every locus. A moving frame does that too, and takes this as
            the most among the homeotic genes.
        fuzzy: `False` replaces the controllers by fixed rates: crossover 0.3, mutation 0.2 and
            pool 0.01.
        diversity: `"ratio"` is the paper's `d`, best over mean. `"relative"` measures both from
            the worst value, so that the objective's offset does not matter.
        frame: What a tree's value means. In a `"rotated"` frame it is a step from the centre of
            the population, along axes that zoom and turn with it. In an `"aligned"` frame it is a
            step from the parent, or a long jump, along a variable. `"auto"` uses both. With
            `"none"`, the value is the variable itself.
    """

    _PAPER = MappingProxyType(
        {
            "population": 100,
            "generations": 1 + 1000,  # the first population counts as one
            "elite": 0.05,
            "tournament": None,
            "mutations": None,
            "diversity": "ratio",
            "frame": "none",
        }
    )

    population: int | None = whole(None, 2)
    functions: tuple[str, ...] = setting((), check_functions)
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
        record = self.genes * (3 * self.head + 2) + dim * (2 * self.homeotic_head + 9)
        return (self.population or 400) * (8 * record + 200 * dim) + 32 * dim**2 * (
            self.frame == "rotated"
        )
