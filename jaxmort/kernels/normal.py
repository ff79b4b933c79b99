"""JAX's own normal draws, to rounding, in under half the time on a CPU.

Both map a uniform u in (-1, 1) to sqrt(2) erfinv(u). XLA's erfinv takes a logarithm one number at
a time. Here sqrt(2) erfinv(u) / u is a polynomial in sqrt(4 - log(1 - u^2)), which vectorises.
"""

import functools
import math
import statistics

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxmort.kernels.logarithm import fast_log

_SHIFT, _DEGREE = 4.0, 30
_LOWEST, _HIGHEST = math.sqrt(_SHIFT), math.sqrt(_SHIFT + 36.1)  # 1 - u^2 is at least 2^-52


def standard_normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    uniform = jax.random.uniform(key, shape, float, np.nextafter(-1.0, 0.0), 1.0)
    root = jnp.sqrt(_SHIFT - fast_log((1 - uniform) * (1 + uniform)))
    x = (2 * root - _LOWEST - _HIGHEST) / (_HIGHEST - _LOWEST)
    return uniform * functools.reduce(lambda total, term: total * x + term, _coefficients())


@functools.cache
def _coefficients() -> list[float]:
    """Of the polynomial through Chebyshev's points, the highest power first."""

    def ratio(x: float) -> float:
        complement = math.exp(_SHIFT - ((_LOWEST * (1 - x) + _HIGHEST * (1 + x)) / 2) ** 2)
        uniform = math.sqrt(1 - complement)
        return -statistics.NormalDist().inv_cdf(complement / (1 + uniform) / 2) / uniform

    series = np.polynomial.chebyshev.chebinterpolate(np.vectorize(ratio), _DEGREE)
    return np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist()
