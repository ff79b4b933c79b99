"""What follows from a model's parameters: its rates, fitted or projected, and its likelihood."""

import typing

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmort.errors import check_choice
from jaxmort.kernels.gapc.cells import (
    Table,
    as_cells,
    cell_deviance,
    expected_deaths,
    has_data,
    saturated_loglik,
)
from jaxmort.kernels.gapc.terms import GapcParameters, Likelihood, known_predictor
from jaxmort.kernels.precision import kernel


@kernel("likelihood")
def gapc_rates(
    parameters: GapcParameters,
    kappa: Float[Array, "term step"] | None = None,
    gamma: Float[Array, " step"] | None = None,
    likelihood: Likelihood = "poisson",
    offset: Float[Array, "age step"] | None = None,
) -> Float[Array, "age step"]:
    """Central death rates in the fitted years or, given `kappa`, in the years after them.

    A cohort without an estimate takes its gamma from the line between its nearest neighbours that
    have one, or else from the nearest.

    Args:
        parameters: As fitted by `fit_gapc`.
        kappa: The period indices of the years that follow the last column of the data.
        gamma: The index of the cohort that reaches the first age in each of those years. Without
            it, those cohorts are taken to have no estimate.
        likelihood: That of the fit. Under `"binomial"` eta is logit q, with q = 1 - exp(-m).
        offset: The known part of eta, in the years that are asked for.

    Returns:
        Rates by age and year, which are NaN where an age or a year has no estimate.
    """
    _check_likelihood(likelihood)
    if kappa is None and gamma is not None:
        raise ValueError("gapc_rates needs kappa too, for the years that these cohorts enter in.")
    if kappa is None:
        parameters = parameters._replace(gamma=_with_gaps_filled(parameters.gamma))
    else:
        later = jnp.full(kappa.shape[1], jnp.nan) if gamma is None else gamma
        cohorts = _with_gaps_filled(jnp.concatenate([parameters.gamma, later]))
        parameters = parameters._replace(kappa=kappa, gamma=cohorts[parameters.kappa.shape[1] :])
    eta, known = known_predictor(parameters)
    if offset is not None:
        eta, known = eta + jnp.nan_to_num(offset), known & jnp.isfinite(offset)
    eta = jnp.where(known, eta, 0.0)
    rates = jax.nn.softplus(eta) if likelihood == "binomial" else jnp.exp(eta)
    return jnp.where(known, rates, jnp.nan)


@kernel("likelihood")
def gapc_log_likelihood(
    parameters: GapcParameters,
    deaths: Table,
    exposures: Table,
    weights: Table | None = None,
    likelihood: Likelihood = "poisson",
    offset: Table | None = None,
    dispersion: Float[Array, ""] | float | None = None,
) -> Float[Array, ""]:
    """The log-likelihood of any parameters. At those of a fit, it is the fit's `loglik`.

    Args:
        parameters: Cells that need one which is NaN are left out, as they were from the fit.
        deaths: By age and year. NaN cells are left out.
        exposures: Central, or initial under the binomial likelihood.
        weights: Of each cell; 1 by default.
        likelihood: `"poisson"`, `"binomial"` or `"negative_binomial"`.
        offset: A known part of eta.
        dispersion: The negative binomial's a, in variance = mean + a mean^2.

    Returns:
        The weighted sum over the cells, with its constant terms; NaN if no cell counts.
    """
    _check_likelihood(likelihood)
    if likelihood == "negative_binomial" and dispersion is None:
        raise ValueError("The negative binomial likelihood needs dispersion=, such as the fit's.")
    spread = jnp.asarray(0.0 if dispersion is None else dispersion, float)
    eta, known = known_predictor(parameters)
    cells = as_cells(deaths, exposures, weights, offset)
    counted = known & has_data(cells, likelihood)
    cells = cells.only(counted)
    expected = expected_deaths(eta, cells, likelihood)
    deviance = cell_deviance(expected, cells, spread, likelihood).sum()
    loglik = saturated_loglik(cells, spread, likelihood) - deviance / 2
    return jnp.where(counted.any(), loglik, jnp.nan)


def _check_likelihood(likelihood: Likelihood) -> None:
    check_choice("likelihood", likelihood, typing.get_args(Likelihood))


def _with_gaps_filled(values: Array) -> Array:
    """Linear between known values, and else the nearest."""
    known, position, size = ~jnp.isnan(values), jnp.arange(len(values)), len(values)
    before = lax.cummax(jnp.where(known, position, -1))
    after = lax.cummin(jnp.where(known, position, size), reverse=True)
    before, after = jnp.where(before < 0, after, before), jnp.where(after == size, before, after)
    low, high = (values.take(end, mode="clip") for end in (before, after))
    share = (position - before).astype(float) / jnp.maximum(after - before, 1).astype(float)
    return low + (high - low) * share
