"""The multivariate random walk with drift."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.precision import kernel


class RandomWalkFit(NamedTuple):
    last: Float[Array, " index"]
    drift: Float[Array, " index"]
    covariance: Float[Array, "index index"]
    span: Float[Array, ""]  # years from the first value to the last
    innovations: Float[Array, "year index"]  # scaled to one year; NaN where there is none

    def central_path(self, horizon: int) -> Float[Array, "horizon index"]:
        steps = jnp.arange(1.0, horizon + 1)[:, None]
        return self.last[None, :] + steps * self.drift[None, :]


@kernel()
def fit_random_walk(history: Float[Array, "year index"]) -> RandomWalkFit:
    """Drift and covariance by year. Rows with NaN are gaps, and count as the time they take."""
    seen = jnp.isfinite(history).all(1)
    values = jnp.where(seen[:, None], history, 0.0)
    time = jnp.arange(history.shape[0])
    latest = lax.cummax(jnp.where(seen, time, -1))
    previous = jnp.concatenate([jnp.array([-1]), latest[:-1]])
    stepped = seen & (previous >= 0)
    elapsed = (time - previous).astype(float)[:, None]
    first = jnp.argmax(seen)
    span = (latest[-1] - first).astype(float)
    drift = (values[latest[-1]] - values[first]) / span
    surprise = (values - values[previous] - elapsed * drift[None, :]) / jnp.sqrt(elapsed)
    surprise = jnp.where(stepped[:, None], surprise, 0.0)
    covariance = surprise.T @ surprise / (stepped.sum() - 1).astype(float)
    innovations = jnp.where(stepped[:, None], surprise, jnp.nan)
    return RandomWalkFit(values[latest[-1]], drift, covariance, span, innovations)
