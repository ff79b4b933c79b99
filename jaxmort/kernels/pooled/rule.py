"""The forecasting rule: a sum of terms, each with a learned weight that varies with age.

States are [age, origin], and results [horizon, age, origin]. They may be NumPy's arrays or JAX's.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmort.kernels.pooled.states import Own, Shared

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
PARTS = ("common_trend", *PRIORS, "long_run_trend")
HORIZONS = (1, 3, 6, 10, 15, 20)  # at which the weights are learned
STEPS = tuple(range(101))  # after these years the long-run trend is all that is left
LASTING, _PASSING = 0.96, 0.7  # what is left of a term's yearly change after each year
_CONVERGENCE = 0.93  # the same of the common trend's departure from the long run
_YEARS_TO_CATCH_UP = 50


class Horizons(NamedTuple):
    """Some years ahead, and the change in log m by then as a pattern moves with its cohorts."""

    steps: Any  # [horizon, 1, 1]
    trend: Any  # [horizon, age, age], as are the others
    gap: Any
    excess: Any


def baseline(own: Own, pool: Shared, ahead: Horizons) -> Any:
    """Log m if it follows the common trend alone."""
    return own.level[None] + ahead.steps * pool.common_trend[None]


def terms(own: Own, pool: Shared, ahead: Horizons) -> list[Any]:
    """The change in log m from each term of PRIORS, at a weight of 1."""
    lasting, passing = _faded_years(LASTING, ahead.steps), _faded_years(_PASSING, ahead.steps)
    own_trend, pool_turn = own.trend - pool.trend, pool.recent_trend - pool.trend
    own_turn = own.recent_trend - own.trend - pool_turn

    def moved(matrices: Any, pattern: Any) -> Any:
        return (matrices.reshape(-1, len(pattern)) @ pattern).reshape(-1, *pattern.shape)

    found = {
        "sex_trend": lasting * (pool.trend - pool.common_trend)[None],
        "leaders_trend": lasting * (pool.leaders_trend - pool.trend)[None],
        "pool_recent_lasting": lasting * pool_turn[None],
        "pool_recent_passing": passing * pool_turn[None],
        "own_trend": lasting * own_trend[None],
        "own_recent_lasting": lasting * own_turn[None],
        "own_recent_passing": passing * own_turn[None],
        "catch_up": -lasting / _YEARS_TO_CATCH_UP * own.gap[None],
        "cohort_trend": moved(ahead.trend, pool.trend),
        "cohort_gap": moved(ahead.gap, own.gap),
        "cohort_excess": moved(ahead.excess, own.cohort),
        "roughness": (_PASSING**ahead.steps - 1) * own.roughness[None],
    }
    return [found[name] for name in PRIORS]


def parts(own: Own, pool: Shared, weights: Any, long_run_trend: Any, ahead: Horizons) -> list[Any]:
    """The change in log m from each of PARTS, with `weights` [term, age, origin]."""
    beyond = (ahead.steps - HORIZONS[-1]).clip(min=0.0)
    converged = beyond - _faded_years(_CONVERGENCE, beyond)
    weighted = [term * weights[n][None] for n, term in enumerate(terms(own, pool, ahead))]
    long_run = converged * (long_run_trend - pool.common_trend)[None]
    return [ahead.steps * pool.common_trend[None], *weighted, long_run]


def _faded_years(persistence: float, years: Any) -> Any:
    """The sum of a yearly change of 1 that fades."""
    return persistence * (1 - persistence**years) / (1 - persistence)
