"""ARIMA(1, d, 0) without gaps, whose exact likelihood follows from five sums.

It is the default for cohort indices, so it is spared the filter's compilation and its passes.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.state_space.arima import (
    MOST_PARTIAL,
    ArimaFit,
    MaxOrder,
    Order,
    describe,
    origin_of,
)
from jaxmort.kernels.state_space.integrated import differences
from jaxmort.kernels.state_space.kalman import Filtered
from jaxmort.kernels.state_space.minimise import Minimum
from jaxmort.kernels.status import Status

_GRID = np.linspace(-1.0, 1.0, 17)
_REFINEMENTS = 10  # each makes the grid eight times finer


def fit_first_order(history: Float[Array, " time"], d: int, drift: bool) -> ArimaFit:
    """The same as `fit_arima(history, 1, d, 0, drift)`, if NaN stands only at the front."""
    constant = drift and d < 2
    order = Order(1, d, 0, constant)
    values = history - origin_of(history, order)
    changes = differences(values, d)
    seen = jnp.isfinite(changes)
    count = seen.sum().astype(float)
    centre = jnp.nanmean(changes) if constant else 0.0
    centred = jnp.where(seen, changes - centre, 0.0)
    lagged = jnp.append(0.0, centred[:-1])
    squares, products = (centred**2).sum(), (centred * lagged).sum()
    first, last = centred[jnp.argmax(seen)], centred[-1]
    ends = first + last if constant else 0.0

    def best_mean(ar: Array) -> Array:
        return ar * ends / (count * (1 - ar) + 2 * ar)

    def refine(number: Array, point: Array) -> Array:
        points = point + 8.0 ** (1.0 - number.astype(float)) * _GRID
        ar = MOST_PARTIAL * jnp.tanh(points)
        total = squares - 2 * ar * products + ar**2 * (squares - first**2 - last**2)
        total -= (1 - ar) * ar * ends * best_mean(ar)
        return points[jnp.argmin(count * jnp.log(total) - jnp.log1p(-(ar**2)))]

    point = lax.fori_loop(jnp.array(0), _REFINEMENTS, refine, jnp.array(0.0))
    ar = MOST_PARTIAL * jnp.tanh(point)
    shift = best_mean(ar)
    opening = jnp.arange(len(seen)) == jnp.argmax(seen)
    residuals = jnp.where(
        opening, jnp.sqrt(1 - ar**2) * (first - shift), centred - ar * lagged - (1 - ar) * shift
    )
    residuals = jnp.where(seen, residuals, jnp.nan)
    variance = jnp.nansum(residuals**2) / count
    loglik = 0.5 * (jnp.log1p(-(ar**2)) - count * (jnp.log(2 * jnp.pi * variance) + 1))
    mean = centre + shift
    levels = jnp.pad(values, (d, 0))[-2 : -2 - d : -1] + mean
    state = jnp.append(last - shift, levels)
    certain = jnp.zeros((d + 1, d + 1))
    filtered = Filtered(loglik, variance, count, state, certain, mean[None], residuals, levels)
    best = Minimum(point[None], -loglik / count, jnp.array(Status.CONVERGED.value))
    return describe(history, order, MaxOrder(1, d, 0), best, filtered)
