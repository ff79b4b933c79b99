"""Where each series and each pool stood in each year, as far as was known then."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.extend import Ages
from jaxmort.models.pooled import local
from jaxmort.models.pooled.counts import Counts
from jaxmort.models.pooled.local import Penalty, Slopes
from jaxmort.models.pooled.pools import Pools

_RECENT, _TREND, _LONG_RUN, _COHORT = 1.5, 5.0, 12.0, 6.0  # half-lives of the weights, in years
_FREE_SLOPE, _OWN_SLOPE = Penalty(1e7, 1e5, 100.0), Penalty(1e8, 1e6, 1e3)
FREE_LEVEL, _OWN_LEVEL = Penalty(300.0, easing=6), Penalty(3e3, 10.0, easing=2)
_GAP, _BROAD = Penalty(1e5, 100.0, 1.0, easing=2), Penalty(1e6, 10.0, easing=2)
_STANDARD = Penalty(100.0, easing=9)
_MOST_DEATHS = 3000.0  # that one age counts for, so that large series are smoothed too
_COHORT_DEATHS = 1000.0  # at which half of a cohort's own excess is believed
_LEAD = 0.12  # a series with this much more log mortality has 1/e of the weight as a leader
_FIRST_COHORT_AGE = 20  # roughness at younger ages belongs to the age, and not to the cohort
_SERIES_AT_ONCE = 24


class Own(NamedTuple):
    """Of series. Each array is of log m or its yearly change, with the ages last."""

    level: np.ndarray
    trend: np.ndarray
    recent_trend: np.ndarray
    gap: np.ndarray  # the level less the pool's, smoothed
    roughness: np.ndarray  # the level less a broad curve through it
    cohort: np.ndarray  # what the level has missed, of the cohort now at each age


class Shared(NamedTuple):
    """The same of pools."""

    level: np.ndarray
    trend: np.ndarray
    recent_trend: np.ndarray
    leaders_trend: np.ndarray  # of its series with the lowest mortality
    common_trend: np.ndarray  # of both sexes
    long_run_trend: np.ndarray  # of both sexes, over a longer past


def batches(series: int) -> Iterator[slice]:
    """Runs of series that are few enough to bound memory."""
    return (slice(n, min(n + _SERIES_AT_ONCE, series)) for n in range(0, series, _SERIES_AT_ONCE))


def track(counts: Counts, pools: Pools, ages: Ages) -> tuple[Own, Shared]:
    """Arrays [series or pool, year, age]. Each series is smoothed alone, then toward its pool."""
    # The fewer its series, the more of a pool's latest turn is chance.
    trust = ((pools.sizes - 1) / (pools.sizes + 1))[..., None]
    typical, slopes = _pool_slopes(counts, pools, ages, _TREND)
    long_run = _long_run(typical, pools)
    trend = long_run + trust * (typical - long_run)
    own_trend = _own_slopes(slopes, trend, pools, ages)
    typical, slopes = _pool_slopes(counts, pools, ages, _RECENT)
    recent = long_run + trust * (typical - long_run)
    own_recent = _own_slopes(slopes, recent, pools, ages)
    del slopes  # to bound memory
    level, gap, roughness, cohort = (np.empty_like(own_trend) for _ in range(4))
    sums = [local.recent_counts(counts[r], own_recent[r], _RECENT) for r in batches(len(counts))]
    for rows, summed in zip(batches(len(counts)), sums, strict=True):
        level[rows] = local.smooth_level(summed, ages, FREE_LEVEL)
    pool_level = pools.typical(level)
    for rows in batches(len(counts)):
        standard = pool_level[pools.of_series[rows]]
        level[rows], gap[rows], roughness[rows] = _levels(sums.pop(0), standard, ages)
        cohort[rows] = _cohort_excess(counts[rows], level[rows], ages)
    own = Own(level, own_trend, own_recent, gap, roughness, cohort)
    lead = np.exp(-np.clip(own.gap @ _middle_ages(ages), -0.15, 1.0) / _LEAD)
    leaders = trend + trust * (pools.mean(own.trend, lead) - trend)
    both = ((slopes + slopes[pools.partners]) / 2 for slopes in (trend, long_run))
    return own, Shared(pool_level, trend, recent, leaders, *both)


def _pool_slopes(
    counts: Counts, pools: Pools, ages: Ages, half_life: float
) -> tuple[np.ndarray, Slopes]:
    """Each pool's typical slopes, and each series' before smoothing."""
    values, weights, smoothed = (np.empty_like(counts.deaths) for _ in range(3))
    for rows in batches(len(counts)):
        slopes = local.local_slopes(counts[rows], ages, half_life)
        values[rows], weights[rows] = slopes
        smoothed[rows] = local.smooth_slopes(slopes, ages, _FREE_SLOPE)
    return pools.typical(smoothed), Slopes(values, weights)


def _own_slopes(slopes: Slopes, centres: np.ndarray, pools: Pools, ages: Ages) -> np.ndarray:
    """Each series' slopes, smoothed toward its pool's."""
    smoothed = np.empty_like(slopes.values)
    for rows in batches(len(smoothed)):
        part = Slopes(slopes.values[rows], slopes.weights[rows])
        smoothed[rows] = local.smooth_slopes(part, ages, _OWN_SLOPE, centres[pools.of_series[rows]])
    return smoothed


def _long_run(trend: np.ndarray, pools: Pools) -> np.ndarray:
    """The discounted mean of a pool's past trends. Its first ones rest on few years."""
    votes = np.stack([pools.votes[rows].sum(0) for rows in pools.members])
    weights = votes * np.minimum((votes > 1e-20).cumsum(1) + 1, 15) ** 3
    lags = np.subtract.outer(*[np.arange(trend.shape[1])] * 2)
    discounts = np.tril(0.5 ** (np.abs(lags) / _LONG_RUN))
    return discounts @ (weights[..., None] * trend) / (weights @ discounts.T)[..., None]


def _levels(sums: Counts, pool_level: np.ndarray, ages: Ages) -> tuple[np.ndarray, ...]:
    """The level, its gap to the pool's, and its roughness."""
    level = local.smooth_level(sums, ages, _OWN_LEVEL, pool_level)
    weights = sums.deaths / (1 + sums.deaths / (_MOST_DEATHS * ages.widths))
    gap = local.smooth(level - pool_level, weights, ages, _GAP)
    departure = level - local.smooth(pool_level, ages.widths.astype(float), ages, _STANDARD)
    roughness = departure - local.smooth(departure, weights, ages, _BROAD)
    return level, gap, roughness * _cohort_ages(ages)


def _cohort_excess(counts: Counts, level: np.ndarray, ages: Ages) -> np.ndarray:
    expected = counts.exposures * np.exp(np.minimum(level, 5.0))
    excess = counts.deaths - expected
    for year in range(1, level.shape[1]):
        for sums in (excess, expected):
            sums[:, year, 1:] += 0.5 ** (1 / _COHORT) * sums[:, year - 1, :-1]
    return excess / (expected + _COHORT_DEATHS) * _cohort_ages(ages)


def _cohort_ages(ages: Ages) -> np.ndarray:
    """The rows that are one cohort's, and old enough for it to show."""
    followed = (np.array(ages.starts) >= _FIRST_COHORT_AGE) & ages.single
    followed[-1] &= not ages.open_early
    return followed


def _middle_ages(ages: Ages) -> np.ndarray:
    """Weights on the ages that tell most about how far ahead a population is."""
    weights = ages.widths * np.exp(-0.5 * ((ages.midpoints - 55) / 20) ** 2)
    return weights / weights.sum()
