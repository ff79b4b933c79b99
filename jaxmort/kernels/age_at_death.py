"""Summaries of the distribution of age at death.

`alive` is survival to each of the exact ages `ages`, and starts at 1.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Table = Float[Array, "age year"]
_YOUNGEST_MODE = 10


def modal_age(alive: Table, ages: tuple[int, ...]) -> Float[Array, " year"]:
    """The top of the parabola through the adult density's highest row and its neighbours.

    NaN if the highest row is the first or the last, since the mode then lies outside.
    """
    first = int(np.searchsorted(ages, _YOUNGEST_MODE))
    edges = np.array(ages[first:], dtype=float)
    density = -jnp.diff(alive[first:], axis=0) / np.diff(edges)[:, None]
    midpoints = jnp.asarray(edges[:-1] + np.diff(edges) / 2)
    peaks = (density[1:-1] >= density[:-2]) & (density[1:-1] >= density[2:])
    peak = jnp.argmax(jnp.where(peaks, density[1:-1], -jnp.inf), axis=0) + 1
    x0, x1, x2 = (midpoints[peak + shift] for shift in (-1, 0, 1))
    y0, y1, y2 = (jnp.take_along_axis(density, peak[None] + s, 0)[0] for s in (-1, 0, 1))
    rise, fall = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1)
    mode = (x0 + x1) / 2 + (x2 - x0) / 2 * rise / (rise - fall)
    inside = (y1 >= density[-1]) & ((y1 >= density[0]) | (ages[0] <= _YOUNGEST_MODE))
    return jnp.where(peaks.any(0) & inside & jnp.isfinite(density.sum(0)), mode, jnp.nan)


def interquartile_range(alive: Table, ages: tuple[int, ...]) -> Float[Array, " year"]:
    lower, upper = _ages_at(alive, ages, jnp.array([[0.75], [0.25]]))
    return upper - lower


def shortest_half(alive: Table, ages: tuple[int, ...]) -> Float[Array, " year"]:
    """Kannisto's C50. Survival is linear within a row, so one end of it is a row's edge."""
    edges = np.array(ages, dtype=float)[:, None]
    forward = _ages_at(alive, ages, alive - 0.5) - edges
    backward = edges - _ages_at(alive, ages, alive + 0.5)
    return jnp.nanmin(jnp.concatenate([forward, backward]), axis=0)


def _ages_at(alive: Table, ages: tuple[int, ...], levels: Array) -> Array:
    """The ages at which survival falls to `levels`; NaN if it does not."""
    edges = np.array(ages, dtype=float)

    def invert(curve: Array, level: Array) -> Array:
        found = jnp.interp(-level, -curve, edges, left=jnp.nan, right=jnp.nan)
        return jnp.where(jnp.isfinite(curve.sum()), found, jnp.nan)

    levels = jnp.broadcast_to(levels, (levels.shape[0], alive.shape[1]))
    return jax.vmap(invert, 1, 1)(alive, levels)
