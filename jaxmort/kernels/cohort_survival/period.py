"""Model 4: each year's polynomial in age, fitted to what the cohort model leaves."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import xlogy
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmort.kernels.cohort_survival.basis import first_columns, idle_diagonal
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.small import solve_each
from jaxmort.kernels.status import Status

Table = Float[Array, "age year"]
MOST_PERIOD_COEFFICIENTS = 10
_MOST_STEPS = 50
_LAST_STEP = 1e-7
_LONGEST_MOVE = 1.0  # of eta in one step


class PeriodFit(NamedTuple):
    """Each year's coefficients on the age basis, fitted on top of the cohorts' survival."""

    coefficients: Float[Array, "year coefficient"]  # NaN for a year that lacks some ages
    deviance: Float[Array, ""]  # summed over the other years
    status: Array


def binomial_deviances(survival: Table, hazards: Table) -> Table:
    """Each cell's quasi-deviance at the fitted cumulative `hazards`."""
    dead = 1 - survival
    living = xlogy(survival, survival) + survival * hazards
    return 2 * (xlogy(dead, dead / -jnp.expm1(-hazards)) + living)


@kernel()
def fit_period_effects(survival: Table, offset: Table, coefficients: ArrayLike) -> PeriodFit:
    """Binomial quasi-likelihood for log(-log S) = offset + basis @ b, year by year.

    Args:
        survival: A column holds 100 different cohorts' survival to ages 1-100.
        offset: The known part of log(-log S).
        coefficients: How many terms to fit, up to ten.

    Returns:
        Ten `coefficients` a year, of which the unfitted are zero, the `deviance` and the `status`.
    """
    basis = first_columns(MOST_PERIOD_COEFFICIENTS, coefficients)
    whole = jnp.isfinite(survival + offset).all(0, keepdims=True)
    # Other years get data that their start fits exactly.
    offset = jnp.where(whole, offset, 0.0)
    survival = jnp.where(whole, survival, jnp.exp(-1.0))
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)

    def solve(weights: Table, pull: Table) -> Array:
        systems = (weights.T @ products).reshape(-1, basis.shape[1], basis.shape[1])
        return solve_each(systems + idle_diagonal(basis)[None], (pull.T @ basis)[..., None])[..., 0]

    def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        b, steps, _ = state
        hazards = jnp.exp(offset + basis @ b.T)
        odds = hazards / jnp.expm1(hazards)
        dying, living = (1 - survival) * odds, survival * hazards
        move = solve(dying * (hazards + odds - 1) + living, dying - living)
        length = jnp.abs(move @ basis.T).max(1, keepdims=True)
        return b + move / jnp.maximum(length / _LONGEST_MOVE, 1.0), steps + 1, length.max()

    residuals = jnp.log(-jnp.log(survival)) - offset
    usable = jnp.isfinite(residuals)
    start = solve(usable.astype(float), jnp.where(usable, residuals, 0.0))
    b, _, length = lax.while_loop(
        lambda state: (state[2] > _LAST_STEP) & (state[1] < _MOST_STEPS),
        newton,
        (start, jnp.array(0), jnp.array(1.0)),
    )
    deviance = jnp.sum(binomial_deviances(survival, jnp.exp(offset + basis @ b.T)), where=whole)
    status = jnp.select(
        [~whole.any(), ~jnp.isfinite(deviance), length > _LAST_STEP],
        [int(Status.TOO_FEW_DATA), int(Status.NOT_FINITE), int(Status.STILL_MOVING)],
        int(Status.CONVERGED),
    )
    return PeriodFit(jnp.where(whole.T, b, jnp.nan), deviance, status)
