"""The multivariate random walk with drift."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.precision import kernel


class RandomWalkFit(NamedTuple):
    """A fitted random walk with drift. `central_path` starts after the last year with a value."""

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
    """Drift and covariance by year. Rows with NaN are gaps, and count as the time they take.

    Args:
        history: The indices, by year.

    Returns:
        The `last` values, `drift`, `covariance`, the `span` in years and the `innovations`.
    """
    return RandomWalkFit(*(part[0] for part in fit_random_walks(history[None])))


def fit_random_walks(history: Any, weights: Any = None) -> RandomWalkFit:
    """For a stack [series, year, index]. A year's weight is how much of a step it counts for."""
    xp = namespace(history)
    seen = xp.isfinite(history).all(2)
    values = xp.where(seen[..., None], history, 0.0)
    time = xp.arange(history.shape[1])[None, :]
    marked = xp.where(seen, time, -1)
    latest = np.maximum.accumulate(marked, 1) if xp is np else lax.cummax(marked, 1)
    previous = xp.concatenate([xp.full_like(latest[:, :1], -1), latest[:, :-1]], 1)

    def at(years: Any) -> Any:
        return xp.take_along_axis(values, xp.maximum(years, 0)[..., None], 1)

    stepped = (seen & (previous >= 0))[..., None]
    elapsed = (time - previous).astype(float)[..., None]
    first, last = xp.argmax(seen, 1)[:, None], latest[:, -1:]
    span = (last - first).astype(float)[..., None]
    drift = (at(last) - at(first)) / span
    surprise = xp.where(stepped, (values - at(previous) - elapsed * drift) / xp.sqrt(elapsed), 0.0)
    count = xp.where(seen, 1.0 if weights is None else weights, 0.0).sum(1)[:, None, None]
    freedom = count - 2 if weights is None else xp.maximum(count - 2, 1.0)
    covariance = surprise.swapaxes(1, 2) @ surprise / freedom
    innovations = xp.where(stepped, surprise, np.nan)
    return RandomWalkFit(at(last)[:, 0], drift[:, 0], covariance, span[:, 0, 0], innovations)
