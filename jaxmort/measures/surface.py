"""What a measure is computed from, and how rates are carried to the oldest ages."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmort.errors import DataError
from jaxmort.kernels.kannisto import Kannisto, kannisto_from_counts, kannisto_from_rates
from jaxmort.measures.ages import Ages

Table = Float[Array, "age year"]
MALE_SHARE = {"female": 0.0, "male": 1.0, "total": 0.5}
_LOWEST_CLOSABLE_END = 75
_SMOOTH_FROM, _ALWAYS_SMOOTH_FROM, _FEW_DEATHS = 80, 95, 100.0
_LAST_TRUSTED_AGE = 100


class Surface(NamedTuple):
    """Mortality of one series on one path. What a measure does not use is never computed."""

    rates: Table
    closed: Table | None = None  # the rates on `Ages.closed()`, smoothed at the oldest ages
    curves: Table | None = None  # a survival model's own curves
    forced: Bool[Array, "age year"] | None = None  # cells whose rate was forced to be valid
    modal_age: Float[Array, " year"] | None = None  # where the source has its own estimate


def closable(ages: Ages) -> bool:
    return ages.end is None or (ages.end >= _LOWEST_CLOSABLE_END and len(ages) >= 3)


def require_closable(ages: Ages) -> None:
    if not closable(ages):
        raise DataError(
            f"Ages {ages} are too young or too few to close a life table: that needs three or "
            f"more, up to {_LOWEST_CLOSABLE_END - 1} at least. Select older ages too, or ask for "
            "a temporary life expectancy with to_age=."
        )


def close_rates(rates: Table, ages: Ages, forced: Array | None = None) -> Table | None:
    """Keep rates to age 100, and go on by Kannisto's curve through the oldest of them.

    `forced` rates are only limits, and would pull the curve far off.
    """
    if ages.open_early or not closable(ages):
        return rates if ages.open_early else None
    kept = int(np.searchsorted(ages.starts, _LAST_TRUSTED_AGE, side="right"))
    kept = kept if kept >= 3 else len(ages)
    fitted = slice(_first_old_row(ages, kept), kept)
    trusted = rates if forced is None else jnp.where(forced, jnp.nan, rates)
    curve = kannisto_from_rates(trusted[fitted], jnp.asarray(ages.midpoints[fitted]))
    return jnp.concatenate([rates[:kept], curve.rates(jnp.asarray(ages.closed().midpoints[kept:]))])


def close_counts(deaths: Table, exposures: Table, fewest_deaths: Table, ages: Ages) -> Table | None:
    """HMD's rule: the curve takes over at the first age in 80-95 with at most 100 deaths."""
    rates = deaths / exposures
    if ages.open_early or not closable(ages):
        return rates if ages.open_early else None
    fitted = slice(_first_old_row(ages, len(ages)), None)
    midpoints = jnp.asarray(ages.midpoints[fitted])
    curve = kannisto_from_counts(deaths[fitted], exposures[fitted], midpoints)
    starts = np.array(ages.starts)[:, None]
    sparse = ~(fewest_deaths > _FEW_DEATHS * ages.widths[:, None]) & (starts >= _SMOOTH_FROM)
    smooth_from = jnp.where(sparse, starts, _ALWAYS_SMOOTH_FROM).min(0, keepdims=True)
    return _take_over(rates, curve, starts >= jnp.minimum(smooth_from, _ALWAYS_SMOOTH_FROM), ages)


def close_observed_rates(rates: Table, ages: Ages) -> Table | None:
    """For rates without counts: as `close_rates`, with missing old ages taken from the curve."""
    if ages.open_early or not closable(ages):
        return rates if ages.open_early else None
    starts = np.array(ages.starts)[:, None]
    trusted = jnp.where(starts <= _LAST_TRUSTED_AGE, rates, jnp.nan)
    fitted = slice(_first_old_row(ages, len(ages)), None)
    curve = kannisto_from_rates(trusted[fitted], jnp.asarray(ages.midpoints[fitted]))
    return _take_over(rates, curve, jnp.isnan(trusted) & (starts >= _SMOOTH_FROM), ages)


def _take_over(rates: Table, curve: Kannisto, replaced: Array | np.ndarray, ages: Ages) -> Table:
    smooth = curve.rates(jnp.asarray(ages.closed().midpoints))
    own = jnp.where(replaced, smooth[: len(ages)], rates)
    return jnp.concatenate([own, smooth[len(ages) :]])


def _first_old_row(ages: Ages, rows: int) -> int:
    """Age 80, or lower if that would leave under ten years or three rows to fit."""
    age = min(_SMOOTH_FROM, ages.edges[rows] - 10)
    return max(min(int(np.searchsorted(ages.starts, age)), rows - 3), 0)
