"""The log-likelihood in the form that is cheapest to differentiate many thousands of times."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxmort.kernels.gapc.cells import LEAST_DISPERSION, Cells, Table
from jaxmort.kernels.gapc.terms import Likelihood
from jaxmort.kernels.logarithm import fast_log

LOG_DISPERSIONS = math.log(LEAST_DISPERSION), math.log(100.0)  # the range that a fit allows too
_MIDDLE, _HALF_RANGE = sum(LOG_DISPERSIONS) / 2, (LOG_DISPERSIONS[1] - LOG_DISPERSIONS[0]) / 2
_NODES = 112


class Counts(NamedTuple):
    cells: Cells
    # The negative binomial's sum of log-gamma terms depends on the dispersion alone. These are
    # its Chebyshev coefficients in log dispersion, which give it to rounding error.
    gamma_terms: Float[Array, " node"] | None


def counts_of(cells: Cells, likelihood: Likelihood) -> Counts:
    if likelihood != "negative_binomial":
        return Counts(cells, None)

    def gamma_terms(log_dispersion: Array) -> Array:
        size = jnp.exp(-log_dispersion)
        each = gammaln(cells.deaths + size) - gammaln(size) + cells.deaths * log_dispersion
        return (cells.weights * each).sum()

    angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    values = lax.map(gamma_terms, _MIDDLE + _HALF_RANGE * np.cos(angles))
    coefficients = np.cos(np.outer(np.arange(_NODES), angles)) @ values * 2 / _NODES
    return Counts(cells, coefficients.at[0].set(0.0))


def log_likelihood(
    eta: Table, log_dispersion: Array | None, counts: Counts, likelihood: Likelihood
) -> Array:
    """Weighted, and up to a constant."""
    deaths, exposures, weights, offset = counts.cells
    eta = eta + offset
    if likelihood == "poisson":
        return (weights * (deaths * eta - exposures * jnp.exp(eta))).sum()
    if likelihood == "binomial":
        return (weights * (deaths * eta - exposures * fast_log(1 + jnp.exp(eta)))).sum()
    assert log_dispersion is not None and counts.gamma_terms is not None
    dispersion = jnp.exp(log_dispersion)
    inflation = fast_log(1 + dispersion * exposures * jnp.exp(eta))
    total = (weights * (deaths * eta - (deaths + 1 / dispersion) * inflation)).sum()
    place = (log_dispersion - _MIDDLE) / _HALF_RANGE
    inside = jnp.abs(place) < 1
    polynomials = jnp.cos(np.arange(float(_NODES)) * jnp.arccos(jnp.where(inside, place, 0.0)))
    return jnp.where(inside, total + counts.gamma_terms @ polynomials, -jnp.inf)
