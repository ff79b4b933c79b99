"""Starting values."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.gapc.cells import Cells, Table, crude_log_rates
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, Likelihood
from jaxmort.kernels.small import solve_each

_SWEEPS = 4


def crude_predictor(cells: Cells, likelihood: Likelihood) -> tuple[Table, Table]:
    """The link of each cell's own rate, and its precision."""
    deaths = cells.deaths + 0.25
    if likelihood == "binomial":
        survivors = cells.exposures - cells.deaths + 0.25
        precision = deaths * survivors / (deaths + survivors)
        return namespace(*cells).log(deaths / survivors) - cells.offset, cells.weights * precision
    return crude_log_rates(cells) - cells.offset, cells.weights * deaths


def cold_start(
    cells: Cells, loadings: Array, cohort_loading: Array, structure: GapcStructure
) -> GapcParameters:
    """Free terms come from alternating least squares on the crude rates; the rest are zero."""
    xp = namespace(*cells)
    ages, years = cells.deaths.shape
    alpha, kappa = xp.zeros(ages), xp.zeros((len(loadings), years))
    if not structure.linear:
        left, precision = crude_predictor(cells, structure.likelihood)
        if structure.static_age:
            alpha = ratio((cells.weights * left).sum(1), cells.weights.sum(1))
            left = left - alpha[:, None]
        for order, term in enumerate(structure.free_terms):
            beta, index = _rank_one(left, precision, xp.linspace(-1.0, 1.0, ages) ** order)
            left = left - beta[:, None] * index[None, :]
            loadings = backend.with_rows(loadings, term, beta)
            kappa = backend.with_rows(kappa, term, index)
    return GapcParameters(alpha, loadings, kappa, cohort_loading, xp.zeros(ages + years - 1))


def smooth_start(
    cells: Cells, loadings: Array, cohort_loading: Array, structure: GapcStructure
) -> GapcParameters:
    """For cells that mostly have no deaths: from each age's total, with polynomial loadings."""
    ages, years = cells.deaths.shape
    deaths = cells.weights * cells.deaths
    exposures = cells.weights * cells.exposures * jnp.exp(cells.offset)
    seen = exposures.sum(1) > 0
    totals = jnp.where(seen, deaths.sum(1) + 0.5, 0.0)
    rate = jnp.where(seen, ratio(totals, exposures.sum(1)), totals.sum() / exposures.sum())
    level = jnp.log(jnp.minimum(rate, 1.0))
    expected = exposures * rate[:, None]
    left = jnp.log((deaths + 1) / (expected + 1))
    alpha = level if structure.static_age else jnp.zeros(ages)
    left += (level - alpha)[:, None]
    centred = jnp.arange(ages, dtype=float) / seen.astype(float).sum()
    centred -= (totals @ centred) / totals.sum()
    for order, term in enumerate(structure.free_terms, len(structure.fixed_terms)):
        shape = level if order == 0 and not structure.static_age else centred**order
        loadings = loadings.at[term].set(shape)
    weighted = loadings * totals[None, :]
    normal = weighted @ loadings.T
    normal += 1e-6 * jnp.diag(jnp.diagonal(normal))
    kappa = solve_each(normal[None], (weighted @ left)[None])[0]
    return GapcParameters(alpha, loadings, kappa, cohort_loading, jnp.zeros(ages + years - 1))


def _rank_one(target: Table, precision: Table, beta: Array) -> tuple[Array, Array]:
    """Weighted least squares for target = beta kappa, for each in turn given the other."""
    weighted = precision * target

    def sweep(state: tuple[Array, Array]) -> tuple[Array, Array]:
        beta, _ = state
        kappa = ratio(beta @ weighted, beta**2 @ precision)
        return ratio(weighted @ kappa, precision @ kappa**2), kappa

    return backend.repeat(_SWEEPS, sweep, (beta, namespace(target).zeros(target.shape[1])))


def ratio(top: Array, bottom: Array) -> Array:
    return top / namespace(bottom).where(bottom > 0, bottom, 1.0)
