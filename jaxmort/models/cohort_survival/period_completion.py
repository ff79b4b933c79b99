"""Cohorts completed by the trend of mortality at each age, in place of that of earlier cohorts.

What has been observed stays as it was. Later rates are a recent age pattern, moved by the log
standardised death rates of a few bands of ages.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.kernels.cohort_survival.basis import AGES
from jaxmort.models.base import IndexGroup, Values
from jaxmort.models.cohort_survival.data import Crude
from jaxmort.models.cohort_survival.surface import HIGHEST_RATE, band_loadings
from jaxmort.models.processes.base import History
from jaxmort.models.processes.local_level import LocalLevel
from jaxmort.models.processes.recent_trend import WHOLE_LIFE_DAMPING, RandomSlope, WhiteNoise

_BAND_EDGES = np.array([0, 1, 15, 45, 65, 80, 90, AGES])
_BANDS = tuple(f"log_rate_{age:02}" for age in _BAND_EDGES[:-1])
_LOADINGS = band_loadings(_BAND_EDGES)
_PROCESS = LocalLevel(lookback=30, damping=WHOLE_LIFE_DAMPING)
# The mean pace of improvement over a lifetime varies less than that of the next twenty years.
_TREND_DEVIATION = 0.005
_MEMORY = 0.85  # a year's weight in the age pattern, relative to the next year's
_NOISY_FROM, _MOST_NOISE = 80, 0.5

GROUPS = (
    IndexGroup("period", _BANDS, _PROCESS),
    IndexGroup("_trend", ("_trend",), RandomSlope(_TREND_DEVIATION), exogenous=True),
    IndexGroup("_noise", ("_noise",), WhiteNoise(), exogenous=True),
)


class PeriodCompletion(NamedTuple):
    parameters: dict[str, np.ndarray]
    indices: dict[str, np.ndarray]
    curves: np.ndarray  # [series, age, cohort], survival from birth


def complete_by_periods(crude: Crude) -> PeriodCompletion:
    count, _, width = crude.hazards.shape
    levels, patterns, noise, extended = (
        np.array(part) for part in zip(*map(_extend, crude.hazards, crude.observed), strict=True)
    )
    by_cohort = np.stack([extended[:, age, age : age + width] for age in range(AGES)], 1)
    parameters = {"_rates": extended[..., :width], "_pattern": patterns, "_noise_scale": noise}
    indices = {name: levels[..., band] for band, name in enumerate(_BANDS)}
    indices |= {name: np.zeros((count, width)) for name in ("_trend", "_noise")}
    return PeriodCompletion(parameters, indices, np.exp(-by_cohort.cumsum(1)))


def period_completed_rates(parameters: Values, indices: Values, years: Array) -> Array:
    """Rates at ages 0-99: the stored ones up to the last fitted year, and then the projection."""
    ahead = years - parameters["_last_year"]
    stored = parameters["_rates"]
    past = stored[:, jnp.clip(ahead + stored.shape[1] - 1, 0, stored.shape[1] - 1)]
    log_rates = _LOADINGS @ jnp.stack([indices[name] for name in _BANDS])
    # The last fitted year is only half observed, yet all paths share it. Its error is therefore
    # added to the next year's.
    noise = indices["_noise"] * jnp.where(ahead == 1, 2.0, 1.0)
    log_rates += indices["_trend"][None, :] + parameters["_noise_scale"][:, None] * noise[None, :]
    future = jnp.minimum(parameters["_pattern"][:, None] * jnp.exp(log_rates), HIGHEST_RATE)
    return jnp.where(ahead[None, :] > 0, future, past)


def _extend(hazards: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, ...]:
    """One series' band indices, age pattern and noise, and its hazards for 100 more years."""
    hazards = np.minimum(hazards, HIGHEST_RATE)
    levels = np.full((len(observed), len(_BANDS)), np.nan)
    extended = np.pad(hazards, ((0, 0), (0, AGES)), constant_values=np.nan)
    if not np.isfinite(hazards[:, observed]).all() or observed.sum() < 3:
        return levels, np.full(AGES, np.nan), np.zeros(AGES), extended
    levels[observed] = _band_levels(hazards[:, observed])
    known = np.flatnonzero(np.isfinite(levels).all(1))
    if len(known) < 3:
        return levels, np.full(AGES, np.nan), np.zeros(AGES), extended
    pattern, noise = _age_pattern(hazards[:, known], np.exp(_LOADINGS @ levels[known].T))
    steps = extended.shape[1] - 1 - known[-1]
    history = History(levels[None, : known[-1] + 1], known[-1:], np.array([steps]), _BANDS)
    future = _PROCESS.central_path(_PROCESS.calibrate(history).state, steps)[0]
    first = np.flatnonzero(observed)[-1] + 1
    projected = pattern[:, None] * np.exp(_LOADINGS @ future[first - known[-1] - 1 :].T)
    extended[:, first:] = np.minimum(projected, HIGHEST_RATE)
    return levels, pattern, noise, extended


def _recency(years: int) -> np.ndarray:
    return _MEMORY ** np.arange(years)[::-1]


def _band_levels(hazards: np.ndarray) -> np.ndarray:
    """[year, band]: log mean hazards, with ages weighted by recent survival. NaN if none died."""
    alive = np.exp(-np.average(hazards, 1, _recency(hazards.shape[1])).cumsum())[:, None]
    means = np.add.reduceat(alive * hazards, _BAND_EDGES[:-1])
    means /= np.add.reduceat(alive, _BAND_EDGES[:-1])
    return np.log(np.where(means > 0, means, np.nan)).T


def _age_pattern(hazards: np.ndarray, trends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smooth ratio of recent hazards to their trends, and the relative scatter about it.

    The scatter is kept only at the oldest ages, where it decides a nearly finished cohort's fate.
    """
    weights = _recency(hazards.shape[1])
    # The trends have corners in age, so it is the latest hazards that are smoothed.
    latest = np.average(hazards / trends, 1, weights) * trends[:, -1]
    logs = np.log(np.maximum(latest, 1e-7))
    logs[3:-2] = np.convolve(logs[1:], np.array([1, 4, 6, 4, 1]) / 16, "valid")
    pattern = np.exp(logs) / trends[:, -1]
    errors = hazards / (pattern[:, None] * trends) - 1
    scatter = np.sqrt(np.average(errors**2, 1, weights))
    return pattern, np.minimum(scatter, _MOST_NOISE) * (np.arange(AGES) >= _NOISY_FROM)
