"""Lee and Carter's own estimator: least squares on log m, then an adjustment of kappa."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.implicit import at_root
from jaxmort.kernels.life_tables import life_expectancy
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.status import Status

Table = Float[Array, "age year"]
_MOST_SWEEPS = 2000
_MOST_ADJUSTMENTS = 60


class RankOne(NamedTuple):
    """target = alpha + beta kappa, with sum beta = 1 and sum kappa = 0; NaN without data."""

    alpha: Float[Array, " age"]
    beta: Float[Array, " age"]
    kappa: Float[Array, " year"]
    used: Bool[Array, "age year"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    squares: Float[Array, ""]  # of the residuals, before any adjustment


@kernel("adjust", "ages", "to_age")
def fit_lee_carter_svd(
    deaths: Table,
    exposures: Table,
    weights: Table | None = None,
    adjust: Literal["deaths", "e0", "poisson"] | None = None,
    ages: tuple[int, ...] | None = None,
    to_age: int | None = None,
    male_share: ArrayLike = 0.5,
) -> RankOne:
    """The first singular term of centred log m. Cells with no deaths or weight are left out.

    Args:
        deaths: By age and year.
        exposures: Central exposures.
        weights: Of each cell's squared error; 1 by default.
        adjust: Then refit each kappa to the year's `"deaths"`, to its life expectancy, `"e0"`, or
            by its `"poisson"` likelihood.
        ages: For `"e0"`, the start of each row; by default, single ages from 0.
        to_age: For `"e0"`, the age that ends the last row, or None if it is open.
        male_share: For `"e0"`, the share of males, which sets how long infants who die have lived.

    Returns:
        `alpha`, `beta`, `kappa`, the cells `used`, a `status`, and the residual sum of `squares`.
    """
    weights = jnp.ones(deaths.shape) if weights is None else weights.astype(float)
    counted = (weights > 0) & (exposures > 0) & (deaths >= 0)
    deaths, exposures = jnp.where(counted, deaths, 0.0), jnp.where(counted, exposures, 1.0)
    fit = _rank_one(jnp.log(jnp.where(deaths > 0, deaths / exposures, 1.0)),
                   jnp.where(deaths > 0, weights, 0.0))  # fmt: skip
    if adjust is None:
        return _only_estimated(fit)
    counted &= fit.used.any(1)[:, None]
    ages = tuple(range(len(deaths))) if ages is None else ages

    def rates(index: Array) -> Table:
        return jnp.exp(fit.alpha[:, None] + fit.beta[:, None] * index[None, :])

    def summary(rates: Table) -> Array:
        if adjust == "deaths":
            total = jnp.where(counted, exposures * rates, 0.0).sum(0)
            return jnp.log(jnp.where(total > 0, total, 1.0))
        if adjust == "poisson":  # the score, as a share of its size
            pull = jnp.where(counted, weights * fit.beta[:, None], 0.0)
            size = (jnp.abs(pull) * deaths).sum(0)
            return (pull * exposures * rates).sum(0) / jnp.where(size > 0, size, 1.0)
        # Cells that do not count are the same on both sides, so they cannot pull kappa.
        filler = jnp.where(fit.used.any(1)[:, None], unadjusted, 1e-3)
        kept = jnp.where(counted & open_row_known, rates, filler)
        return life_expectancy(kept, ages, male_share, to_age)

    unadjusted = rates(fit.kappa)
    last_row = (jnp.arange(len(deaths)) == len(deaths) - 1)[:, None]
    open_row_known = ~last_row | (deaths > 0) | (to_age is not None)
    target, years = summary(deaths / exposures), fit.used.any(0)
    index, solved = _solve(lambda k: jnp.where(years, summary(rates(k)) - target, k), fit.kappa)
    mean = index.sum() / years.astype(float).sum()
    fit = fit._replace(
        alpha=fit.alpha + fit.beta * mean,
        kappa=index - mean,
        status=jnp.where(solved | (fit.status != 0), fit.status, int(Status.STILL_MOVING)),
    )
    return _only_estimated(fit)


def _only_estimated(fit: RankOne) -> RankOne:
    ages, years = fit.used.any(1), fit.used.any(0)
    return fit._replace(
        alpha=jnp.where(ages, fit.alpha, jnp.nan),
        beta=jnp.where(ages, fit.beta, jnp.nan),
        kappa=jnp.where(years, fit.kappa, jnp.nan),
    )


def _rank_one(target: Table, weights: Table) -> RankOne:
    """Alternating least squares, which is the SVD where every weight is equal."""
    weights = jnp.where((weights > 0).sum(1, keepdims=True) >= 2, weights, 0.0)
    used = weights > 0

    known, known_weights = cells = lax.stop_gradient((target, weights))

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, _, sweeps = state
        index = _by_year(*_by_age(before, *cells), *cells)
        return index, jnp.abs(index - before).max() > 1e-11 * jnp.abs(index).max(), sweeps + 1

    means = _mean(known_weights * known, known_weights, 1)
    start = _by_year(means, jnp.ones(len(target)), *cells)
    index, moving, sweeps = lax.while_loop(
        lambda state: state[1] & (state[2] < _MOST_SWEEPS),
        sweep,
        (start, jnp.abs(start).max() > 0, jnp.array(1)),
    )
    index = at_root(_change_in_a_sweep, index, (target, weights))
    level, loading = _by_age(index, target, weights)
    residuals = target - level[:, None] - loading[:, None] * index[None, :]
    live = used.any(0)
    centre = index.sum() / live.astype(float).sum()
    status = jnp.where(moving, int(Status.STILL_MOVING), int(Status.CONVERGED))
    return RankOne(
        level + loading * centre,
        loading / loading.sum(),
        jnp.where(live, index - centre, 0.0) * loading.sum(),
        used,
        jnp.where(live.sum() < 2, int(Status.TOO_FEW_DATA), status),
        sweeps,
        (weights * residuals**2).sum(),
    )


def _by_age(index: Array, target: Table, weights: Table) -> tuple[Array, Array]:
    """Each age's level and loading, given the index."""
    centre = _mean(weights * index[None, :], weights, 1)
    centred = index[None, :] - centre[:, None]
    loading = _mean(weights * centred * target, weights * centred**2, 1)
    return _mean(weights * target, weights, 1) - loading * centre, loading


