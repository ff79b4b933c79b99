"""Poisson fits of a line in time at each age and year, which look only back."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.logarithm import fast_log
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
    return jnp.clip(smoothed, -_STEEPEST_SLOPE, _STEEPEST_SLOPE)


def local_slopes(
    counts: Counts, half_life: Array | float, penalties: Float[Array, "step age 3"], years: int
) -> tuple[Slopes, Table]:
    """The slopes of the last `years`, raw and smoothed.

    Each Newton step is on the likelihood with every age's level profiled out, and is then
    smoothed with its own penalty.
    """
    flat = jnp.zeros((len(counts.deaths), years))
    deaths, lagged_deaths = _moments(counts.deaths, counts.observed, flat, half_life, 2)

    def step(state: tuple[Slopes, Table], penalty: Penalty) -> tuple[tuple[Slopes, Table], None]:
        total, first, second = _moments(counts.exposures, counts.observed, state[1], half_life, 3)
        total = jnp.maximum(total, 1e-300)
        mean_lag = first / total
        information = deaths * jnp.maximum(second / total - mean_lag**2, 0.0)
        change = (deaths * mean_lag - lagged_deaths) / (information + 1e-9)
        slopes = Slopes(state[1] + change, information / (1 + information * _SLOPE_NOISE**2))
        return (slopes, smooth_slopes(slopes, penalty)), None

    return lax.scan(step, (Slopes(flat, flat), flat + _USUAL_SLOPE), penalties)[0]


def recent_counts(counts: Counts, slopes: Table, half_life: float) -> Counts:
    """Sums over recent years, whose ratio is each year's rate if log m moved by `slopes`."""
    both = jnp.concatenate(counts), jnp.concatenate([jnp.zeros_like(slopes), slopes])
    return Counts(*jnp.split(_moments(both[0], counts.observed, both[1], half_life, 1)[0], 2))


def smooth_level(counts: Counts, standard: Table, penalty: Penalty) -> Table:
    """Log rates by penalised Poisson likelihood, with the penalty on log m less `standard`.

    Newton's steps start from the standard. If that is zero, a first step smooths the crude rates.
    """
    deaths, exposures = counts
    alone = (standard == 0).all()
    overall = jnp.log((deaths.sum(0) + 0.1) / (expected_deaths(exposures, standard).sum(0) + 0.1))
    centre = jnp.where(alone, 0.0, standard + overall[None])
    crude = jnp.minimum(fast_log((deaths + 0.1) / (exposures + 1e-9)), 0.0)
    crude_weights = jnp.where(exposures > 0, deaths + 1e-3, 0.0)

    def step(number: Array, departure: Table) -> Table:
        expected = expected_deaths(exposures, centre + departure)
        weights = jnp.where(number < 0, crude_weights, expected)
        right = jnp.where(number < 0, weights * crude, expected * departure + deaths - expected)
        longest = jnp.where(number < 0, jnp.inf, 1.0)
        change = whittaker(weights, right, penalty) - departure
        return departure + jnp.clip(change, -longest, longest)

    departure = lax.fori_loop(-alone.astype(int), _LEVEL_STEPS, step, jnp.zeros_like(deaths))
    # Past the last age with deaths the curve is a straight line, and mortality levels off.
    return jnp.minimum(centre + departure, 0.0)


def expected_deaths(exposures: Array, log_rates: Array) -> Array:
    return exposures * jnp.exp(jnp.minimum(log_rates, 5.0))


def _moments(
    values: Table, observed: Array, slopes: Table, half_life: Array | float, powers: int
) -> Float[Array, "power age year"]:
    """The sums of weight * values * lag ** power, for as many last years as `slopes` has.

    A weight is exp(-slope * lag), and halves in `half_life` observed years, so that a gap does
    not age what came before it. The sums are polynomials in exp(-slope), which Horner's
    rule evaluates from the earliest year on.
    """
    years = slopes.shape[1]
    padding = LAGS - 1 + years - values.shape[1]
    discounts = jnp.pad(jnp.where(observed, 0.5 ** (1 / half_life), 1.0), (padding, 0))
    values, growth = jnp.pad(values, ((0, 0), (padding, 0))), jnp.exp(-slopes)

    def add(year: Array, sums: Array) -> Array:
        discount = lax.dynamic_slice_in_dim(discounts, year, years)
        latest = lax.dynamic_slice_in_dim(values, year, years, 1)
        lag = (LAGS - 1 - year).astype(float)
        lag_powers = jnp.stack([jnp.ones_like(lag), lag, lag**2])[: len(sums), None, None]
        return sums * (growth * discount[None])[None] + lag_powers * latest[None]

    first = jnp.maximum(LAGS - 6 * half_life - 7, 0).astype(int)
    return lax.fori_loop(first, LAGS, add, jnp.zeros((powers, *slopes.shape)))
