"""The two heavy steps of a local Poisson fit, in shapes that do not depend on the years."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.banded import solve_banded

LAGS = 32  # the most years that a sum can look back over, its own included


def discounted_moments(
    values: Float[Array, "padded_year age"],
    discounts: Float[Array, " padded_year"],
    slopes: Float[Array, "year age"],
    lags: Array,
) -> Float[Array, "3 year age"]:
    """For each year, the sums of weight * values * lag ** (0, 1, 2) over it and earlier years.

    `values` and `discounts` start LAGS - 1 years before `slopes`. A weight is exp(-slope * lag),
    times the discounts of all later years.
    """
    years = len(slopes)
    growth = jnp.exp(-slopes)

    def add(lag: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        weights, total, first, second = state
        start, distance = LAGS - 1 - lag, lag.astype(values.dtype)
        term = weights * lax.dynamic_slice_in_dim(values, start, years)
        weights = weights * growth * lax.dynamic_slice_in_dim(discounts, start, years)[:, None]
        return weights, total + term, first + distance * term, second + distance**2 * term

    zeros = jnp.zeros_like(slopes)
    return jnp.stack(lax.fori_loop(jnp.zeros_like(lags), lags, add, (zeros + 1, *[zeros] * 3))[1:])


def penalised_curves(
    weights: Float[Array, "curve age"],
    weighted_values: Float[Array, "curve age"],
    penalty: Float[Array, "age band"],
) -> Float[Array, "curve age"]:
    """Whittaker's smoother: solve (diag(weights) + P) x = weighted_values for each curve.

    `penalty[i, k]` is the entry (i, i + k) of P.
    """
    diagonal = jnp.pad(weights.T[:, None, :], ((0, 0), (0, penalty.shape[1] - 1), (0, 0)))
    return solve_banded(penalty[:, :, None] + diagonal, weighted_values.T)[0].T
