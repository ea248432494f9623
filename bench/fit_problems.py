"""Least-squares problems for `fits.py`, written from their formulas.

Most are from Moré, Garbow and Hillstrom's "Testing Unconstrained Optimization Software", under its
numbers. The rest calibrate differential equations to simulated measurements.
"""

# ruff: noqa: B008  (a default argument holds a problem's constants, computed once)
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, sin, sqrt
from scipy.integrate import odeint
from scipy.optimize import least_squares

Residuals = Callable[[np.ndarray], np.ndarray]


class Fit(NamedTuple):
    name: str
    residuals: Residuals
    start: np.ndarray
    least: float


def table(text: str) -> np.ndarray:
    return np.array(text.split(), dtype=float)


def upto(count: int) -> np.ndarray:
    return np.arange(1.0, count + 1)


BARD = table("14 18 22 25 29 32 35 39 37 58 73 96 134 210 439") / 100
GAUSSIAN = table("9 44 175 540 1295 2420 3521 3989 3521 2420 1295 540 175 44 9") / 1e4
MEYER = table("""34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307
    2872""")
KOWALIK = table("1957 1947 1735 1600 844 627 456 342 323 235 246") / 1e4
KOWALIK_U = table("4 2 1 0.5 0.25 0.167 0.125 0.1 0.0833 0.0714 0.0625")
OSBORNE_1 = table("""844 908 932 936 925 908 881 850 818 784 751 718 685 658 628 603 580 558 538 522
    506 490 478 467 457 448 438 431 424 420 414 411 406""")
OSBORNE_2 = table("""1366 1191 1112 1013 991 885 831 847 786 725 746 679 608 655 616 606 602 626 651
    724 649 649 694 644 624 661 612 558 533 495 500 423 395 375 372 391 396 405 428 429 523 562 607
    653 672 708 633 668 645 632 591 559 597 625 739 710 729 720 636 581 428 292 162 98 54""")


def rosenbrock(x):  # 1, 21
    return np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])


def freudenstein_roth(x):  # 2
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b])


def powell_badly_scaled(x):  # 3
    return np.array([1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001])


def brown_badly_scaled(x):  # 4
    return np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])


def beale(x, i=upto(3)):  # 5
    return [1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** i)


def jennrich_sampson(x, i=upto(10)):  # 6
    return 2 + 2 * i - exp(i * x[0]) - exp(i * x[1])


