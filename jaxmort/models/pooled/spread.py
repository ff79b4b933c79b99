"""The size and age pattern of future errors, from the rule's errors at earlier origins."""

from typing import NamedTuple

import numpy as np

from jaxmort.extend import Ages
from jaxmort.kernels.pooled import hindsight
from jaxmort.kernels.pooled.hindsight import Errors
from jaxmort.kernels.pooled.rule import HORIZONS
from jaxmort.models.pooled.age_tables import horizons
from jaxmort.models.pooled.process import matrix_power, variance_growth
from jaxmort.models.pooled.states import History

_CENTRES = np.array([5, 30, 50, 70, 90])  # of the overlapping bands of age
_BAND_WIDTH = 10.0
_MEMORY = 15.0  # the half-life of an error's weight, in years
_POOL_WEIGHT = 30.0  # the pool's errors count as this many of a series' own
_START_SHARE = 0.5  # of one year's Poisson variance, that is left in the smoothed level
# The yearly deviations of log m, by age, that are assumed until there are errors to learn from.
_DEFAULT_AGES, _DEFAULT_DEVIATIONS = (5, 50, 90), (0.025, 0.016, 0.009)
_DEFAULT_WEIGHT, _DEFAULT_NOISE = 15.0, 0.015


class Spread(NamedTuple):
    """Each series' errors by band, for standard shocks."""

    trend: np.ndarray  # [series, band, index]
    noise: np.ndarray  # [series, band], of one year about its trend
    start: np.ndarray  # [series, band], of the smoothed level


def centres(ages: Ages) -> np.ndarray:
    """Those of the bands that the ages reach."""
    distances = np.abs(np.subtract.outer(_CENTRES, ages.midpoints)).min(1)
    return _CENTRES[distances <= max(distances.min(), _BAND_WIDTH)]


def index_names(ages: Ages) -> tuple[str, ...]:
    """One index of the errors for each band, named after the age at its centre."""
    return tuple(f"error_{centre}" for centre in centres(ages))


def bands(ages: Ages) -> np.ndarray:
    """[band, age]: smooth weights that sum to one at each age."""
    distances = np.subtract.outer(centres(ages), ages.midpoints) / _BAND_WIDTH
    weights = np.exp(-0.5 * distances**2)
    return weights / weights.sum(0)


def past_errors(history: History, learned: np.ndarray) -> Errors:
    """Of every series, with the series first."""
    tables, pooled = (
        (learned, horizons(history.ages, HORIZONS), bands(history.ages)),
        history.pooled,
    )
    parts = [
        history.run(hindsight.past_errors, *states, pooled[rows], shared=tables)
        for rows, *states in history.batches(len(pooled))
    ]
    return Errors(*map(np.concatenate, zip(*parts, strict=True)))


def spread(history: History, errors: Errors, origins: np.ndarray) -> Spread:
    """For the first series of the history, each from the errors known in its entry of `origins`."""
    count, size = len(origins), len(centres(history.ages))
    found = Spread(np.zeros((count, size, size)), np.zeros((count, size)), np.zeros((count, size)))
    default = _default_covariance(history.ages)
    for origin in np.unique(origins):
        rows = np.flatnonzero(origins == origin)
        moments = _moments(errors, origin)
        sizes = _shrunk(moments.trend, moments.trend_weight, history, default)[rows]
        noise = _shrunk(moments.noise, moments.noise_weight, history, _DEFAULT_NOISE**2)[rows]
        # Errors of few series overlap, and miss much of what can happen.
        widening = 1 + 1 / history.pools.sizes[history.pools.of_series[rows], origin]
        found.trend[rows] = matrix_power(widening[:, None, None] * sizes, 0.5)
        variances = np.diagonal(noise - sizes, axis1=1, axis2=2)
        found.noise[rows] = np.sqrt(np.maximum(variances, 0.0))
        cells = np.s_[rows, :, origin]
        expected = history.counts.exposures[cells] * np.exp(history.own.level[cells])
        # Chance is independent between bands, and a shift of all ages together is not.
        found.start[rows] = np.sqrt(_START_SHARE / (expected.sum(1, keepdims=True) + 1))
    return found


class _Moments(NamedTuple):
    """Weighted sums [series, band, band] of products of errors, and their weights [series]."""

    trend: np.ndarray
    trend_weight: np.ndarray
    noise: np.ndarray
    noise_weight: np.ndarray


def _moments(errors: Errors, origin: int) -> _Moments:
    """Chance in the deaths, of the outcome and of the start, is taken out."""
    elapsed = origin - np.arange(origin)[:, None] - np.array(HORIZONS)
    values, poisson = (own[:, :origin] for own in errors)
    known = np.isfinite(values).all(3) & (elapsed >= 0)
    values, poisson = (np.where(known[..., None], own, 0.0) for own in (values, poisson))
    weights = known * 0.5 ** (np.maximum(elapsed, 0) / _MEMORY)
    growth, first = variance_growth(HORIZONS), np.array(HORIZONS) == 1

    def summed(weights: np.ndarray, scales: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        scaled = (weights / scales)[..., None]
        flat = values.reshape(len(values), -1, values.shape[-1])
        products = (scaled * values).reshape(flat.shape).swapaxes(1, 2) @ flat
        chance = (1 + _START_SHARE) * (scaled * poisson).sum((1, 2))
        return products - chance[..., None] * np.eye(flat.shape[-1]), weights.sum((1, 2))

    # An error tells little of the trend if chance could have made it.
    overall = poisson.min(3)
    signal = growth * _DEFAULT_DEVIATIONS[-1] ** 2
    telling = weights * (signal / (signal + overall)) ** 2
    return _Moments(*summed(telling * ~first, growth), *summed(telling * first, 1.0))


def _shrunk(
    sums: np.ndarray, weights: np.ndarray, history: History, default: np.ndarray | float
) -> np.ndarray:
    """Each series' mean, drawn toward its pool's, which is drawn toward the default."""
    means = np.empty_like(sums)
    for rows in history.pools.members:
        total = sums[rows].sum(0) + _DEFAULT_WEIGHT * default
        pool = matrix_power(total / (weights[rows].sum() + _DEFAULT_WEIGHT), 1.0)
        own = matrix_power(sums[rows], 1.0)
        means[rows] = (own + _POOL_WEIGHT * pool) / (weights[rows, None, None] + _POOL_WEIGHT)
    return means


def _default_covariance(ages: Ages) -> np.ndarray:
    points = centres(ages)
    deviations = np.interp(points, _DEFAULT_AGES, _DEFAULT_DEVIATIONS)
    return np.outer(deviations, deviations) * np.exp(
        -np.abs(np.subtract.outer(points, points)) / 60
    )
