"""Summaries of the distribution of age at death, on NumPy's arrays or JAX's.

`alive` [age, column] is survival to each of the exact ages `ages`, and starts at 1.
"""

from typing import Any

import numpy as np

from jaxmort.kernels.arrays import namespace

_YOUNGEST_MODE = 10


def modal_age(alive: Any, ages: tuple[int, ...]) -> Any:
    """The top of the parabola through the adult density's highest row and its neighbours.

    NaN if the highest row is the first or the last, since the mode then lies outside.
    """
    xp, first = namespace(alive), int(np.searchsorted(ages, _YOUNGEST_MODE))
    edges = np.array(ages[first:], dtype=float)
    density = -xp.diff(alive[first:], axis=0) / np.diff(edges)[:, None]
    midpoints = xp.asarray(edges[:-1] + np.diff(edges) / 2)
    peaks = (density[1:-1] >= density[:-2]) & (density[1:-1] >= density[2:])
    peak = xp.argmax(xp.where(peaks, density[1:-1], -np.inf), axis=0) + 1
    x0, x1, x2 = (midpoints[peak + shift] for shift in (-1, 0, 1))
    y0, y1, y2 = (xp.take_along_axis(density, peak[None] + s, 0)[0] for s in (-1, 0, 1))
    rise, fall = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1)
    mode = (x0 + x1) / 2 + (x2 - x0) / 2 * rise / (rise - fall)
    inside = (y1 >= density[-1]) & ((y1 >= density[0]) | (ages[0] <= _YOUNGEST_MODE))
    return xp.where(peaks.any(0) & inside & xp.isfinite(density.sum(0)), mode, np.nan)


def interquartile_range(alive: Any, ages: tuple[int, ...]) -> Any:
    lower, upper = _ages_at(alive, ages, np.array([[0.75], [0.25]]))
    return upper - lower


def shortest_half(alive: Any, ages: tuple[int, ...]) -> Any:
    """Kannisto's C50. Survival is linear within a row, so one end of it is a row's edge."""
    xp, edges = namespace(alive), np.array(ages, dtype=float)[:, None]
    forward = _ages_at(alive, ages, alive - 0.5) - edges
    backward = edges - _ages_at(alive, ages, alive + 0.5)
    spans = xp.concatenate([forward, backward])
    shortest = xp.where(xp.isnan(spans), np.inf, spans).min(0)
    return xp.where(xp.isfinite(shortest), shortest, np.nan)


def _ages_at(alive: Any, ages: tuple[int, ...], levels: Any) -> Any:
    """The ages at which survival falls to `levels` [level, column]; NaN if it does not."""
    xp, columns = namespace(alive), alive.shape[1]
    whole = xp.isfinite(alive.sum(0))[None, :]
    # With each column's curve lifted above the last, one search serves them all.
    lift = 2.0 * np.arange(columns)[None, :]
    rising = (lift - xp.where(whole, alive, 0.0)).T.ravel()
    after = xp.searchsorted(rising, (lift - levels).T, side="right").T.astype(int)
    row = xp.clip(after - len(ages) * np.arange(columns)[None, :], 1, len(ages) - 1)
    high, low = (xp.take_along_axis(alive, own, 0) for own in (row - 1, row))
    edges = xp.asarray(ages, dtype=float)
    share = xp.where(high > low, (high - levels) / (high - low), 1.0)
    found = edges[row - 1] + (edges[row] - edges[row - 1]) * share
    return xp.where(whole & (levels <= alive[:1]) & (levels >= alive[-1:]), found, np.nan)
