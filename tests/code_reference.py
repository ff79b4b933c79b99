"""CoDe written out from the paper in NumPy, to test against."""

import numpy as np

AGES = np.arange(101)
YEARS = np.arange(1990, 2020)
CONSTANTS = {"B": 0.1, "z": 15.0, "g": 0.6, "h2": 22.0, "beta1": 0.1, "beta2": 0.2}
_WOBBLE = np.random.default_rng(0).normal(size=(4, len(YEARS))).cumsum(1)
TRUTH = {
    "log_A": np.linspace(-4.5, -5.5, len(YEARS)) + 0.02 * _WOBBLE[0],
    "a": np.linspace(-7.5, -8.5, len(YEARS)) + 0.03 * _WOBBLE[1],
    "M": np.linspace(82, 87, len(YEARS)) + 0.1 * _WOBBLE[2],
    "beta3": np.linspace(0.13, 0.15, len(YEARS)) + 0.001 * _WOBBLE[3],
} | CONSTANTS


def probabilities(log_A, a, M, beta3, B, z, g, h2, beta1, beta2, h1=0.0, ages=AGES):
    x = np.asarray(ages)[:, None]
    switch = np.exp(beta2 * (x - M + h2))
    b = beta1 + (beta3 - beta1) * switch / (1 + switch)
    growth = b * np.exp(b * (x - M + h1))
    hump = np.exp(a + x - z) / (1 + np.exp(x - z))
    return np.exp(log_A) / (x / B + 1) + hump + growth / (1 + growth / g)


def dying(q):
    return q * np.cumprod(np.vstack([np.ones_like(q[:1]), 1 - np.nan_to_num(q[:-1])]), 0)


def residuals(q, deaths, exposures):
    """Their squares sum to Eq. 5."""
    observed = 1 - np.exp(-deaths / np.where(exposures > 0, exposures, np.nan))
    q = np.where(np.isnan(observed), np.nan, q)
    logs = np.log(q), np.log(np.where(observed > 0, observed, np.nan))
    terms = [
        (fitted - seen) / np.sqrt(np.isfinite(seen).sum(0) * np.nanvar(seen, 0, ddof=1))
        for fitted, seen in (logs, (q, observed), (dying(q), dying(observed)))
    ]
    return np.nan_to_num(terms).ravel() / np.sqrt(3 * q.shape[1])


def objective(parameters, deaths, exposures):
    return np.sum(residuals(probabilities(**parameters), deaths, exposures) ** 2)


def sample(births=None, seed=0, **changes):
    """Deaths and exposures under TRUTH; without `births` they have no noise."""
    q = probabilities(**TRUTH | changes)
    exposures = (births or 1e5) * (dying(q) / q + 0.002)
    expected = -np.log1p(-q) * exposures
    return (np.random.default_rng(seed).poisson(expected) * 1.0 if births else expected), exposures


def fitted_parameters(fit):
    """One series' parameters by name."""
    return {name: own.to_numpy() for name, own in fit.parameters().groupby("parameter")["value"]}
