"""The standard methods by SciPy and statsmodels, for one year or one series at a time."""

from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import linalg, optimize
from scipy.special import xlogy

from jaxmort.models.standard.laws import FORMULAS


def gompertz(deaths: np.ndarray, exposures: np.ndarray, ages: np.ndarray) -> float:
    """One year's deviance."""
    design = sm.add_constant(ages)
    return sm.GLM(deaths, design, sm.families.Poisson(), exposure=exposures).fit().deviance


def law(
    name: str, deaths: np.ndarray, exposures: np.ndarray, ages: np.ndarray, starts: np.ndarray
) -> float:
    """One year's lowest deviance, by least squares on the deviance residuals from our starts."""
    formula = FORMULAS[name]
    lowest, highest = np.transpose(list(formula.bounds.values()))

    def residuals(indices: np.ndarray) -> np.ndarray:
        expected = exposures * formula.rates(indices, ages)
        deviances = 2 * (xlogy(deaths, deaths / expected) - deaths + expected)
        return np.sign(deaths - expected) * np.sqrt(np.abs(deviances))

    options: Any = {"bounds": (lowest, highest), "x_scale": "jac"}
    ends = (optimize.least_squares(residuals, s.clip(lowest, highest), **options) for s in starts)
    return 2 * min(end.cost for end in ends)


def whittaker(deaths: np.ndarray, exposures: np.ndarray, differences: np.ndarray) -> np.ndarray:
    """One year's log rates, with Brent's search for the penalty and banded Newton steps."""
    roughness = differences.T @ differences
    bands = np.stack([np.pad(roughness.diagonal(k), (k, 0)) for k in (2, 1, 0)])
    log_rates = np.log((deaths + 0.1) / np.where(exposures > 0, exposures, 1.0))

    def criterion(log_penalty: float) -> float:
        nonlocal log_rates
        penalty = np.exp(log_penalty)
        while True:
            expected = exposures * np.exp(log_rates)
            system = penalty * bands
            system[2] += expected
            root = linalg.cholesky_banded(system, check_finite=False)
            score = deaths - expected - penalty * ((differences @ log_rates) @ differences)
            change = linalg.cho_solve_banded((root, False), score, check_finite=False)
            log_rates = log_rates + change
            if not np.abs(change).max() > 1e-5:
                break
        fit = 2 * (exposures * np.exp(log_rates) - deaths * log_rates).sum()
        volume = 2 * np.log(root[2]).sum() - len(differences) * log_penalty
        return fit + penalty * ((differences @ log_rates) ** 2).sum() + volume

    limits = np.log(1e-3), np.log(1e9)
    optimize.minimize_scalar(criterion, bounds=limits, options={"xatol": 1e-3})
    return log_rates


def straightest_start(deaths: np.ndarray, exposures: np.ndarray) -> int:
    """Booth, Maindonald and Smith's first column, for a series with deaths in every cell."""

    def ratio(deaths: np.ndarray, exposures: np.ndarray) -> float:
        log_rates = np.log(deaths / exposures)
        alpha = log_rates.mean(1, keepdims=True)
        left, sizes, right = linalg.svd(log_rates - alpha, full_matrices=False)
        beta = left[:, 0]

        def expected(kappa: np.ndarray) -> np.ndarray:
            return exposures * np.exp(alpha + np.outer(beta, kappa))

        kappa: Any = optimize.newton(
            lambda kappa: beta @ (expected(kappa) - deaths),
            sizes[0] * right[0],
            lambda kappa: beta**2 @ expected(kappa),
        )
        line = kappa.mean() + np.linspace(-0.5, 0.5, len(kappa)) * (kappa[-1] - kappa[0])
        total, base = (
            (deaths * np.log(deaths / fitted) - deaths + fitted).sum()
            for fitted in (expected(line), expected(kappa))
        )
        return total / base

    starts = range(max(deaths.shape[1] - 20, 1))
    return min(starts, key=lambda start: ratio(deaths[:, start:], exposures[:, start:]))