def helical_valley(x):  # 7
    theta = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0] < 0)
    return np.array([10 * (x[2] - 10 * theta), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def bard(x, u=upto(15)):  # 8
    return BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def gaussian(x, t=(8 - upto(15)) / 2):  # 9
    return x[0] * exp(-x[1] * (t - x[2]) ** 2 / 2) - GAUSSIAN


def meyer(x, t=45 + 5 * upto(16)):  # 10
    return x[0] * exp(x[1] / (t + x[2])) - MEYER


def gulf(x, t=upto(99) / 100):  # 11
    return exp(-(np.abs(25 + (-50 * np.log(t)) ** (2 / 3) - x[1]) ** x[2]) / x[0]) - t


def box_3d(x, t=upto(10) / 10):  # 12
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def powell_singular(x):  # 13, 22
    a, b, c, d = x.reshape(-1, 4).T
    return np.concatenate([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def wood(x):  # 14
    a, b, c, d = x
    valleys = [10 * (b - a * a), 1 - a, 90**0.5 * (d - c * c), 1 - c]
    return np.array([*valleys, 10**0.5 * (b + d - 2), (b - d) / 10**0.5])


def kowalik_osborne(x, u=KOWALIK_U):  # 15
    return KOWALIK - x[0] * (u * u + u * x[1]) / (u * u + u * x[2] + x[3])


def brown_dennis(x, t=upto(20) / 5):  # 16
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


def osborne_1(x, t=10 * (upto(33) - 1)):  # 17
    return OSBORNE_1 / 1000 - x[0] - x[1] * exp(-t * x[3]) - x[2] * exp(-t * x[4])


def biggs_exp6(x, t=upto(13) / 10):  # 18
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y


def osborne_2(x, t=(upto(65) - 1) / 10):  # 19
    peaks = exp(-((t[:, None] - x[8:]) ** 2) * x[5:8]) @ x[1:4]
    return OSBORNE_2 / 1000 - x[0] * exp(-t * x[4]) - peaks


def watson(x, powers=np.vander(upto(29) / 29, 6, increasing=True)):  # 20
    misses = powers[:, :-1] @ (upto(5) * x[1:]) - (powers @ x) ** 2 - 1
    return np.append(misses, [x[0], x[1] - x[0] ** 2 - 1])


def penalty_1(x):  # 23
    return np.append(1e-5**0.5 * (x - 1), x @ x - 0.25)


def penalty_2(x, y=exp(upto(4) / 10)):  # 24
    e = exp(x / 10)
    small = sqrt(1e-5) * np.append(e[1:] + e[:-1] - y[1:] - y[:-1], e[1:] - exp(-0.1))
    return np.append(small, [x[0] - 0.2, upto(4)[::-1] @ x**2 - 1])


def variably_dimensioned(x):  # 25
    total = upto(len(x)) @ (x - 1)
    return np.append(x - 1, [total, total**2])


def trigonometric(x):  # 26
    return len(x) - cos(x).sum() + upto(len(x)) * (1 - cos(x)) - sin(x)


def brown_almost_linear(x):  # 27
    return np.append(x[:-1] + x.sum() - len(x) - 1, x.prod() - 1)


KNOTS = upto(8) / 9


def boundary_value(x):  # 28
    return np.convolve(x, [-1, 2, -1], "same") + (x + KNOTS + 1) ** 3 / (2 * 81)


def integral_equation(x, t=KNOTS):  # 29
    return x + (np.minimum.outer(t, t) - np.outer(t, t)) @ (x + t + 1) ** 3 / 18


def broyden_tridiagonal(x):  # 30
    return (3 - 2 * x) * x - np.convolve(x, [2, 0, 1], "same") + 1


def broyden_banded(x, band=np.tri(8, k=1) - np.tri(8, k=-6) - np.eye(8)):  # 31
    return x * (2 + 5 * x * x) + 1 - band @ (x * (1 + x))


def linear_full_rank(x):  # 32, with 10 residuals
    return np.append(x, np.zeros(10 - len(x))) - x.sum() / 5 - 1


def linear_rank_1(x):  # 33
    return upto(10) * (upto(len(x)) @ x) - 1


def chebyquad(x, integrals=-1 / table("inf 3 inf 15 inf 35 inf 63")):  # 35
    return np.polynomial.chebyshev.chebvander(2 * x - 1, 8).mean(axis=0)[1:] - integrals


def mgh() -> list[Fit]:
    listed: list[tuple[Residuals, Sequence[float] | np.ndarray, float]] = [
        (rosenbrock, [-1.2, 1], 0),
        (freudenstein_roth, [0.5, -2], 0),
        (powell_badly_scaled, [0, 1], 0),
        (brown_badly_scaled, [1, 1], 0),
        (beale, [1, 1], 0),
        (jennrich_sampson, [0.3, 0.4], 124.362),
        (helical_valley, [-1, 0, 0], 0),
        (bard, [1, 1, 1], 8.21487e-3),
        (gaussian, [0.4, 1, 0], 1.12793e-8),
        (meyer, [0.02, 4000, 250], 87.9458),
        (gulf, [5, 2.5, 0.15], 0),
        (box_3d, [0, 10, 20], 0),
        (powell_singular, [3, -1, 0, 1], 0),
        (wood, [-3, -1, -3, -1], 0),
        (kowalik_osborne, [0.25, 0.39, 0.415, 0.39], 3.07505e-4),
        (brown_dennis, [25, 5, -5, -1], 85822.2),
        (osborne_1, [0.5, 1.5, -1, 0.01, 0.02], 5.46489e-5),
        (biggs_exp6, [1, 2, 1, 1, 1, 1], 0),
        (osborne_2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], 4.01377e-2),
        (watson, np.zeros(6), 2.28767e-3),
        (rosenbrock, [-1.2, 1] * 4, 0),
        (powell_singular, [3, -1, 0, 1] * 2, 0),
        (penalty_1, upto(4), 2.24997e-5),
        (penalty_2, [0.5] * 4, 9.37629e-6),
        (variably_dimensioned, 1 - upto(8) / 8, 0),
        (trigonometric, [0.2] * 5, 0),
        (brown_almost_linear, [0.5] * 7, 0),
        (boundary_value, KNOTS * (KNOTS - 1), 0),
        (integral_equation, KNOTS * (KNOTS - 1), 0),
        (broyden_tridiagonal, [-1] * 8, 0),
        (broyden_banded, [-1] * 8, 0),
        (linear_full_rank, [1] * 5, 5),
        (linear_rank_1, [1] * 5, 90 / 42),
        (chebyquad, KNOTS, 3.51687e-3),
    ]
    return [Fit(f"{f.__name__}-{len(x)}", f, np.array(x, float), least) for f, x, least in listed]


def reaction(y, _, k):
    """A reversible step, and then an irreversible one."""
    forth = k[0] * y[0] - k[1] * y[1]
    return [-forth, forth - k[2] * y[1]]


def epidemic(y, _, k):
    infected = k[0] * y[0] * y[1]
    return [-infected, infected - k[1] * y[1]]


def drug(y, _, k):
    """Absorption from the gut, and an elimination that saturates."""
    return [-k[0] * y[0], k[0] * y[0] - k[1] * y[1] / (k[2] + abs(y[1]))]


def calibration(slope, first, end, truth, start) -> Fit:
    """The least value is that of a fit from the truth, to measurements with 2 % of noise."""
    times = np.linspace(0, end, 13)

    def solve(k):
        y, report = odeint(slope, first, times, (k.tolist(),), mxstep=100, full_output=True)
        return y[1:].ravel() * (1 if "successful" in report["message"] else np.nan)

    exact = solve(np.array(truth))
    observed = np.random.default_rng(0).normal(exact, 0.02 * exact.max())
    best = least_squares(lambda k: solve(k) - observed, truth, x_scale=truth, diff_step=1e-6)
    return Fit(slope.__name__, lambda k: solve(k) - observed, np.array(start), 2 * best.cost)


def calibrations() -> list[Fit]:
    return [
        calibration(reaction, [1, 0], 6, [1.3, 0.4, 0.35], [0.5, 0.1, 1.0]),
        calibration(epidemic, [990, 10], 40, [5e-4, 0.12], [1e-3, 0.3]),
        calibration(drug, [100, 0], 24, [0.7, 9.0, 30.0], [1.0, 3.0, 10.0]),
    ]


def from_far(fits: list[Fit]) -> list[Fit]:
    """Each at 1, 10 and 100 times its start. A start of all zeros becomes all tens, or hundreds."""
    return [
        fit._replace(
            name=f"{fit.name}*{factor}",
            start=fit.start * factor if fit.start.any() or factor == 1 else fit.start + factor,
        )
        for fit in fits
        for factor in (1, 10, 100)
    ]
