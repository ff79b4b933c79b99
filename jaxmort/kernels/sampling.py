"""Random paths of fitted time-series processes. `jax.vmap` over keys gives many."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.kernels.arrays import running_sum
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.random_walk import RandomWalkFit
from jaxmort.kernels.small import lower_root
from jaxmort.kernels.state_space.arima import ArimaFit

_ROUNDING = 1e-12  # a variance this far below the others is taken as zero


@kernel("horizon")
def sample_random_walk(
    fit: RandomWalkFit, key: PRNGKeyArray, horizon: int
) -> Float[Array, "horizon index"]:
    """One path, which starts after the last year that has a value.

    Args:
        fit: From `fit_random_walk`.
        key: A JAX random key.
        horizon: The number of years.

    Returns:
        The indices, by year; NaN if there were too few years to estimate their covariance.
    """
    # Indices can differ in scale by many orders, so it is their correlations that are factored.
    variances = jnp.diagonal(fit.covariance)
    scale = jnp.sqrt(jnp.where(variances == 0, 1.0, variances))
    root = scale[:, None] * lower_root(fit.covariance / jnp.outer(scale, scale), _ROUNDING)
    shocks = jax.random.normal(key, (horizon, len(scale)))
    return fit.central_path(horizon) + running_sum(shocks @ root.T)


@kernel("horizon")
def sample_arima(fit: ArimaFit, key: PRNGKeyArray, horizon: int) -> Float[Array, " horizon"]:
    """One path, which starts after the last row of the history, even if that is NaN.

    It carries the shocks and the uncertainty of the last state, and not that of the coefficients.

    Args:
        fit: From `fit_arima` or `fit_auto_arima`.
        key: A JAX random key.
        horizon: The number of steps.

    Returns:
        The values, by step.
    """
    process, (start_key, shock_key) = fit.propagator, jax.random.split(key)
    size = jnp.trace(process.covariance) + (process.impulse**2).sum()
    root = lower_root(process.covariance, _ROUNDING * size)
    start_error = root @ jax.random.normal(start_key, process.state.shape)
    return process.path(jax.random.normal(shock_key, (horizon, 1)), start_error)[:, 0]
