"""The forecasting rule: a sum of terms, each with a learned weight that varies with age."""

import functools
from typing import NamedTuple

import numpy as np

from jaxmort.extend import Ages
from jaxmort.models.pooled.states import Own, Shared

# Each term's weight before anything is learned.
PRIORS = {
    "sex_trend": 1.0,
    "leaders_trend": 1.0,
    "pool_recent_lasting": 1.0,
    "pool_recent_passing": 0.0,
    "own_trend": 0.5,
    "own_recent_lasting": 0.0,
    "own_recent_passing": 0.5,
    "catch_up": 0.5,
    "cohort_trend": 0.5,
    "cohort_gap": 0.5,
    "cohort_excess": 1.0,
    "roughness": 0.5,
}
PRIOR_WEIGHTS = np.array(list(PRIORS.values()))
_LASTING, _PASSING = 0.96, 0.7  # what is left of a term's yearly change after each year
_YEARS_TO_CATCH_UP = 50
_YOUNGEST_GAP, _YOUNGEST_TREND = 20, 30  # the ages from which these patterns follow a cohort


class _Moves(NamedTuple):
    """Matrices [age, horizon * age] that carry a pattern along its diagonals."""

    trend: np.ndarray
    gap: np.ndarray
    excess: np.ndarray


def faded_years(persistence: float, horizons: np.ndarray) -> np.ndarray:
    """The sum of a yearly change of 1 that fades."""
    return persistence * (1 - persistence**horizons) / (1 - persistence)


def baseline(own: Own, pool: Shared, horizons: tuple[int, ...]) -> np.ndarray:
    """[..., horizon, age]: log m if it follows the common trend alone."""
    return own.level[..., None, :] + np.array(horizons)[:, None] * pool.common_trend[..., None, :]


def terms(own: Own, pool: Shared, horizons: tuple[int, ...], ages: Ages) -> list[np.ndarray]:
    """The change in log m [..., horizon, age] from each term of PRIORS, at a weight of 1."""
    steps, moves = np.array(horizons)[:, None], _moves(ages, horizons)
    lasting, passing = faded_years(_LASTING, steps), faded_years(_PASSING, steps)
    own_trend, pool_turn = own.trend - pool.trend, pool.recent_trend - pool.trend
    own_turn = own.recent_trend - own.trend - pool_turn

    def over(years: np.ndarray, change: np.ndarray) -> np.ndarray:
        return years * change[..., None, :]

    def moved(pattern: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        product = pattern.reshape(-1, len(ages)) @ matrix
        return product.reshape(*pattern.shape[:-1], len(horizons), len(ages))

    found = {
        "sex_trend": over(lasting, pool.trend - pool.common_trend),
        "leaders_trend": over(lasting, pool.leaders_trend - pool.trend),
        "pool_recent_lasting": over(lasting, pool_turn),
        "pool_recent_passing": over(passing, pool_turn),
        "own_trend": over(lasting, own_trend),
        "own_recent_lasting": over(lasting, own_turn),
        "own_recent_passing": over(passing, own_turn),
        "catch_up": over(lasting, -own.gap / _YEARS_TO_CATCH_UP),
        "cohort_trend": moved(pool.trend, moves.trend),
        "cohort_gap": moved(own.gap, moves.gap),
        "cohort_excess": moved(own.cohort, moves.excess),
        "roughness": over(1 - _PASSING**steps, -own.roughness),
    }
    return [found[name] for name in PRIORS]


def interpolation(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """[knot, point]: the matrix that interpolates linearly, and is constant past the ends."""
    return np.stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])


@functools.lru_cache(maxsize=4)
def _moves(ages: Ages, horizons: tuple[int, ...]) -> _Moves:
    midpoints, identity = ages.midpoints, np.eye(len(ages))

    def change(years: int, youngest: int) -> np.ndarray:
        """To each age's value, from that of the cohort which reaches it in so many years."""
        source = np.maximum(midpoints - years, np.minimum(midpoints, youngest + 0.5))
        return _LASTING**years * (interpolation(source, midpoints) - identity)

    yearly = np.cumsum([change(years, _YOUNGEST_TREND) for years in range(max(horizons) + 1)], 0)
    return _Moves(
        np.hstack([yearly[years] for years in horizons]),
        np.hstack([change(years, _YOUNGEST_GAP) for years in horizons]),
        np.hstack([_LASTING**years * np.eye(len(ages), k=years) for years in horizons]),
    )
