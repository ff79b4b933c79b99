"""Residuals, and the tests of Krona (2019) on them."""

import warnings
from collections.abc import Iterator

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.models.base import Columns, Estimate, signed_poisson_deviances
from jaxmort.runtime.blas import single_threaded_blas


def poisson_statistics(
    panel: Panel, estimate: Estimate, rates: np.ndarray
) -> dict[str, np.ndarray]:
    """Every finite value of a public parameter or index counts as free."""
    from scipy.special import gammaln, xlogy  # slow to import

    used = estimate.details.get("used", True) & (panel.weights > 0) & np.isfinite(rates)
    deaths = np.where(used, panel.deaths, 0.0)
    saturated = (panel.weights * (xlogy(deaths, deaths) - deaths - gammaln(deaths + 1))).sum((1, 2))
    deviance = np.abs(signed_poisson_deviances(panel, rates)).sum((1, 2), where=used)
    deviance[~used.any((1, 2))] = np.nan
    arrays = {**estimate.parameters, **estimate.indices}
    public = [values.reshape(len(panel), -1) for name, values in arrays.items() if name[0] != "_"]
    return {
        "deviance": deviance,
        "loglik": saturated - deviance / 2,
        "n_params": sum(
            (np.isfinite(values).sum(1) for values in public), np.zeros(len(panel), int)
        ),
        "n_obs": used.sum((1, 2)),
    }


def standardise(deviances: np.ndarray, n_params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residuals and dispersion from signed cell deviances [series, age, year], NaN if unused."""
    freedom = np.isfinite(deviances).sum((1, 2)) - np.nan_to_num(n_params)
    dispersion = np.nansum(np.abs(deviances), (1, 2)) / np.where(freedom > 0, freedom, np.nan)
    scale = np.where(dispersion > 0, dispersion, np.where(dispersion == 0, 1.0, np.nan))
    return np.sign(deviances) * np.sqrt(np.abs(deviances) / scale[:, None, None]), dispersion


def cells(panel: Panel, residuals: np.ndarray) -> Iterator[Columns]:
    for years, own in zip(panel.years, residuals, strict=True):
        rows, columns = np.nonzero(np.isfinite(own))
        age, year = np.array(panel.ages.starts)[rows], years[columns]
        yield {"age": age, "year": year, "cohort": year - age, "value": own[rows, columns]}


def tests(
    residuals: np.ndarray, dispersions: np.ndarray, significance: float, normality: bool
) -> Iterator[Columns]:
    for own, dispersion in zip(residuals, dispersions, strict=True):
        yield {
            "dispersion": dispersion,
            "cross_age_percent": _percent_correlated(own, significance),
            "cross_year_percent": _percent_correlated(own.T, significance),
            **(_shapiro_wilk(own[np.isfinite(own)]) if normality else {}),
        }


def _shapiro_wilk(residuals: np.ndarray) -> Columns:
    from scipy import stats  # slow to import, and seldom needed

    with warnings.catch_warnings():
        # The docs say once that the p-value is approximate above 5000 cells.
        warnings.simplefilter("ignore", UserWarning)
        w, p = stats.shapiro(residuals) if len(residuals) >= 3 else (np.nan, np.nan)
    return {"shapiro_w": w, "shapiro_p": p}


@single_threaded_blas()
def _percent_correlated(rows: np.ndarray, significance: float) -> float:
    """Pearson's test on each pair of rows, over the cells that both have."""
    from scipy import special

    known, values = np.isfinite(rows).astype(float), np.nan_to_num(rows)
    count, sums = known @ known.T, values @ known.T
    spread = count * (values**2 @ known.T) - sums**2
    pairs = np.triu(count > 2, 1) & (spread > 0) & (spread.T > 0)
    if not pairs.any():
        return np.nan
    covariance = (count * (values @ values.T) - sums * sums.T)[pairs]
    r_squared = np.minimum(covariance**2 / (spread * spread.T)[pairs], 1.0)
    # The two-sided p-value of t = r sqrt(N - 2) / sqrt(1 - r^2) is a beta function of 1 - r^2.
    # Inverting it once for each N is far quicker than evaluating it for each pair.
    counts, of_pair = np.unique(count[pairs], return_inverse=True)
    critical = special.betaincinv((counts - 2) / 2, 0.5, significance)
    return 100 * float(np.mean(1 - r_squared < critical[of_pair]))
