"""Lag polynomials 1 - c[0] B - c[1] B^2 - ..., through their partial autocorrelations.

All roots lie outside the unit circle just when all partials lie between -1 and 1.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

Lags = Float[Array, " lag"]


def from_partials(partials: Lags) -> tuple[Lags, Float[Array, " lag+1"]]:
    """The coefficients, and the autocovariances of that autoregression with unit shocks."""
    size = len(partials)
    if size == 0:
        return partials, jnp.ones(1)
    lags = jnp.arange(size)

    def step(carry: tuple[Array, Array, Array], row: tuple[Array, Array]) -> tuple:
        (coefficients, correlations, variance), (k, partial) = carry, row
        mirrored = _mirrored(coefficients, k)
        correlation = (mirrored * correlations).sum() + partial * variance
        coefficients = jnp.where(lags == k, partial, coefficients - partial * mirrored)
        correlations = jnp.where(lags == k, correlation, correlations)
        return (coefficients, correlations, variance * (1 - partial**2)), None

    start = jnp.zeros(size), jnp.zeros(size), jnp.ones(())
    (coefficients, correlations, variance), _ = lax.scan(step, start, (lags, partials))
    return coefficients, jnp.append(1.0, correlations) / variance


def roots_beyond(coefficients: Lags, radius: float) -> Bool[Array, ""]:
    """The Schur-Cohn test, which needs no eigenvalues."""
    size = len(coefficients)
    if size == 0:
        return jnp.array(True)

    def step(coefficients: Array, k: Array) -> tuple[Array, Array]:
        partial = coefficients[k]
        return (coefficients + partial * _mirrored(coefficients, k)) / (1 - partial**2), partial

    scaled = coefficients * radius ** np.arange(1.0, size + 1)
    return (jnp.abs(lax.scan(step, scaled, jnp.arange(size), reverse=True)[1]) < 1).all()


def _mirrored(coefficients: Array, count: Array) -> Array:
    """The first `count` in reverse order, then zeros."""
    lags = jnp.arange(len(coefficients))
    return jnp.where(lags[:, None] + lags[None, :] == count - 1, coefficients[None, :], 0.0).sum(1)