def _by_year(level: Array, loading: Array, target: Table, weights: Table) -> Array:
    pull = weights * loading[:, None]
    return _mean(pull * (target - level[:, None]), pull * loading[:, None], 0)


def _change_in_a_sweep(index: Array, cells: tuple[Table, Table]) -> Array:
    return _by_year(*_by_age(index, *cells), *cells) - index


def _mean(values: Table, weights: Table, axis: int) -> Array:
    total = weights.sum(axis)
    return values.sum(axis) / jnp.where(total > 0, total, 1.0)


def _solve(mismatch: Callable[[Array], Array], index: Array) -> tuple[Array, Array]:
    """Newton's method on each year at once, with steps no longer than kappa's spread."""
    index = lax.stop_gradient(index)
    longest = jnp.abs(index).max()

    def value_and_slope(index: Array) -> tuple[Array, Array]:
        return jax.jvp(mismatch, (index,), (jnp.ones_like(index),))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        value, slope = lax.stop_gradient(value_and_slope(state[0]))
        change = jnp.clip(value / slope, -longest, longest)
        return state[0] - change, (jnp.abs(value) < 1e-10).all(), state[2] + 1

    index, solved, _ = lax.while_loop(
        lambda state: ~state[1] & (state[2] < _MOST_ADJUSTMENTS),
        step,
        (index, jnp.array(False), jnp.array(0)),
    )
    # A Newton step from the solution has the solution's own derivative.
    value, slope = value_and_slope(index)
    return index - (value - lax.stop_gradient(value)) / lax.stop_gradient(slope), solved
