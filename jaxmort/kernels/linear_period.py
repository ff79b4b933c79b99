"""Booth, Maindonald and Smith's (2002) choice of the years over which kappa is straightest."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.lee_carter_svd import Adjustment, RankOne, adjusted, described
from jaxmort.kernels.singular_term import Observed, Term, first_term

FEWEST_YEARS = 21


def fit_straightest_period(
    cells: Observed, adjustment: Adjustment
) -> tuple[RankOne, Float[Array, ""]]:
    """Fit from each first year that leaves `FEWEST_YEARS`, and keep the lowest deviance ratio."""
    years_left = jnp.cumsum((cells.deaths > 0).any(0)[::-1], dtype=int)[::-1]
    known = lax.stop_gradient(cells)

    def period(skipped: Array | int) -> Array:
        return years_left <= years_left[0] - skipped

    def try_next(skipped: Array, ratios: Array) -> Array:
        term = adjusted(first_term(known, period(skipped), rough=True), known, adjustment)
        ratio = _deviance_ratio(term, known)
        return ratios.at[skipped].set(jnp.where(jnp.isnan(ratio), jnp.inf, ratio))

    count = jnp.maximum(years_left[0] - FEWEST_YEARS, 0) + 1
    ratios = lax.fori_loop(0, count, try_next, jnp.full(len(years_left), jnp.inf))
    unadjusted = first_term(cells, period(jnp.argmin(ratios)))
    term = adjusted(unadjusted, cells, adjustment)
    return described(term, unadjusted, cells), _deviance_ratio(term, cells)


def _deviance_ratio(term: Term, cells: Observed) -> Array:
    """The mean Poisson deviance with kappa replaced by a line, over the fit's own.

    The line has kappa's mean and its drift.
    """
    ages, years = term.ages.astype(float), term.years.astype(float)
    columns = jnp.arange(len(years))
    first, last = jnp.argmax(term.years), jnp.where(term.years, columns, 0).max()
    time = years * (columns.astype(float) - columns.astype(float).mean(where=term.years))
    line = time * (term.kappa[last] - term.kappa[first]) / (time[last] - time[first])
    dead, exposed = cells.weights * cells.deaths, cells.weights * cells.exposures
    fixed = ages @ (dead * (cells.log_rates - 1)) - term.alpha @ dead

    def deviance(kappa: Array) -> Array:
        return years @ (fixed - kappa * (term.beta @ dead) + ages @ (exposed * term.rates(kappa)))

    ratio = deviance(line) / deviance(term.kappa) * (1 - 1 / ages.sum())
    return jnp.where(term.status == 0, ratio, jnp.nan)
