"""The first singular term of centred log rates, where cells may have any weights."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.gapc.start import ratio
from jaxmort.kernels.implicit import at_root
from jaxmort.kernels.logarithm import fast_log
from jaxmort.kernels.status import Status

Table = Float[Array, "age year"]
_EXACT, _ROUGH = (1e-11, 6000), (1e-5, 600)  # the last sweep's move, and the most sweeps


class Observed(NamedTuple):
    """Those that do not count have no deaths and no weight."""

    deaths: Table
    exposures: Table
    weights: Table
    log_rates: Table  # 0 where there are no deaths


class Term(NamedTuple):
    """alpha + beta kappa, with zeros outside the `ages` and `years` that were fitted."""

    alpha: Float[Array, " age"]
    beta: Float[Array, " age"]
    kappa: Float[Array, " year"]
    ages: Bool[Array, " age"]
    years: Bool[Array, " year"]
    status: Int[Array, ""]
    sweeps: Int[Array, ""]

    def log_rates(self, kappa: Array) -> Table:
        return self.alpha[:, None] + self.beta[:, None] * kappa[None, :]

    def rates(self, kappa: Array) -> Table:
        return jnp.exp(self.log_rates(kappa))

    def centred(self) -> "Term":
        mean = self.kappa.sum() / self.years.sum().astype(float)
        kappa = jnp.where(self.years, self.kappa - mean, 0.0)
        return self._replace(alpha=self.alpha + self.beta * mean, kappa=kappa)


def observed_cells(deaths: Table, exposures: Table, weights: Table | None) -> Observed:
    weights = jnp.ones(deaths.shape) if weights is None else weights.astype(float)
    counted = (weights > 0) & (exposures > 0) & (deaths >= 0)
    deaths, exposures = jnp.where(counted, deaths, 0.0), jnp.where(counted, exposures, 1.0)
    log_rates = fast_log(jnp.where(deaths > 0, deaths / exposures, 1.0))
    return Observed(deaths, exposures, jnp.where(counted, weights, 0.0), log_rates)


def first_term(cells: Observed, years: Bool[Array, " year"], rough: bool = False) -> Term:
    """Alternating least squares in these `years`, which is the SVD where every weight is equal.

    A `rough` term stops sooner, and is only good enough to compare with others.
    """
    tolerance, most_sweeps = _ROUGH if rough else _EXACT
    weights = jnp.where(cells.deaths > 0, cells.weights, 0.0)
    dying = (weights > 0).astype(float)
    ages = dying @ years.astype(float) >= 2
    years &= ages.astype(float) @ dying > 0
    sums = _Sums(weights, weights * cells.log_rates, ages.astype(float), years.astype(float))
    known = lax.stop_gradient(sums)

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, _, sweeps = state
        index = known.by_year(*known.by_age(before))
        return index, jnp.abs(index - before).max() > tolerance * jnp.abs(index).max(), sweeps + 1

    start = known.by_year(known.by_age(jnp.zeros(len(years)))[0], known.ages)
    index, moving, sweeps = lax.while_loop(
        lambda state: state[1] & (state[2] < most_sweeps),
        sweep,
        (start, jnp.abs(start).max() > 0, jnp.array(1)),
    )
    index = at_root(_change_in_a_sweep, index, sums)
    level, loading = sums.by_age(index)
    status = jnp.where(moving, int(Status.STILL_MOVING), int(Status.CONVERGED))
    status = jnp.where(years.sum() < 2, int(Status.TOO_FEW_DATA), status)
    size = loading.sum()
    return Term(level, loading / size, index * size, ages, years, status, sweeps).centred()


class _Sums(NamedTuple):
    """The two regressions of a sweep. `ages` and `years` are 1 where they count, and else 0."""

    weights: Table
    weighted: Table  # the log rates times those
    ages: Float[Array, " age"]
    years: Float[Array, " year"]

    def by_age(self, index: Array) -> tuple[Array, Array]:
        """Each age's level and loading, given the index."""
        weights, weighted, ages, years = self
        total, moment, level = weights @ years, weights @ index, weighted @ years
        centre = ratio(moment, total)
        loading = ratio(weighted @ index - centre * level, weights @ index**2 - centre * moment)
        return ages * (ratio(level, total) - loading * centre), ages * loading

    def by_year(self, level: Array, loading: Array) -> Array:
        pull = loading @ self.weighted - (loading * level) @ self.weights
        return self.years * ratio(pull, loading**2 @ self.weights)


def _change_in_a_sweep(index: Array, sums: _Sums) -> Array:
    return sums.by_year(*sums.by_age(index)) - index
