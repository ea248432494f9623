"""MGEP-FC: multicellular gene expression programming under fuzzy control, by Deng et al."""

from fastevo.algorithms.mgep_fc.evolution import search
from fastevo.algorithms.mgep_fc.settings import MGEPFC

__all__ = ["MGEPFC", "search"]
