"""Lee and Carter's own estimator: least squares on log m, then an adjustment of kappa."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.life_tables import life_expectancy
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.status import Status

Table = Float[Array, "age year"]
_MOST_SWEEPS = 2000
_MOST_ADJUSTMENTS = 60


class RankOne(NamedTuple):
    """target = alpha + beta kappa, with sum beta = 1 and sum kappa = 0."""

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
    adjust: Literal["deaths", "e0"] | None = None,
    ages: tuple[int, ...] | None = None,
    to_age: int | None = None,
    male_share: ArrayLike = 0.5,
) -> RankOne:
    """The first singular term of centred log m. Cells with no deaths or weight are left out.

    Args:
        deaths: By age and year.
        exposures: Central exposures.
        weights: Of each cell's squared error; 1 by default.
        adjust: Then refit each kappa to the year's `"deaths"`, or to its life expectancy, `"e0"`.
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
        return fit
    counted &= fit.used.any(1)[:, None]
    ages = tuple(range(len(deaths))) if ages is None else ages

    def rates(index: Array) -> Table:
        return jnp.exp(fit.alpha[:, None] + fit.beta[:, None] * index[None, :])

    def summary(rates: Table) -> Array:
        if adjust == "deaths":
            return jnp.log(jnp.where(counted, exposures * rates, 0.0).sum(0))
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
    return fit._replace(
        alpha=fit.alpha + fit.beta * mean,
        kappa=jnp.where(years, index - mean, 0.0),
        status=jnp.where(solved | (fit.status != 0), fit.status, int(Status.STILL_MOVING)),
    )


def _rank_one(target: Table, weights: Table) -> RankOne:
    """Alternating least squares, which is the SVD where every weight is equal."""
    weights = jnp.where((weights > 0).sum(1, keepdims=True) >= 2, weights, 0.0)
    used = weights > 0

    def mean(values: Table, weights: Table, axis: int) -> Array:
        total = weights.sum(axis)
        return values.sum(axis) / jnp.where(total > 0, total, 1.0)

    def sweep(state: tuple[Array, ...]) -> tuple[Array, ...]:
        level, loading, before, _, sweeps = state
        pull = weights * loading[:, None]
        index = mean(pull * (target - level[:, None]), pull * loading[:, None], 0)
        centre = mean(weights * index[None, :], weights, 1)
        centred = index[None, :] - centre[:, None]
        loading = mean(weights * centred * target, weights * centred**2, 1)
        level = mean(weights * target, weights, 1) - loading * centre
        moved = jnp.abs(index - before).max() > 1e-11 * jnp.abs(index).max()
        return level, loading, index, moved, sweeps + 1

    ages, years = target.shape
    start = mean(weights * target, weights, 1), jnp.ones(ages), jnp.zeros(years)
    level, loading, index, moving, sweeps = lax.while_loop(
        lambda state: state[3] & (state[4] < _MOST_SWEEPS),
        sweep,
        (*start, jnp.array(True), jnp.array(0)),
    )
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


def _solve(mismatch: Callable[[Array], Array], index: Array) -> tuple[Array, Array]:
    """Newton's method on each year at once, with steps no longer than kappa's spread."""
    longest = jnp.abs(index).max()

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        value, slope = jax.jvp(mismatch, (state[0],), (jnp.ones_like(index),))
        change = jnp.clip(value / slope, -longest, longest)
        return state[0] - change, (jnp.abs(value) < 1e-10).all(), state[2] + 1

    index, solved, _ = lax.while_loop(
        lambda state: ~state[1] & (state[2] < _MOST_ADJUSTMENTS),
        step,
        (index, jnp.array(False), jnp.array(0)),
    )
    return index, solved
