"""Between the Newton kernel's arrays and the named ones of an estimate."""

import dataclasses
from typing import Any

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.kernels.gapc.cells import Support
from jaxmort.kernels.gapc.fit import only_estimated
from jaxmort.kernels.gapc.penalty import PENALISED, penalised_terms
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, zero_for_nan
from jaxmort.kernels.status import Status
from jaxmort.models.base import (
    Estimate,
    fill_gaps,
)
from jaxmort.models.gapc.fitting import Design, StackedCells, fit_stacked
from jaxmort.models.gapc.padding import count_cells

NOISE = "_noise"  # the parameter that holds the sampling covariance of each year's kappas
SPARSE_NOTE = (
    "Ages, years or cohorts with too few deaths to estimate were given zero weight. Such ages "
    "and cohorts take their neighbours' effects, and such years have no rates."
)
_NO_LINK = (
    "Cells with no deaths have no log or logit, so least squares left them out, which biases "
    "rates upwards. A fit by likelihood uses them."
)


def fit_on_offset(
    deaths: np.ndarray, exposures: np.ndarray, weights: np.ndarray, offset: np.ndarray
) -> Any:
    """A stacked `GapcFit` of Poisson Lee-Carter on top of known log rates [series, age, year]."""
    cells = StackedCells(deaths, exposures, weights, offset)
    return fit_stacked(cells, one_term(deaths.shape[1]))[0]


def one_term(ages: int) -> Design:
    """Poisson Lee-Carter's design."""
    return Design(GapcStructure(), np.ones((1, ages)), np.zeros(ages))


def gapc_estimate(
    fit: Any, panel: Panel, structure: GapcStructure, noise: np.ndarray | None = None
) -> Estimate:
    """Name the arrays of a stacked `GapcFit`, with NaN for what was not estimated."""
    failed = fit.status >= int(Status.TOO_FEW_DATA)
    support, deviance, loglik = fit.support, fit.deviance, fit.loglik
    if failed.any():
        support = Support(*(live & ~failed[:, None] for live in support))
        deviance, loglik = np.where(failed, np.nan, [deviance, loglik])
    known: Any = only_estimated(fit.parameters, support, structure)
    parameters, indices = named_arrays(known, structure)
    for name in ("alpha", "beta", "beta0"):
        parameters[f"_{name}"] = fill_gaps(getattr(known, name))
    if structure.likelihood == "negative_binomial":
        parameters["dispersion"] = fit.dispersion
    n_obs = count_cells(fit.used)
    statistics = {"status": fit.status, "iterations": fit.iterations, "objective": deviance}
    statistics |= {"deviance": deviance, "loglik": loglik, "n_params": fit.n_params, "n_obs": n_obs}
    if fit.smoothed is not None:
        parameters["_penalties"] = fit.smoothed.penalties
        statistics["objective"] = deviance + fit.smoothed.roughness
        for name, acts, penalty in zip(
            PENALISED, penalised_terms(structure), fit.smoothed.penalties.T, strict=True
        ):
            statistics |= {f"{name}_penalty": penalty} if acts else {}
    if noise is not None:
        parameters[NOISE] = noise
    notes = {SPARSE_NOTE: (n_obs < count_cells(panel.weights > 0)) & ~failed}
    return Estimate(parameters, indices, statistics, {"used": fit.used}, notes)


def least_squares_estimate(fit: Any, panel: Panel, structure: GapcStructure) -> Estimate:
    """For a `GapcFit` whose deviance is a sum of squares: that stays only as the objective."""
    estimate = gapc_estimate(fit, panel, structure)
    statistics = {**estimate.statistics, "deviance": np.full(len(panel), np.nan)}
    left_out = ((panel.weights > 0) & ~fit.used).any((1, 2))
    return dataclasses.replace(estimate, statistics=statistics, notes={_NO_LINK: left_out})


def term_names(stem: str, structure: GapcStructure) -> tuple[str, ...]:
    terms = len(structure.free_loadings)
    return (stem,) if terms == 1 else tuple(f"{stem}{term + 1}" for term in range(terms))


def named_arrays(stacked: Any, structure: GapcStructure) -> tuple[dict[str, Any], dict[str, Any]]:
    """The estimated parameters by age, and the indices."""
    by_age = {"alpha": stacked.alpha} if structure.static_age else {}
    by_age |= {term_names("beta", structure)[i]: stacked.beta[:, i] for i in structure.free_terms}
    by_age |= {"beta0": stacked.beta0} if structure.cohort == "free" else {}
    indices = {name: stacked.kappa[:, i] for i, name in enumerate(term_names("kappa", structure))}
    return by_age, indices | ({"gamma": stacked.gamma} if structure.cohort else {})


def kernel_parameters(estimate: Estimate, structure: GapcStructure) -> GapcParameters:
    alpha, beta, beta0 = (estimate.parameters[name] for name in ("_alpha", "_beta", "_beta0"))
    kappa = np.stack([estimate.indices[name] for name in term_names("kappa", structure)], 1)
    none = np.zeros((len(alpha), alpha.shape[1] + kappa.shape[2] - 1))
    gamma = estimate.indices.get("gamma", none)
    return zero_for_nan(GapcParameters(alpha, beta, kappa, beta0, gamma))  # pyright: ignore[reportArgumentType]
