"""One series' deaths and exposures by single ages, from their sums in age groups."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmort.kernels.composite_link import Design, fit_composite_link

ByAge = Float[Array, " age"]
_GROWTH = 0.035  # by which each old cohort outnumbers the one before it, where nothing says more
_MEMORY = 0.9  # the share of a cohort's log size, beside the survivors', that lasts a year
_FIRST_ROUNDS = 3
_MOST_RATE = 1.5  # in the survivors that shape the exposures


class _Year(NamedTuple):
    deaths: ByAge
    exposures: ByAge
    rates: ByAge  # smooth, before the groups' totals are put back
    lives: ByAge  # the same for the exposures
    converged: Bool[Array, ""]


def ungroup(
    deaths: Float[Array, "group year"],
    exposures: Float[Array, "group year"],
    standard: ByAge,
    in_open_group: Bool[Array, " age"],
    design: Design,
) -> tuple[Float[Array, "age year"], Float[Array, "age year"], Bool[Array, " year"]]:
    """Deaths and exposures that keep each group's totals, and whether each year converged.

    Exposures are a smooth multiple of last year's people, a year older, so a small cohort stays
    small. Rates are a smooth multiple of the `standard` rates. No curve can tell how many cohorts
    share an open group, so it holds last year's people as they are. Without a last year, a life
    table's survivors stand for those, and in the open group they are tilted by `_GROWTH`.
    """
    groups, ages = design.groups, jnp.arange(len(standard), dtype=float)

    def shared_out(totals: Array, shape: ByAge) -> ByAge:
        shape = jnp.fmax(shape, 1e-200)
        return shape * (totals / (groups @ shape))[groups.argmax(0)]

    def fit_year(last: tuple[_Year, Array], totals: tuple[Array, Array]) -> tuple[tuple, _Year]:
        (before, follows), (year_deaths, year_exposures) = last, totals
        surviving = jnp.exp(-(before.rates[:-1] + before.rates[1:]) / 2)
        aged = jnp.pad(before.lives[:-1] * surviving, (1, 0))
        entered = jnp.maximum(jnp.arange(len(aged)), 1)  # the new cohort is like the one before

        def one_round(_: Array, year: _Year) -> _Year:
            alive = jnp.exp(year.rates / 2 - jnp.cumsum(year.rates))
            sizes = jnp.where(follows, (aged / alive)[entered] ** _MEMORY, 1.0)
            people = fit_composite_link(year_exposures, alive * sizes, design)
            oldest = jnp.where(follows, aged, alive * jnp.exp(-_GROWTH * ages))
            spread = shared_out(year_exposures, jnp.where(in_open_group, oldest, people.counts))
            lives = jnp.where(spread > 0, spread, people.counts)
            dead = fit_composite_link(year_deaths, jnp.nan_to_num(spread) * standard, design)
            rates = jnp.where(spread > 0, jnp.minimum(dead.counts / spread, _MOST_RATE), standard)
            converged = people.converged & dead.converged
            return _Year(shared_out(year_deaths, dead.counts), spread, rates, lives, converged)

        present = (jnp.isfinite(year_deaths) | jnp.isfinite(year_exposures)).any()
        rounds = jnp.where(present, jnp.where(follows, 1, _FIRST_ROUNDS), 0)
        year = lax.fori_loop(0, rounds, one_round, empty._replace(rates=before.rates))
        return (year, (year_exposures > 0).all() & (year_deaths >= 0).all()), year

    missing = jnp.full_like(standard, jnp.nan)
    empty = _Year(missing, missing, standard, missing, jnp.array(True))
    years = lax.scan(fit_year, (empty, jnp.array(False)), (deaths.T, exposures.T))[1]
    return years.deaths.T, years.exposures.T, years.converged
