"""One series' draws as ArviZ wants them, with the log-likelihood of each cell."""

from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from jaxmort.data.panel import Panel
from jaxmort.models.base import Estimate
from jaxmort.models.gapc.base import GapcModel
from jaxmort.models.gapc.estimate import kernel_parameters


def convert(
    model: GapcModel,
    panel: Panel,
    estimate: Estimate,
    used: np.ndarray,
    divergent: np.ndarray,
    chains: int,
) -> Any:
    """`panel` holds one series, and `estimate` has a row for each draw."""
    try:
        import arviz
        import xarray
    except ImportError:
        raise ImportError('to_arviz needs ArviZ: pip install "jaxmort[arviz]"') from None
    numbers = {"chain": np.arange(chains), "draw": np.arange(len(divergent) // chains)}

    def variable(rows: np.ndarray, *axis: str) -> tuple[tuple[str, ...], np.ndarray]:
        return ("chain", "draw", *axis), rows.reshape(-1, chains, *rows.shape[1:]).swapaxes(0, 1)

    labels = {
        "age": np.array(panel.ages.starts),
        "year": panel.years[0],
        "cohort": panel.cohorts[0],
    }
    variables, coordinates = {}, dict(numbers)
    for name, rows in (dict(estimate.parameters) | dict(estimate.indices)).items():
        if name.startswith("_"):
            continue
        if rows.ndim == 1:
            variables[name] = variable(rows)
            continue
        axis = "cohort" if name == "gamma" else "year" if name in estimate.indices else "age"
        known = np.isfinite(rows[0])
        variables[name], coordinates[axis] = variable(rows[:, known], axis), labels[axis][known]
    ages, years = np.nonzero(used)
    cells = {"cell": np.arange(len(ages)), "age": ("cell", labels["age"][ages])}
    cells["year"] = "cell", labels["year"][years]
    pointwise = variable(_log_likelihoods(model, panel, estimate, used), "cell")
    groups = {
        "posterior": xarray.Dataset(variables, coordinates),
        "sample_stats": xarray.Dataset({"diverging": variable(divergent)}, numbers),
        "log_likelihood": xarray.Dataset({"deaths": pointwise}, numbers | cells),
        "observed_data": xarray.Dataset({"deaths": ("cell", panel.deaths[0][used])}, cells),
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # pyright: ignore
    return xarray.DataTree.from_dict(groups)


def _log_likelihoods(
    model: GapcModel, panel: Panel, estimate: Estimate, used: np.ndarray
) -> np.ndarray:
    """[draw, cell], times the cell's weight. Constants are kept, so likelihoods can be compared."""
    cells = model._cells(panel)
    deaths, exposures, weights = (table[0][used] for table in cells[:3])
    parameters: Any = kernel_parameters(estimate, model.design(panel.ages).structure)
    alpha, beta, kappa, beta0, gamma = parameters
    ages, years = np.nonzero(used)
    eta = alpha[:, ages] + (beta[..., ages] * kappa[..., years]).sum(1)
    eta += beta0[:, ages] * gamma[:, years - ages + len(used) - 1]
    if cells.offset is not None:
        eta += cells.offset[0][used]
    if model.likelihood == "binomial":
        ways = gammaln(exposures + 1) - gammaln(exposures - deaths + 1)
        each = ways + deaths * eta - exposures * np.logaddexp(0.0, eta)
    elif model.likelihood == "negative_binomial":
        size, expected = 1 / estimate.parameters["dispersion"][:, None], exposures * np.exp(eta)
        each = gammaln(deaths + size) - gammaln(size) + xlogy(deaths, expected / size)
        each -= (deaths + size) * np.log1p(expected / size)
    else:
        each = deaths * (eta + np.log(exposures)) - exposures * np.exp(eta)
    return weights * (each - gammaln(deaths + 1))
