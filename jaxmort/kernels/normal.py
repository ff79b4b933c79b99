"""The normal draws of `jax.random`, to rounding, for many keys and on NumPy's arrays too.

JAX hashes a counter by Threefry (Salmon et al., 2011), makes a uniform u in (-1, 1) of it, and
takes sqrt(2) erfinv(u). On a CPU, XLA runs the hash as a loop and erfinv a number at a time. Here
both fuse into one vectorised pass, since sqrt(2) erfinv(u) / u is a polynomial in
sqrt(4 - log(1 - u^2)). A key is its two 32-bit words, on the last axis.
"""

import functools
import math
import statistics
from typing import Any

import numpy as np

from jaxmort.kernels.arrays import log, namespace

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)
_SHIFT, _DEGREE = 4.0, 31
_LOWEST, _HIGHEST = math.sqrt(_SHIFT), math.sqrt(_SHIFT + 36.1)  # 1 - u^2 is at least 2^-52


def fold_in(keys: Any, numbers: Any) -> Any:
    """As `jax.random.fold_in`, with the keys and the numbers broadcast against each other."""
    xp = namespace(keys, numbers)
    return xp.stack(_threefry(keys, xp.asarray(numbers).astype(np.uint32)), -1)


def standard_normal(keys: Any, count: int) -> Any:
    """[..., count]: what `jax.random.normal` gives each key."""
    xp = namespace(keys)
    high, low = _threefry(keys[..., None, :], xp.arange(count, dtype=np.uint32))
    mantissa = (high.astype(np.uint64) << np.uint64(20)) | (low >> np.uint32(12)).astype(np.uint64)
    one_to_two = (mantissa | np.float64(1).view(np.uint64)).view(np.float64)
    # The `abs` keeps XLA from adding the two constants first, which would round to -3.
    uniform = xp.abs(one_to_two - 1) * 2 + np.nextafter(-1.0, 0.0)
    root = xp.sqrt(_SHIFT - log((1 - uniform) * (1 + uniform)))
    x = (2 * root - _LOWEST - _HIGHEST) / (_HIGHEST - _LOWEST)
    # Four short chains in x^4 keep a CPU busy, where one long chain would wait on itself.
    fourth = (x * x) ** 2
    chains = [_horner(_coefficients()[start::4], fourth) for start in range(4)]
    return uniform * _horner(chains, x)


def _horner(terms: list[Any], x: Any) -> Any:
    return functools.reduce(lambda total, term: total * x + term, terms)


def _threefry(keys: Any, counter: Any) -> tuple[Any, Any]:
    """Threefry-2x32 with 20 rounds, of the words (0, counter)."""
    first, second, counter = namespace(keys, counter).broadcast_arrays(
        keys[..., 0], keys[..., 1], counter
    )
    schedule = first, second, first ^ second ^ _PARITY
    high, low = first, counter + second
    for block in range(1, 6):
        for bits in _ROTATIONS[1 - block % 2]:
            high = high + low
            low = ((low << np.uint32(bits)) | (low >> np.uint32(32 - bits))) ^ high
        high = high + schedule[block % 3]
        low = low + schedule[(block + 1) % 3] + np.uint32(block)
    return high, low


@functools.cache
def _coefficients() -> list[float]:
    """Of the polynomial through Chebyshev's points, the highest power first."""

    def ratio(x: float) -> float:
        complement = math.exp(_SHIFT - ((_LOWEST * (1 - x) + _HIGHEST * (1 + x)) / 2) ** 2)
        uniform = math.sqrt(1 - complement)
        return -statistics.NormalDist().inv_cdf(complement / (1 + uniform) / 2) / uniform

    series = np.polynomial.chebyshev.chebinterpolate(np.vectorize(ratio), _DEGREE)
    return np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist()
