"""Poisson fits of a line in time at each age and year, which look only back."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import log, namespace
from jaxmort.kernels.pooled.smoothing import Penalty, Table, smooth, whittaker

LAGS = 32  # the most years that a sum can look back over, its own included
_USUAL_SLOPE = -0.015  # where the search starts, and stays if there are no data
_STEEPEST_SLOPE = 0.2
_SLOPE_NOISE = 0.002  # the least error of one age's slope, however many deaths it has
_LEVEL_STEPS = 3


class Counts(NamedTuple):
    """Weighted counts [..., age, year], which are zero wherever a cell has no weight."""

    deaths: Any
    exposures: Any

    @property
    def observed(self) -> Any:
        """[..., year]: False for gaps, years that are set aside, and those outside a series."""
        return self.exposures.sum(-2) > 0

    def take(self, cells: Any) -> "Counts":
        return Counts(self.deaths[cells], self.exposures[cells])


class Slopes(NamedTuple):
    """Each age's own estimate of the yearly change in log m, before smoothing."""

    values: Any
    weights: Any


def smooth_slopes(slopes: Slopes, penalty: Penalty, centre: Table | float = _USUAL_SLOPE) -> Table:
    """Slopes whose departure from `centre` is penalised."""
    smoothed = centre + smooth(slopes.values - centre, slopes.weights, penalty)
    return smoothed.clip(-_STEEPEST_SLOPE, _STEEPEST_SLOPE)


def local_slopes(counts: Counts, half_life: Array | float, pilot: Penalty, years: int) -> Slopes:
    """The slopes of the last `years`, by two Newton steps with each age's level profiled out.

    The first step's result is smoothed with the penalty `pilot`, as the start of the second.
    """
    xp, memory = namespace(counts.deaths), _Memory.of(counts, half_life, years)
    deaths, lagged_deaths = memory.steady_moments(counts.deaths, 0.0, 2)

    def step(start: Table | float, exposure_moments: Array) -> Slopes:
        total, first, second = exposure_moments
        total = xp.maximum(total, 1e-300)
        mean_lag = first / total
        information = deaths * xp.maximum(second / total - mean_lag**2, 0.0)
        change = (deaths * mean_lag - lagged_deaths) / (information + 1e-9)
        return Slopes(start + change, information / (1 + information * _SLOPE_NOISE**2))

    first = step(_USUAL_SLOPE, memory.steady_moments(counts.exposures, _USUAL_SLOPE, 3))
    start = smooth_slopes(first, pilot)
    return step(start, memory.moments(counts.exposures, start, 3))


def recent_counts(counts: Counts, slopes: Table, half_life: float) -> Counts:
    """Sums over recent years, whose ratio is each year's rate if log m moved by `slopes`."""
    memory = _Memory.of(counts, half_life, slopes.shape[1])
    deaths = memory.steady_moments(counts.deaths, 0.0, 1)[0]
    return Counts(deaths, memory.moments(counts.exposures, slopes, 1)[0])


def smooth_level(counts: Counts, standard: Table, penalty: Penalty) -> Table:
    """Log rates by penalised Poisson likelihood, with the penalty on log m less `standard`.

    Newton's steps start from the standard. If that is zero, a first step smooths the crude rates.
    """
    deaths, exposures = counts
    xp = namespace(standard)
    alone = (standard == 0).all()
    overall = xp.log((deaths.sum(0) + 0.1) / (expected_deaths(exposures, standard).sum(0) + 0.1))
    centre = xp.where(alone, 0.0, standard + overall[None])
    crude = xp.minimum(log((deaths + 0.1) / (exposures + 1e-9)), 0.0)
    crude_weights = xp.where(exposures > 0, deaths + 1e-3, 0.0)

    def step(number: Array, departure: Table) -> Table:
        expected = expected_deaths(exposures, centre + departure)
        weights = xp.where(number < 0, crude_weights, expected)
        right = xp.where(number < 0, weights * crude, expected * departure + deaths - expected)
        longest = xp.where(number < 0, xp.inf, 1.0)
        change = whittaker(weights, right, penalty) - departure
        return departure + xp.clip(change, -longest, longest)

    departure = backend.fori_loop(-alone.astype(int), _LEVEL_STEPS, step, xp.zeros_like(deaths))
    # Past the last age with deaths the curve is a straight line, and mortality levels off.
    return xp.minimum(centre + departure, 0.0)


def expected_deaths(exposures: Array, log_rates: Array) -> Array:
    xp = namespace(log_rates)
    return exposures * xp.exp(xp.minimum(log_rates, 5.0))


class _Memory(NamedTuple):
    """How the last `years` weigh those before them.

    A weight halves in a half-life of observed years, so that a gap does not age what came before
    it. A moment is the sum of weight * exp(-slope * lag) * values * lag ** power.
    """

    log_discounts: Any  # [year], by which each year ages the earlier ones
    span: Any  # how many years a sum looks back over, its own included
    years: int

    @classmethod
    def of(cls, counts: Counts, half_life: Array | float, years: int) -> "_Memory":
        xp = namespace(counts.deaths)
        log_discounts = xp.where(counts.observed, np.log(0.5) / half_life, 0.0)
        return cls(log_discounts, xp.minimum(6 * half_life + 7, LAGS).astype(int), years)

    def steady_moments(
        self, values: Table, slope: float, powers: int
    ) -> Float[Array, "power age year"]:
        """With one slope for all cells, they are a product of matrices."""
        xp, columns = namespace(values), np.arange(values.shape[1])
        lags = columns[-self.years :] - columns[:, None]
        aged = xp.cumsum(self.log_discounts)
        weights = xp.exp(aged[None, -self.years :] - aged[:, None] - slope * lags)
        weights = xp.where((lags >= 0) & (lags < self.span), weights, 0.0)
        return xp.stack([values @ (weights * lags.astype(float) ** n) for n in range(powers)])

    def moments(self, values: Table, slopes: Table, powers: int) -> Float[Array, "power age year"]:
        """They are polynomials in exp(-slope), and are evaluated by Horner's rule."""
        xp, years = namespace(slopes), self.years
        padding = LAGS - 1 + years - values.shape[1]
        discounts = xp.pad(xp.exp(self.log_discounts), (padding, 0))
        values, growth = xp.pad(values, ((0, 0), (padding, 0))), xp.exp(-slopes)

        def add(year: Array, sums: Array) -> Array:
            discount = backend.last_axis_slice(discounts, year, years)
            latest = backend.last_axis_slice(values, year, years)
            lag = (LAGS - 1 - year).astype(float)
            lag_powers = xp.stack([xp.ones_like(lag), lag, lag**2])[:powers, None, None]
            return sums * (growth * discount[None])[None] + lag_powers * latest[None]

        return backend.fori_loop(LAGS - self.span, LAGS, add, xp.zeros((powers, *slopes.shape)))
