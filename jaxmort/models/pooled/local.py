"""Poisson fits of a line in time at each age and year, which look only back.

Arrays are [series, year, age].
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxmort.extend import Ages, map_series
from jaxmort.kernels.banded import BANDS
from jaxmort.kernels.pooled.smoothing import LAGS, discounted_moments, penalised_curves
from jaxmort.models.pooled.counts import Counts

_YEARS_PER_CALL, _CURVES_PER_CALL = 16, 64
_USUAL_SLOPE = -0.015  # where the search starts, and stays if there are no data
_STEEPEST_SLOPE = 0.2
_SLOPE_NOISE = 0.002  # the least error of one age's slope, however many deaths it has
_ADULT = 25  # below this age mortality bends sharply, so the penalties ease off


class Penalty(NamedTuple):
    """Weights on a curve's squared second differences, first differences and values."""

    curvature: float
    gradient: float = 0.0
    size: float = 1e-6
    easing: int = 3  # the power of age by which the weight on curvature grows until adulthood


class Slopes(NamedTuple):
    """Each age's own estimate of the yearly change in log m, before smoothing."""

    values: np.ndarray
    weights: np.ndarray


_PILOT_SLOPE = Penalty(1e6, 1e5, 100.0)


def smooth(values: np.ndarray, weights: np.ndarray, ages: Ages, penalty: Penalty) -> np.ndarray:
    """Penalised least squares along the last axis."""
    return _solve(weights, weights * values, ages, penalty)


def smooth_slopes(
    slopes: Slopes, ages: Ages, penalty: Penalty, centre: np.ndarray | float = _USUAL_SLOPE
) -> np.ndarray:
    """Slopes whose departure from `centre` is penalised."""
    smoothed = centre + smooth(slopes.values - centre, slopes.weights, ages, penalty)
    return np.clip(smoothed, -_STEEPEST_SLOPE, _STEEPEST_SLOPE)


def local_slopes(counts: Counts, ages: Ages, half_life: float) -> Slopes:
    """Two Newton steps on the likelihood with each age's level profiled out."""
    slopes = np.full(counts.deaths.shape, _USUAL_SLOPE)
    deaths, lagged_deaths, _ = _moments(counts.deaths, counts.observed, 0 * slopes, half_life)

    def step(slopes: np.ndarray) -> Slopes:
        total, first, second = _moments(counts.exposures, counts.observed, slopes, half_life)
        total = np.maximum(total, 1e-300)
        mean_lag = first / total
        information = deaths * np.maximum(second / total - mean_lag**2, 0.0)
        change = (deaths * mean_lag - lagged_deaths) / (information + 1e-9)
        return Slopes(slopes + change, information / (1 + information * _SLOPE_NOISE**2))

    return step(smooth_slopes(step(slopes), ages, _PILOT_SLOPE))


def recent_counts(counts: Counts, slopes: np.ndarray, half_life: float) -> Counts:
    """Sums over recent years, whose ratio is each year's rate if log m moved by `slopes`."""
    deaths = _moments(counts.deaths, counts.observed, 0 * slopes, half_life)[0]
    return Counts(deaths, _moments(counts.exposures, counts.observed, slopes, half_life)[0])


def smooth_level(
    counts: Counts, ages: Ages, penalty: Penalty, standard: np.ndarray | None = None
) -> np.ndarray:
    """Log rates by penalised Poisson likelihood. The penalty is on log m less any `standard`."""
    deaths, exposures = counts.deaths, counts.exposures
    if standard is None:
        crude = np.minimum(np.log((deaths + 0.1) / (exposures + 1e-9)), 0.0)
        centre, departure = 0.0, smooth(crude, deaths + 1e-3 * (exposures > 0), ages, penalty)
    else:
        expected = (exposures * np.exp(standard)).sum(-1, keepdims=True)
        overall = np.log((deaths.sum(-1, keepdims=True) + 0.1) / (expected + 0.1))
        centre, departure = standard + overall, np.zeros_like(deaths)
    for _ in range(3):
        expected = exposures * np.exp(np.minimum(centre + departure, 5.0))
        target = _solve(expected, expected * departure + deaths - expected, ages, penalty)
        departure = departure + np.clip(target - departure, -1.0, 1.0)
    # Past the last age with deaths the curve is a straight line, and mortality levels off.
    return np.minimum(centre + departure, 0.0)


def _moments(
    values: np.ndarray, observed: np.ndarray, slopes: np.ndarray, half_life: float
) -> np.ndarray:
    """Weights halve in `half_life` observed years, so a shock does not age what came before."""
    series, years, ages = slopes.shape
    wanted = np.arange(0, years, _YEARS_PER_CALL)[:, None] + np.arange(_YEARS_PER_CALL)
    sources = wanted[:, :1] + np.arange(1 - LAGS, _YEARS_PER_CALL)
    inside = (sources >= 0) & (sources < years)
    sources = sources.clip(0, years - 1)
    blocks = (
        values[:, sources] * inside[..., None],
        np.where(observed[:, sources], 0.5 ** (1 / half_life), 1.0),
        slopes[:, wanted.clip(0, years - 1)],
    )
    lags = np.int64(min(6 * half_life + 7, LAGS))
    rows = (own.reshape(-1, *own.shape[2:]) for own in blocks)
    moments = map_series(discounted_moments, *rows, shared=(lags,))
    return np.moveaxis(moments, 1, 0).reshape(3, series, -1, ages)[:, :, :years]


def _solve(weights: np.ndarray, right: np.ndarray, ages: Ages, penalty: Penalty) -> np.ndarray:
    curves = right.size // len(ages)
    padding = ((0, -curves % _CURVES_PER_CALL), (0, 0))
    blocks = (
        np.pad(own.reshape(curves, -1), padding).reshape(-1, _CURVES_PER_CALL, len(ages))
        for own in np.broadcast_arrays(weights, right)
    )
    solved = map_series(penalised_curves, *blocks, shared=(_bands(ages, penalty),))
    return solved.reshape(-1, len(ages))[:curves].reshape(right.shape)


@functools.lru_cache(maxsize=64)
def _bands(ages: Ages, penalty: Penalty) -> np.ndarray:
    """Differences are divided by the distance in years, so that groups are smoothed alike."""
    count, midpoints, widths = len(ages), ages.midpoints, ages.widths
    steps = np.diff(midpoints)
    first = np.diff(np.eye(count), axis=0) / steps[:, None]
    second = np.diff(first, axis=0) / widths[1:-1, None]
    maturity = np.minimum(midpoints / _ADULT, 1.0)
    on_first = penalty.gradient * steps * maturity[1:] ** 2
    on_second = penalty.curvature * widths[1:-1] * maturity[1:-1] ** penalty.easing
    if ages.open_early:
        on_second[-1:] = 0.0  # an open group's mean age is not known
    matrix = (first.T * on_first) @ first + (second.T * on_second) @ second
    matrix += np.diag(penalty.size * widths)
    return np.stack([np.pad(np.diag(matrix, k), (0, min(k, count))) for k in range(BANDS)], 1)
