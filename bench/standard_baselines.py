"""The standard methods by SciPy and statsmodels, for one year or one series at a time."""

from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import linalg, optimize, sparse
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


def whittaker_table(deaths: np.ndarray, exposures: np.ndarray, by_age: np.ndarray) -> np.ndarray:
    """A table's log rates, with Nelder and Mead's search for two penalties, as R's WH has."""
    (ages, years), by_year = deaths.shape, np.diff(np.eye(deaths.shape[1]), 2, axis=0)
    squares = by_age.T @ by_age, by_year.T @ by_year
    parts = sparse.kron(squares[0], np.eye(years)), sparse.kron(np.eye(ages), squares[1])
    age_values, year_values = (np.append([0, 0], linalg.eigvalsh(own)[2:]) for own in squares)
    deaths, exposures = deaths.ravel(), exposures.ravel()
    log_rates = np.log((deaths + 0.1) / exposures)

    def criterion(log_penalties: np.ndarray) -> float:
        nonlocal log_rates
        on_ages, on_years = np.exp(log_penalties)
        roughness: Any = sparse.csr_array(on_ages * parts[0] + on_years * parts[1])
        while True:
            expected = exposures * np.exp(log_rates)
            bands = np.zeros((2 * years + 1, len(deaths)), order="F")
            for k in (0, 1, 2, years, 2 * years):
                bands[k, : len(deaths) - k] = roughness.diagonal(k) + (0 if k else expected)
            root = linalg.cholesky_banded(bands, True, lower=True, check_finite=False)
            score = deaths - expected - roughness @ log_rates
            change = linalg.cho_solve_banded((root, True), score, check_finite=False)
            log_rates = log_rates + change
            if not np.abs(change).max() > 1e-5:
                break
        values = np.add.outer(on_ages * age_values, on_years * year_values)
        fit = 2 * (exposures * np.exp(log_rates) - deaths * log_rates).sum()
        volume = 2 * np.log(root[0]).sum() - np.log(values[values > 0]).sum()
        return fit + log_rates @ (roughness @ log_rates) + volume

    options = {"xatol": 1e-3, "fatol": 1e-3}
    optimize.minimize(criterion, np.log([1e3, 1e3]), method="Nelder-Mead", options=options)
    return log_rates.reshape(ages, years)


def composite_link(totals: np.ndarray, offset: np.ndarray, design: Any) -> np.ndarray:
    """One curve's counts by single ages, by Fisher scoring from the groups' own ratios."""
    groups, basis, roughness = design

    def solve(counts: np.ndarray, weights: np.ndarray, pull: np.ndarray, held: Any) -> np.ndarray:
        slopes = (groups * counts / (groups @ counts)[:, None]) @ basis
        system = slopes.T @ (weights[:, None] * slopes) + roughness
        root = linalg.cho_factor(system, check_finite=False)
        return linalg.cho_solve(root, pull @ slopes - held, check_finite=False)

    weights = np.minimum(totals + 0.1, 100.0)
    coefficients = solve(offset, weights, weights * np.log((totals + 0.1) / (groups @ offset)), 0)
    while True:
        counts = offset * np.exp(basis @ coefficients)
        sums = groups @ counts
        change = solve(counts, np.maximum(sums, totals), totals - sums, roughness @ coefficients)
        coefficients += change / max(longest := np.abs(change).max(), 1.0)
        if not longest > 1e-5:
            return offset * np.exp(basis @ coefficients)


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
