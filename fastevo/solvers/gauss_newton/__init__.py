"""Gauss-Newton steps in a trust region, for an objective that is a sum of squares."""

from fastevo.solvers.gauss_newton.descent import applies, fit, fit_guess

__all__ = ["applies", "fit", "fit_guess"]
