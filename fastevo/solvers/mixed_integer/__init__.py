"""Local search in integers and continuous variables together, with or without constraints."""

from fastevo.solvers.mixed_integer.descent import applies, descend, polish
from fastevo.solvers.mixed_integer.evaluations import Evaluations

__all__ = ["Evaluations", "applies", "descend", "polish"]
