"""Carrying rates [age, ...] to the oldest ages, by Kannisto's curve."""

from typing import Any, NamedTuple

import numpy as np

from jaxmort.errors import DataError, Message, Remedy
from jaxmort.kernels.arrays import by_row, into_new, namespace, with_row
from jaxmort.kernels.kannisto import Kannisto, kannisto_from_counts, kannisto_from_rates
from jaxmort.kernels.life_tables import Intervals
from jaxmort.kernels.precision import uncompiled
from jaxmort.measures.ages import LAST_TABLE_AGE, Ages

# Observed rates at 110 are near 0.7. Without a floor, the last row alone adds 1/m years.
LEAST_LAST_RATE = 0.25
_LOWEST_CLOSABLE_END = 75
_SMOOTH_FROM, _ALWAYS_SMOOTH_FROM, _FEW_DEATHS = 80, 95, 100.0
_LAST_TRUSTED_AGE = 100
_from_counts, _from_rates = uncompiled(kannisto_from_counts), uncompiled(kannisto_from_rates)


class Closed(NamedTuple):
    rates: Any  # on `Ages.closed()`
    bounded: Any = False  # for each column, whether the floor acted


def closable(ages: Ages) -> bool:
    return ages.end is None or (ages.end >= _LOWEST_CLOSABLE_END and len(ages) >= 3)


def require_closable(ages: Ages) -> None:
    if not closable(ages):
        problem = (
            f"Ages {ages} are too young or too few to close a life table: that needs three or "
            f"more, up to {_LOWEST_CLOSABLE_END - 1} at least. Select older ages too, or ask for "
            "a temporary life expectancy with "
        )
        raise DataError(Message(problem, Remedy("to_age"), "."))


def close_rates(rates: Any, ages: Ages, forced: Any = None, known: int | None = None) -> Closed:
    """Keep a model's rates to age 100, and go on by the curve through the oldest of them.

    Only the first `known` rows rest on data. `forced` rates are only limits, and would pull the
    curve far off.
    """
    known = len(ages) if known is None else known
    if ages.open_early and known == len(ages):
        return floor_last_row(rates, ages)
    xp, kept = namespace(rates), int(np.searchsorted(ages.starts, _LAST_TRUSTED_AGE, side="right"))
    kept = min(kept, known) if kept >= 3 else known
    fitted = slice(_first_old_row(ages, kept), kept)
    trusted = rates[fitted] if forced is None else xp.where(forced[fitted], np.nan, rates[fitted])
    curve, bounded = _floored(_from_rates(trusted, ages.midpoints[fitted]), ages, kept)
    oldest = curve.rates(ages.closed().midpoints[kept:])
    if ages.open_early:
        # An open group's rate is one over the years that its members have left.
        single = np.arange(ages.starts[-1], LAST_TABLE_AGE + 1)
        left = Intervals(curve.rates(single + 0.5), tuple(single.tolist())).remaining_years()[0]
        oldest = with_row(oldest, -1, 1 / left)
    memory = into_new(xp, (kept + len(oldest), *rates.shape[1:]))
    return Closed(xp.concatenate([rates[:kept], oldest], **memory), bounded)


def floor_last_row(rates: Any, ages: Ages) -> Closed:
    """For rates that end in an open row. Those in it live on average to 114 at most."""
    xp = namespace(rates)
    least = 1 / (max(LAST_TABLE_AGE - ages.starts[-1], 0) + 1 / LEAST_LAST_RATE)
    return Closed(xp.concatenate([rates[:-1], xp.maximum(rates[-1:], least)]), rates[-1] < least)


def close_counts(deaths: Any, exposures: Any, fewest_deaths: Any, ages: Ages) -> Closed:
    """HMD's rule: the curve takes over at the first age in 80-95 with at most 100 deaths."""
    rates = deaths / exposures
    if ages.open_early:
        return Closed(rates)
    fitted = slice(_first_old_row(ages, len(ages)), None)
    curve = _from_counts(deaths[fitted], exposures[fitted], ages.midpoints[fitted])
    return _take_over(rates, curve, smoothed_cells(fewest_deaths, ages), ages)


def smoothed_cells(fewest_deaths: np.ndarray, ages: Ages) -> np.ndarray:
    starts, widths = (by_row(np.array(own), fewest_deaths) for own in (ages.starts, ages.widths))
    sparse = ~(fewest_deaths > _FEW_DEATHS * widths) & (starts >= _SMOOTH_FROM)
    return starts >= np.where(sparse, starts, np.inf).min(0, initial=_ALWAYS_SMOOTH_FROM)


def close_observed_rates(rates: np.ndarray, ages: Ages) -> Closed:
    """For rates without counts: as `close_rates`, with missing old ages taken from the curve."""
    if ages.open_early:
        return Closed(rates)
    starts = by_row(np.array(ages.starts), rates)
    trusted = np.where(starts <= _LAST_TRUSTED_AGE, rates, np.nan)
    fitted = slice(_first_old_row(ages, len(ages)), None)
    curve = _from_rates(trusted[fitted], ages.midpoints[fitted])
    return _take_over(rates, curve, np.isnan(trusted) & (starts >= _SMOOTH_FROM), ages)


def _take_over(rates: np.ndarray, curve: Kannisto, replaced: np.ndarray, ages: Ages) -> Closed:
    """The floor applies only above the data's own ages."""
    own = np.where(replaced, curve.rates(ages.midpoints), rates)
    curve, bounded = _floored(curve, ages, len(ages))
    return Closed(np.concatenate([own, curve.rates(ages.closed().midpoints[len(ages) :])]), bounded)


def _floored(curve: Kannisto, ages: Ages, kept: int) -> tuple[Kannisto, Any]:
    """Steep enough to rise from the last kept row to the least rate at 110."""
    pivot, end = ages.midpoints[kept - 1], LAST_TABLE_AGE + 0.5
    return (curve, False) if pivot >= end else curve.reaching(LEAST_LAST_RATE, end, pivot)


def _first_old_row(ages: Ages, rows: int) -> int:
    """Age 80, or lower if that would leave under ten years or three rows to fit."""
    age = min(_SMOOTH_FROM, ages.edges[rows] - 10)
    return max(min(int(np.searchsorted(ages.starts, age)), rows - 3), 0)
