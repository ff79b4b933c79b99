"""Booth, Maindonald and Smith's (2002) choice of the years over which kappa is straightest."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.lee_carter_svd import RankOne
from jaxmort.kernels.logarithm import fast_log

Table = Float[Array, "age year"]
FEWEST_YEARS = 21


def fit_straightest_period(
    fit_with: Callable[[Table], RankOne], deaths: Table, exposures: Table, weights: Table
) -> tuple[RankOne, Float[Array, ""]]:
    """Fit from each first year that leaves `FEWEST_YEARS`, and keep the lowest deviance ratio.

    `fit_with` takes weights. The ratio is that of the mean Poisson deviance with kappa replaced by
    a line, to the fit's own. The line has kappa's mean and its drift.
    """
    weights = jnp.where((exposures > 0) & (deaths >= 0), weights, 0.0)
    deaths, exposures = (jnp.where(weights > 0, cells, 0.0) for cells in (deaths, exposures))
    columns = jnp.arange(deaths.shape[1])
    usable = (deaths > 0).any(0)
    years_left = jnp.cumsum(usable[::-1], dtype=int)[::-1]
    saturated = deaths * (fast_log(jnp.where(deaths > 0, deaths / exposures, 1.0)) - 1)

    def ratio(fit: RankOne) -> Array:
        ages, years = fit.used.any(1), fit.used.any(0)
        first, last = jnp.argmax(years), jnp.where(years, columns, 0).max()
        time = columns.astype(float) - columns.astype(float).mean(where=years)
        line = time * (fit.kappa[last] - fit.kappa[first]) / (time[last] - time[first])

        def deviance(kappa: Array) -> Array:
            log_rates = fit.alpha[:, None] + fit.beta[:, None] * kappa[None]
            each = weights * (saturated - deaths * log_rates + exposures * jnp.exp(log_rates))
            return jnp.where(ages[:, None] & years[None], each, 0.0).sum()

        return deviance(line) / deviance(fit.kappa) * (1 - 1 / ages.sum().astype(float))

    def try_next(number: Array, best: tuple[RankOne, Array]) -> tuple[RankOne, Array]:
        fit = fit_with(jnp.where((years_left <= years_left[0] - number)[None], weights, 0.0))
        found = fit, jnp.where(fit.status == 0, ratio(fit), jnp.nan)
        better = (number == 0) | (found[1] < jnp.nan_to_num(best[1], nan=jnp.inf))
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), found, best)

    shapes = jax.eval_shape(fit_with, weights)
    none = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes), jnp.zeros(())
    return lax.fori_loop(0, jnp.maximum(years_left[0] - FEWEST_YEARS, 0) + 1, try_next, none)
