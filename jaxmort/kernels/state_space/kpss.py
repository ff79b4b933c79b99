"""How often to difference: the test of Kwiatkowski, Phillips, Schmidt and Shin (1992)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.state_space.integrated import MOST_DIFFERENCES, ROUNDING, differences

_CRITICAL = 0.463  # at 5%, for stationarity about a level


def kpss_statistic(values: Float[Array, " time"]) -> Float[Array, ""]:
    """With Bartlett weights up to lag 3 sqrt(n) / 13. NaN is a gap."""
    seen = jnp.isfinite(values)
    count = seen.sum().astype(float)
    errors = jnp.where(seen, values - jnp.nanmean(values), 0.0)
    lags = np.arange(int(3 * len(values) ** 0.5 / 13) + 1.0)
    lagged = jnp.stack([jnp.pad(errors, (int(lag), 0))[: len(values)] for lag in lags])
    weights = jnp.maximum(1 - lags / (jnp.floor(3 * jnp.sqrt(count) / 13) + 1), 0.0)
    long_run = (np.where(lags == 0, 1.0, 2.0) * weights * (lagged * errors[None, :]).sum(1)).sum()
    return jnp.where(seen, jnp.cumsum(errors) ** 2, 0.0).sum() / (count * long_run)


def needed_differences(history: Float[Array, " time"]) -> Int[Array, ""]:
    """The fewest differences, up to two, after which stationarity is not rejected."""

    def rejected(d: Array) -> Array:
        return (kpss_statistic(differences(history, d)) > _CRITICAL) & ~is_flat(history, d)

    return jnp.argmin(jnp.append(jax.vmap(rejected)(jnp.arange(MOST_DIFFERENCES)), False))


def is_flat(history: Float[Array, " time"], d: Array | int) -> Bool[Array, ""]:
    """Whether the d-th differences are all the same, but for rounding."""
    changes = differences(history, d)
    return jnp.nanmax(changes) - jnp.nanmin(changes) <= ROUNDING * jnp.nanmax(jnp.abs(history))
