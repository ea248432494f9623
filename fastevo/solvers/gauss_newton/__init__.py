"""Gauss-Newton steps in a trust region, for an objective that is a sum of squares."""

from fastevo.solvers.gauss_newton.descent import BOLD, CAUTIOUS, applies, fit, fit_guess

__all__ = ["BOLD", "CAUTIOUS", "applies", "fit", "fit_guess"]
