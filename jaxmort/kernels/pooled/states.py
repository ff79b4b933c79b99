"""Where a series stood in each year, as far as was known then.

Its trends, and then its level, are smoothed alone and then toward what is typical of its pool,
which the caller finds in between. A leading axis of two holds the trend and the recent trend.
"""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.pooled import local
from jaxmort.kernels.pooled.local import Counts, Slopes
from jaxmort.kernels.pooled.smoothing import Smoothers, Table, whittaker

Trends = Float[Array, "2 age year"]
CohortSums = Float[Array, "2 age"]  # of excess and of expected deaths, along each diagonal

_TREND, _RECENT, _COHORT = 5.0, 1.5, 6.0  # half-lives of the weights, in years
_MOST_DEATHS = 3000.0  # that one age counts for, so that large series are smoothed too
_MOST_COHORT_DEATHS = 10_000.0  # the same, over a cohort's years
_WIDEST_GAP = 0.5  # in log m: a series further from its pool catches up no faster


class Own(NamedTuple):
    """Of a series. Each array is of log m or of its yearly change."""

    level: Any
    trend: Any
    recent_trend: Any
    gap: Any  # the level less the pool's, smoothed and damped
    roughness: Any  # the level less a broad curve through it
    cohort: Any  # what the level has missed, of the cohorts now near each age


class Shared(NamedTuple):
    """The same of its pool."""

    level: Any
    trend: Any
    recent_trend: Any
    leaders_trend: Any  # of its series with the lowest mortality
    common_trend: Any  # of both sexes
    long_run_trend: Any  # of both sexes, over a longer past


def free_trends(counts: Counts, smoothers: Smoothers, *, years: int) -> tuple[Slopes, Trends]:
    """The series' slopes in its last `years`: raw, and smoothed with no regard to its pool."""

    def fitted(half_life: Array) -> tuple[Slopes, Table]:
        slopes = local.local_slopes(counts, half_life, smoothers.pilot_slope, years)
        return slopes, local.smooth_slopes(slopes, smoothers.free_slope)

    return backend.map_rows(fitted, namespace(counts.deaths).array([_TREND, _RECENT]))


def own_trends(
    counts: Counts, slopes: Slopes, pool_trends: Trends, smoothers: Smoothers
) -> tuple[Trends, Counts]:
    """Its slopes smoothed toward the pool's, and the recent counts that give its level."""
    trends = backend.map_rows(
        lambda pair: local.smooth_slopes(pair[0], smoothers.own_slope, pair[1]),
        (slopes, pool_trends),
    )
    return trends, local.recent_counts(counts, trends[1], _RECENT)


def patterns(
    counts: Counts,
    recent_deaths: Table,
    level: Table,
    pool_level: Table,
    carried: CohortSums,
    origin: Array,
    smoothers: Smoothers,
) -> tuple[tuple[Table, Table, Table], CohortSums]:
    """Its gap, roughness and cohorts' excess, for the years of `level`.

    The excess is smoothed across cohorts, since one alone shows mostly chance or faulty exposures.
    `carried` holds the cohorts' sums over any earlier years. The second result is the same for the
    years before column `origin`, from which a refit can go on.
    """
    xp = namespace(level)
    latest = counts.take((slice(None), slice(-level.shape[1], None)))
    expected = local.expected_deaths(latest.exposures, level)
    yearly = xp.stack([latest.deaths - expected, expected]).transpose(2, 0, 1)
    earlier = backend.scan(_grow_older, carried, yearly)[1]
    excess, expected = (earlier + yearly).transpose(1, 2, 0)
    counted = smoothers.followed[:, None] / (1 + expected / _MOST_COHORT_DEATHS)

    weights = recent_deaths / (1 + recent_deaths / (_MOST_DEATHS * smoothers.widths[:, None]))
    departure = level - smoothers.standard @ pool_level
    systems = (
        xp.stack([weights, weights, counted * expected]),
        xp.stack([weights * (level - pool_level), weights * departure, counted * excess]),
        xp.stack([smoothers.gap, smoothers.broad, smoothers.cohort]),
    )
    gap, broad, cohort = backend.map_rows(lambda system: whittaker(*system), systems)
    roughness = (departure - broad) * smoothers.adult[:, None]
    return (_WIDEST_GAP * xp.tanh(gap / _WIDEST_GAP), roughness, cohort), earlier[origin]


def _grow_older(earlier: CohortSums, year: CohortSums) -> tuple[CohortSums, CohortSums]:
    xp = namespace(year)
    return 0.5 ** (1 / _COHORT) * xp.pad((earlier + year)[:, :-1], ((0, 0), (1, 0))), earlier
