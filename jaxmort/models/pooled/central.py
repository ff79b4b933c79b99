"""The central forecast: the rule, and what keeps it plausible far beyond what was learned."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.extend import Ages
from jaxmort.kernels.pooled import rule
from jaxmort.kernels.pooled.rule import STEPS, Horizons
from jaxmort.kernels.pooled.states import Own, Shared
from jaxmort.models.pooled.age_tables import EASING, eased, horizons, middle_ages

_COHERENT_FROM, _COHERENT_BY = 5, 30  # years ahead
_RISING_FROM = 30  # the age
_UNADJUSTED_TO = 5  # the age; from here to the one above, the adjustment comes in by degrees
_LEAST_RISE = 0.01  # in log m, for each year of age
_LEAST_SEX_GAP = 0.02
_FAR_BEHIND = (0.3, 0.75)  # lags in log m, between which the share below comes in
_WITHHELD = 0.22  # of the improvement that the rule gives by _COHERENT_BY
_SERIES_AT_ONCE = 16


class Couples(NamedTuple):
    """The rows of each population's women and men, in the order of their origins."""

    earlier: np.ndarray
    later: np.ndarray
    years: np.ndarray  # between the origins

    @classmethod
    def among(cls, keys: Sequence[tuple[Hashable, str]], origins: np.ndarray) -> "Couples":
        rows = {key: row for row, key in enumerate(keys)}
        pairs = [
            sorted((row, rows[population, "male"]), key=origins.__getitem__)
            for (population, sex), row in rows.items()
            if sex == "female" and (population, "male") in rows
        ]
        earlier, later = np.array(pairs, int).reshape(-1, 2).T
        return cls(earlier, later, origins[later] - origins[earlier])


def forecast(
    own: Own, pool: Shared, weights: np.ndarray, couples: Couples, ages: Ages
) -> dict[str, np.ndarray]:
    """The parameters that follow from the states [series, age] at the origins."""
    # No rate rises for ever, and no adult age overtakes another.
    long_run = np.minimum(_rising(pool.long_run_trend, ages), 0.0)
    long_run[couples.later] = long_run[couples.earlier]
    plain = np.empty((len(weights), len(STEPS), len(ages)))
    for start in range(0, len(weights), _SERIES_AT_ONCE):
        rows = slice(start, start + _SERIES_AT_ONCE)
        parts = rule_parts(own, pool, weights, long_run, horizons(ages, STEPS), rows)
        plain[rows] = own.level[rows, None] + np.moveaxis(sum(parts[1:], parts[0]), -1, 0)
    return {
        "level": own.level,
        "trend": own.trend,
        "recent_trend": own.recent_trend,
        "pool_trend": pool.trend,
        "long_run_trend": long_run,
        "_own": np.stack(own, 1),
        "_pool": np.stack(pool, 1),
        "_weights": weights,
        "_easing": np.full(len(weights), EASING),
        "_future": _coherent(plain, (own.level - pool.level) @ middle_ages(ages), couples, ages),
    }


def rule_parts(
    own: Own, pool: Shared, weights: np.ndarray, long_run: np.ndarray, ahead: Horizons, rows: slice
) -> list[np.ndarray]:
    """Each of the rule's parts [horizon, age, series], for some rows of arrays [series, ...]."""

    def series_last(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(values[rows], 0, -1))

    states = Own(*map(series_last, own)), Shared(*map(series_last, pool))
    return rule.parts(*states, series_last(weights), series_last(long_run), ahead)


def _coherent(log_rates: np.ndarray, lags: np.ndarray, couples: Couples, ages: Ages) -> np.ndarray:
    """By degrees, laggards gain less, the sexes keep their order, and rates rise with age."""
    # At high mortality the pool's pace alone would add a third of a year of life each year.
    improvement = np.maximum(log_rates[:, :1] - log_rates[:, [_COHERENT_BY]], 0.0)
    held = log_rates + _WITHHELD * eased(lags, *_FAR_BEHIND)[:, None, None] * improvement
    for start in range(0, len(couples.years), _SERIES_AT_ONCE):
        some = Couples(*(values[start : start + _SERIES_AT_ONCE] for values in couples))
        _keep_sexes_in_order(held, log_rates, some, ages)
    # This keeps the order of any two adults' curves, so it does not undo the step above.
    rise = _LEAST_RISE * ages.midpoints
    share = eased(np.array(STEPS), _COHERENT_FROM, _COHERENT_BY)[:, None]
    for start in range(0, len(held), _SERIES_AT_ONCE):
        own, plain = (values[start : start + _SERIES_AT_ONCE] for values in (held, log_rates))
        own[:] = plain + share * (_rising(own - rise, ages) + rise - plain)
    return held


def _keep_sexes_in_order(
    held: np.ndarray, log_rates: np.ndarray, couples: Couples, ages: Ages
) -> None:
    """Moves the couples' rows of `held` apart, in place."""
    earlier, later, years = couples
    steps = np.array(STEPS) + years[:, None]
    last_change = (log_rates[earlier, -1] - log_rates[earlier, -2])[:, None]
    other = held[earlier[:, None], np.minimum(steps, STEPS[-1])]
    gaps = held[later] - other - np.maximum(steps - STEPS[-1], 0)[..., None] * last_change
    present = log_rates[later, 0] - log_rates[earlier, np.minimum(years, STEPS[-1])]
    sign = np.where(np.median(present, axis=1) >= 0, 1.0, -1.0)[:, None, None]
    least = np.maximum(_running_mean(sign * present[:, None], ages) / 2, _LEAST_SEX_GAP)
    shortfall = sign * np.maximum(least - sign * gaps, 0.0)
    # Later years must not reach the series with the earlier origin.
    share = np.where(years > 0, 0.0, 0.5)[:, None, None]
    held[earlier] -= share * shortfall
    held[later] += (1 - share) * shortfall


def _rising(curves: np.ndarray, ages: Ages) -> np.ndarray:
    """Midway between the closest curves above and below that never fall with adult age."""
    first = int(np.searchsorted(ages.starts, _RISING_FROM))
    if first == len(ages):
        return curves
    adult = curves[..., first:]
    above = np.maximum.accumulate(adult, -1)
    below = np.minimum.accumulate(adult[..., ::-1], -1)[..., ::-1]
    rising = (above + below) / 2
    # The young follow the first adult age's adjustment, or there would be a seam between them.
    share = eased(ages.midpoints[:first], _UNADJUSTED_TO, _RISING_FROM)
    young = curves[..., :first] + share * (rising[..., :1] - adult[..., :1])
    return np.concatenate([young, rising], -1)


def _running_mean(curves: np.ndarray, ages: Ages) -> np.ndarray:
    weights = np.exp(-0.5 * (np.subtract.outer(ages.midpoints, ages.midpoints) / 4) ** 2)
    return curves @ weights / weights.sum(0)
