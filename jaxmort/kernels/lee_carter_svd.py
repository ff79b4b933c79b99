"""Lee and Carter's own estimator: least squares on log m, then an adjustment of kappa."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.implicit import only_derivative
from jaxmort.kernels.lexis import column_sums
from jaxmort.kernels.life_tables import life_expectancy
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.singular_term import Observed, Term, first_term, observed_cells
from jaxmort.kernels.status import Status

Table = Float[Array, "age year"]
_MOST_ADJUSTMENTS = 60
_NEAR = 1e-6  # a Newton step from a mismatch this small leaves one near its square


class RankOne(NamedTuple):
    """target = alpha + beta kappa, with sum beta = 1 and sum kappa = 0; NaN without data."""

    alpha: Float[Array, " age"]
    beta: Float[Array, " age"]
    kappa: Float[Array, " year"]
    used: Bool[Array, "age year"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    squares: Float[Array, ""]  # of the residuals, before any adjustment


class Adjustment(NamedTuple):
    """The arguments of `fit_lee_carter_svd` that say how kappa is refitted."""

    method: Literal["deaths", "e0", "poisson"] | None
    ages: tuple[int, ...] | None
    to_age: int | None
    male_share: ArrayLike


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
    cells = observed_cells(deaths, exposures, weights)
    term = first_term(cells, jnp.ones(deaths.shape[1], bool))
    adjustment = Adjustment(adjust, ages, to_age, male_share)
    return described(adjusted(term, cells, adjustment), term, cells)


def adjusted(term: Term, cells: Observed, adjustment: Adjustment) -> Term:
    """With each year's kappa refitted."""
    method, ages, to_age, male_share = adjustment
    if method is None:
        return term
    deaths, exposures, weights, _ = cells
    counted = (weights > 0) & term.ages[:, None]

    def summary(rates: Table) -> Array:
        if method == "deaths":
            total = column_sums(jnp.where(counted, exposures * rates, 0.0))
            return jnp.log(jnp.where(total > 0, total, 1.0))
        # Cells that do not count are the same on both sides, so they cannot pull kappa.
        last_row = (jnp.arange(len(deaths)) == len(deaths) - 1)[:, None]
        known = counted & (~last_row | (deaths > 0) | (to_age is not None))
        filler = jnp.where(term.ages[:, None], term.rates(term.kappa), 1e-3)
        starts = tuple(range(len(deaths))) if ages is None else ages
        return life_expectancy(jnp.where(known, rates, filler), starts, male_share, to_age)

    if method == "poisson":
        dead, exposed = weights * deaths, weights * exposures
        observed, size = term.beta @ dead, jnp.abs(term.beta) @ dead
        size = jnp.where(size > 0, size, 1.0)

        def mismatch(kappa: Array) -> tuple[Array, Array]:
            """The score, as a share of its size, and its slope."""
            expected = exposed * term.rates(kappa)
            return (term.beta @ expected - observed) / size, term.beta**2 @ expected / size

    else:
        target = summary(deaths / exposures)

        def mismatch(kappa: Array) -> tuple[Array, Array]:
            ones = jnp.ones_like(kappa)
            return jax.jvp(lambda kappa: summary(term.rates(kappa)) - target, (kappa,), (ones,))

    kappa, solved = _solve(mismatch, term.kappa, term.years)
    status = jnp.where(solved | (term.status != 0), term.status, int(Status.STILL_MOVING))
    return term._replace(kappa=kappa, status=status).centred()


def described(term: Term, unadjusted: Term, cells: Observed) -> RankOne:
    used = (cells.deaths > 0) & term.ages[:, None] & term.years[None]
    residuals = cells.log_rates - unadjusted.log_rates(unadjusted.kappa)
    return RankOne(
        jnp.where(term.ages, term.alpha, jnp.nan),
        jnp.where(term.ages, term.beta, jnp.nan),
        jnp.where(term.years, term.kappa, jnp.nan),
        used,
        term.status,
        term.sweeps,
        jnp.where(used, cells.weights * residuals**2, 0.0).sum(),
    )


def _solve(
    mismatch: Callable[[Array], tuple[Array, Array]], index: Array, years: Array
) -> tuple[Array, Array]:
    """Newton's method on each year at once, with steps no longer than kappa's spread.

    `mismatch` gives its values and their slopes.
    """
    index = lax.stop_gradient(index)
    longest = jnp.abs(index).max()

    def newton(index: Array) -> tuple[Array, Array]:
        value, slope = mismatch(index)
        value = jnp.where(years, value, 0.0)
        return value, value / lax.stop_gradient(jnp.where(years, slope, 1.0))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        value, change = lax.stop_gradient(newton(state[0]))
        near = (jnp.abs(value) < _NEAR).all()
        return state[0] - jnp.clip(change, -longest, longest), near, state[2] + 1

    index, solved, _ = lax.while_loop(
        lambda state: ~state[1] & (state[2] < _MOST_ADJUSTMENTS),
        step,
        (index, jnp.array(False), jnp.array(0)),
    )
    # A Newton step from the solution has the solution's own derivative.
    return index - only_derivative(newton(index)[1]), solved
