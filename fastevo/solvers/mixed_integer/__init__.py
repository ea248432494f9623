"""Local search in integers and continuous variables together, with or without constraints."""

from fastevo.solvers.mixed_integer.descent import Descent, applies, polish

__all__ = ["Descent", "applies", "polish"]
