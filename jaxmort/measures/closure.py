"""Carrying observed rates [age, year] to the oldest ages, by Kannisto's curve."""

from typing import Any

import numpy as np

from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import by_row
from jaxmort.kernels.closure import FIRST_OLD_AGE, LAST_TRUSTED_AGE, Closed, first_old_row, floored
from jaxmort.kernels.kannisto import Kannisto, kannisto_from_counts, kannisto_from_rates
from jaxmort.kernels.precision import uncompiled

_ALWAYS_SMOOTH_FROM, _FEW_DEATHS = 95, 100.0
_from_counts, _from_rates = uncompiled(kannisto_from_counts), uncompiled(kannisto_from_rates)


def close_counts(deaths: Any, exposures: Any, fewest_deaths: Any, ages: Ages) -> Closed:
    """HMD's rule: the curve takes over at the first age in 80-95 with at most 100 deaths."""
    rates = deaths / exposures
    if ages.open_early:
        return Closed(rates)
    fitted = slice(first_old_row(ages, len(ages)), None)
    curve = _from_counts(deaths[fitted], exposures[fitted], ages.midpoints[fitted])
    return _take_over(rates, curve, smoothed_cells(fewest_deaths, ages), ages)


def smoothed_cells(fewest_deaths: np.ndarray, ages: Ages) -> np.ndarray:
    starts, widths = (by_row(np.array(own), fewest_deaths) for own in (ages.starts, ages.widths))
    sparse = ~(fewest_deaths > _FEW_DEATHS * widths) & (starts >= FIRST_OLD_AGE)
    return starts >= np.where(sparse, starts, np.inf).min(0, initial=_ALWAYS_SMOOTH_FROM)


def close_observed_rates(rates: np.ndarray, ages: Ages) -> Closed:
    """For rates without counts: as `close_table`, with missing old ages taken from the curve."""
    if ages.open_early:
        return Closed(rates)
    starts = by_row(np.array(ages.starts), rates)
    trusted = np.where(starts <= LAST_TRUSTED_AGE, rates, np.nan)
    fitted = slice(first_old_row(ages, len(ages)), None)
    curve = _from_rates(trusted[fitted], ages.midpoints[fitted])
    return _take_over(rates, curve, np.isnan(trusted) & (starts >= FIRST_OLD_AGE), ages)


def _take_over(rates: np.ndarray, curve: Kannisto, replaced: np.ndarray, ages: Ages) -> Closed:
    """The floor applies only above the data's own ages."""
    own = np.where(replaced, curve.rates(ages.midpoints), rates)
    curve, bounded = floored(curve, ages, len(ages))
    return Closed(np.concatenate([own, curve.rates(ages.closed().midpoints[len(ages) :])]), bounded)
