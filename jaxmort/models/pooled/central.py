"""The central forecast: the rule, and what keeps it plausible far beyond what was learned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.extend import Ages
from jaxmort.models.pooled import rule
from jaxmort.models.pooled.learning import HORIZONS
from jaxmort.models.pooled.states import Own, Shared

STEPS = tuple(range(101))  # after these years the long-run trend is all that is left
PARTS = ("common_trend", *rule.PRIORS, "long_run_trend", "coherence")
_CONVERGENCE = 0.93  # what is left of the common trend's departure from the long run, each year
_COHERENT_FROM, _COHERENT_BY = 5, 30  # years ahead
_RISING_FROM = 30  # the age
_LEAST_RISE = 0.01  # in log m, for each year of age
_LEAST_SEX_GAP = 0.02


class Couple(NamedTuple):
    """The rows of a population's women and men, in the order of their origins."""

    earlier: int
    later: int
    years: int  # between the origins


def find_couples(keys: Sequence[tuple[str, str]], origins: np.ndarray) -> list[Couple]:
    rows = {key: row for row, key in enumerate(keys)}
    couples = []
    for (population, sex), row in rows.items():
        if sex == "female" and (population, "male") in rows:
            earlier, later = sorted((row, rows[population, "male"]), key=origins.__getitem__)
            couples.append(Couple(earlier, later, int(origins[later] - origins[earlier])))
    return couples


def ultimate_trend(pool: Shared, ages: Ages) -> np.ndarray:
    """The long-run trend, such that no rate rises for ever and no adult age overtakes another."""
    return np.minimum(_rising(pool.long_run_trend, ages), 0.0)


def parts(own: Own, pool: Shared, weights: np.ndarray, ages: Ages) -> list[np.ndarray]:
    """The change in log m [series, step, age] from each of PARTS but the last."""
    steps = np.array(STEPS)[:, None]
    beyond = np.maximum(steps - HORIZONS[-1], 0)
    converged = beyond - rule.faded_years(_CONVERGENCE, beyond)
    terms = rule.terms(own, pool, STEPS, ages)
    # The level is the start, so a cohort's excess shows from the first step on.
    weighted = [term * weights[:, n, None] * (steps > 0) for n, term in enumerate(terms)]
    long_run = converged * (ultimate_trend(pool, ages) - pool.common_trend)[:, None]
    return [steps * pool.common_trend[:, None], *weighted, long_run]


def unadjusted(own: Own, pool: Shared, weights: np.ndarray, ages: Ages) -> np.ndarray:
    """Log m [series, step, age] by the rule."""
    return sum(parts(own, pool, weights, ages), own.level[:, None])


def coherent(log_rates: np.ndarray, couples: Sequence[Couple], ages: Ages) -> np.ndarray:
    """Adjusted by degrees, until adult rates rise with age and the sexes keep their order."""
    held = log_rates.copy()
    for earlier, later, years in couples:
        steps = np.array(STEPS) + years
        beyond = np.maximum(steps - STEPS[-1], 0)[:, None]
        other = log_rates[earlier]
        gaps = log_rates[later] - other[steps.clip(0, STEPS[-1])] - beyond * (other[-1] - other[-2])
        sign = 1.0 if np.median(gaps[0]) >= 0 else -1.0
        least = np.maximum(_running_mean(sign * gaps[0], ages) / 2, _LEAST_SEX_GAP)
        shortfall = sign * np.maximum(least - sign * gaps, 0.0)
        # Later years must not reach the series with the earlier origin.
        share = 0.0 if years else 0.5
        held[earlier] -= share * shortfall
        held[later] += (1 - share) * shortfall
    # This keeps the order of any two curves, so it does not undo the step above.
    rise = _LEAST_RISE * ages.midpoints
    held = _rising(held - rise, ages) + rise
    share = np.interp(STEPS, (_COHERENT_FROM, _COHERENT_BY), (0.0, 1.0))[:, None]
    return log_rates + share * (held - log_rates)


def _rising(curves: np.ndarray, ages: Ages) -> np.ndarray:
    """Midway between the closest curves above and below that never fall with adult age."""
    first = int(np.searchsorted(ages.starts, _RISING_FROM))
    adult = curves[..., first:]
    above = np.maximum.accumulate(adult, -1)
    below = np.minimum.accumulate(adult[..., ::-1], -1)[..., ::-1]
    return np.concatenate([curves[..., :first], (above + below) / 2], -1)


def _running_mean(curve: np.ndarray, ages: Ages) -> np.ndarray:
    weights = np.exp(-0.5 * (np.subtract.outer(ages.midpoints, ages.midpoints) / 4) ** 2)
    return weights @ curve / weights.sum(1)
