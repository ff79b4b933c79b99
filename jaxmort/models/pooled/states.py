"""Every series and pool in every year: the kernels' stages, and the pooling between them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.extend import Ages
from jaxmort.kernels.pooled.local import Counts, smooth_level
from jaxmort.kernels.pooled.states import Own, Shared, free_trends, own_trends, patterns
from jaxmort.models.pooled.age_tables import middle_ages, smoothers
from jaxmort.models.pooled.pools import Pools
from jaxmort.models.pooled.running import Run

_LONG_RUN = 12.0  # the half-life of the weights, in years
_LEAD = 0.12  # a series with this much more log mortality has 1/e of the weight as a leader
_SERIES_AT_ONCE = 24


class Membership(NamedTuple):
    """How each series stands in its pool at its origin, which is what a refit goes on from."""

    free: np.ndarray  # [series, 3, age]: its trend, recent trend and level, smoothed alone
    influence: np.ndarray  # the same: the change in its pool's typical one for a unit change
    share: np.ndarray  # [series]: of its pool's votes
    trust: np.ndarray  # [series]: the share of a turn in the typical trends that its pool takes
    lead: np.ndarray  # [series]: its weight in the leaders' trend
    cohort_sums: np.ndarray  # [series, 2, age], over the years before the origin
    pools: np.ndarray  # [series, 2]: the number of its pool, and of the other sex's


class History(NamedTuple):
    """Arrays [series or pool, age, year], on one calendar."""

    counts: Counts
    own: Own
    shared: Shared
    pools: Pools
    ages: Ages
    run: Run

    @property
    def pooled(self) -> np.ndarray:
        """[series]: False for those that are alone, which neither teach nor use the weights."""
        return np.bincount(self.pools.of_series)[self.pools.of_series] > 1

    def at(self, rows: np.ndarray, years: np.ndarray | int) -> tuple[Own, Shared]:
        """Arrays [series, age]."""
        pools = self.pools.of_series[rows]
        own = Own(*(values[rows, :, years] for values in self.own))
        return own, Shared(*(values[pools, :, years] for values in self.shared))

    def batches(self, count: int) -> Iterator[tuple[slice, Counts, Own, Shared]]:
        """The first `count` series, few enough at a time to bound memory."""
        for start in range(0, count, _SERIES_AT_ONCE):
            rows = slice(start, min(start + _SERIES_AT_ONCE, count))
            pool = Shared(*(values[self.pools.of_series[rows]] for values in self.shared))
            yield rows, self.counts.take(rows), Own(*(values[rows] for values in self.own)), pool


def track(
    counts: Counts, pools: Pools, ages: Ages, origins: np.ndarray, run: Run
) -> tuple[History, Membership]:
    """Each series is smoothed alone, then toward its pool. `origins` has a column for each."""
    tables, (count, _, years) = (smoothers(ages),), counts.deaths.shape
    rows, members = np.arange(count), pools.of_series
    # The fewer its series, the more of a pool's latest turn is chance.
    trust = ((pools.sizes - 1) / (pools.sizes + 1))[:, None]

    slopes, free = run(free_trends, counts, shared=tables, years=years)
    typical, influence = pools.typical(free, origins)
    long_run = _long_run(typical[:, 0], pools)
    trends = long_run[:, None] + trust[:, None] * (typical - long_run[:, None])
    free = free[rows, ..., origins]

    own, recent = run(own_trends, counts, slopes, trends[members], shared=tables)
    del slopes  # to bound memory
    alone = smoothed_levels(run, recent, ages)
    pool_level, on_level = pools.typical(alone[:, None], origins)
    free = np.concatenate([free, alone[rows, None, :, origins]], 1)
    del alone

    standard = pool_level[members, 0]
    level = smoothed_levels(run, recent, ages, standard)
    given = counts, recent.deaths, level, standard, np.zeros((count, 2, len(ages))), origins
    found, cohort_sums = run(patterns, *given, shared=tables)
    own = Own(level, own[:, 0], own[:, 1], *found)

    lead = np.exp(-np.clip(middle_ages(ages) @ (level - standard), -0.15, 1.0) / _LEAD)
    shares, trend = pools.shares(lead), trends[:, 0]
    leading = [np.einsum("sy,say->ay", shares[each], own.trend[each]) for each in pools.members]
    leaders = trend + trust * (np.stack(leading) - trend)
    both = ((values + values[pools.partners]) / 2 for values in (trend, long_run))
    shared = Shared(pool_level[:, 0], trend, trends[:, 1], leaders, *both)
    trusted = trust[members, 0, origins]
    membership = Membership(
        free,
        np.concatenate([influence, on_level], 1),
        pools.shares()[rows, origins],
        trusted,
        trusted * shares[rows, origins],
        cohort_sums,
        np.stack([members, pools.partners[members]], 1),
    )
    return History(counts, own, shared, pools, ages, run), membership


def smoothed_levels(
    run: Run, counts: Counts, ages: Ages, pool: np.ndarray | None = None
) -> np.ndarray:
    """Log m [series, age, year], smoothed toward the `pool`'s level or else alone."""
    tables = smoothers(ages)
    if pool is None:
        nothing = np.broadcast_to(0.0, counts.deaths.shape)
        return run(smooth_level, counts, nothing, shared=(tables.free_level,))
    return run(smooth_level, counts, pool, shared=(tables.own_level,))


def _long_run(trend: np.ndarray, pools: Pools) -> np.ndarray:
    """The discounted mean of a pool's past trends. Its first ones rest on few years."""
    votes = np.stack([pools.votes[rows].sum(0) for rows in pools.members])
    weights = (votes * np.minimum((votes > 1e-20).cumsum(1) + 1, 15) ** 3)[:, None]
    later = discounts(trend.shape[2], _LONG_RUN)
    return (weights * trend) @ later / (weights @ later)


def discounts(years: int, half_life: float) -> np.ndarray:
    """[year, year]: the weight that the first still has in the second."""
    lags = np.subtract.outer(*[np.arange(years)] * 2)
    return np.triu(0.5 ** (np.abs(lags) / half_life))
