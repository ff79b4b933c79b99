"""A logarithm for hot loops. On a CPU, jax 0.10's own takes one number at a time."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array


@jax.custom_jvp
def fast_log(x: Array) -> Array:
    """In float64, to 1e-15 relative."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = functools.reduce(lambda total, n: total * ratio**2 + 2 / n, range(17, 0, -2), 2 / 19)
    finite = exponent.astype(float) * math.log(2) + ratio * series
    beyond = jnp.where(x == 0, -jnp.inf, jnp.where(x < 0, jnp.nan, x))
    return jnp.where((x > 0) & (x < jnp.inf), finite, beyond)


fast_log.defjvps(lambda change, _, x: change / x)
