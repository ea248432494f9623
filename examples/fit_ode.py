"""Calibrates the four rate constants of a stiff reaction to noisy concentrations.

Nothing is known of the rates but that they lie between 1e-6 and 1e3, so each gets a log scale. The
function returns residuals, which lets the search take Gauss-Newton steps. The measurements are
simulated here, so the fit can be compared with the truth.
"""

import warnings

import numpy as np
from scipy.integrate import ODEintWarning, odeint

import fastevo

TRUTH = {"decay": 0.04, "recovery": 3.0, "pairing": 300.0, "loss": 2e-5}
TIMES = np.append(0, np.geomspace(0.1, 1e5, 13))
DETECTION_LIMIT, NOISE = 1e-7, 0.05


def slopes(y, time, decay, recovery, pairing, loss):
    """Robertson's reaction of three species, with a slow loss of the third."""
    a, b, c = y
    made, returned, paired = decay * a, recovery * b * c, pairing * b * b
    return [returned - made, made - returned - paired, paired - loss * c]


def simulate(rates):
    """The logarithms of the concentrations, or NaN if the solver fails."""
    with warnings.catch_warnings(action="error", category=ODEintWarning):
        try:
            y = odeint(slopes, [1, 0, 0], TIMES, tuple(rates.values()), rtol=1e-6, atol=1e-10)
        except ODEintWarning:
            y = np.full((len(TIMES), 3), np.nan)
    return np.log(np.maximum(y[1:], 0) + DETECTION_LIMIT).ravel()


def main():
    observed = np.random.default_rng(0).normal(simulate(TRUTH), NOISE)
    result = fastevo.minimize(
        lambda rates: simulate(rates) - observed,
        dict.fromkeys(TRUTH, fastevo.Real(1e-6, 1e3, log=True)),
        residuals=True,
        max_evals=400,
        rng=1,
    )

    print(f"{'':16}{'fitted':>10}{'true':>10}")
    for name, fitted in result.params.items():
        print(f"{name:16}{fitted:10.3g}{TRUTH[name]:10.3g}")
    at_truth = np.sum((simulate(TRUTH) - observed) ** 2)
    print(f"{'sum of squares':16}{result.fun:10.4f}{at_truth:10.4f}")
    assert result.fun <= at_truth, "the best fit is at least as good as the truth"


if __name__ == "__main__":
    main()
