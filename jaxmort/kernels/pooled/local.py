"""Poisson fits of a line in time at each age and year, which look only back."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import namespace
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


def local_slopes(
    counts: Counts, half_life: Array | float, penalties: Float[Array, "step age 3"], years: int
) -> tuple[Slopes, Table]:
    """The slopes of the last `years`, raw and smoothed.

    Each Newton step is on the likelihood with every age's level profiled out, and is then
    smoothed with its own penalty.
    """
    xp = namespace(counts.deaths)
    flat = xp.zeros((len(counts.deaths), years))
    deaths, lagged_deaths = _moments(counts.deaths, counts.observed, flat, half_life, 2)

    def step(state: tuple[Slopes, Table], penalty: Penalty) -> tuple[tuple[Slopes, Table], None]:
        total, first, second = _moments(counts.exposures, counts.observed, state[1], half_life, 3)
        total = xp.maximum(total, 1e-300)
        mean_lag = first / total
        information = deaths * xp.maximum(second / total - mean_lag**2, 0.0)
        change = (deaths * mean_lag - lagged_deaths) / (information + 1e-9)
        slopes = Slopes(state[1] + change, information / (1 + information * _SLOPE_NOISE**2))
        return (slopes, smooth_slopes(slopes, penalty)), None

    return backend.scan(step, (Slopes(flat, flat), flat + _USUAL_SLOPE), penalties)[0]


def recent_counts(counts: Counts, slopes: Table, half_life: float) -> Counts:
    """Sums over recent years, whose ratio is each year's rate if log m moved by `slopes`."""
    xp = namespace(slopes)
    both = xp.concatenate(counts), xp.concatenate([xp.zeros_like(slopes), slopes])
    return Counts(*xp.split(_moments(both[0], counts.observed, both[1], half_life, 1)[0], 2))


def smooth_level(counts: Counts, standard: Table, penalty: Penalty) -> Table:
    """Log rates by penalised Poisson likelihood, with the penalty on log m less `standard`.

    Newton's steps start from the standard. If that is zero, a first step smooths the crude rates.
    """
    deaths, exposures = counts
    xp = namespace(standard)
    alone = (standard == 0).all()
    overall = xp.log((deaths.sum(0) + 0.1) / (expected_deaths(exposures, standard).sum(0) + 0.1))
    centre = xp.where(alone, 0.0, standard + overall[None])
    crude = xp.minimum(backend.log((deaths + 0.1) / (exposures + 1e-9)), 0.0)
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


def _moments(
    values: Table, observed: Array, slopes: Table, half_life: Array | float, powers: int
) -> Float[Array, "power age year"]:
    """The sums of weight * values * lag ** power, for as many last years as `slopes` has.

    A weight is exp(-slope * lag), and halves in `half_life` observed years, so that a gap does
    not age what came before it. The sums are polynomials in exp(-slope), which Horner's
    rule evaluates from the earliest year on.
    """
    xp = namespace(slopes)
    years = slopes.shape[1]
    padding = LAGS - 1 + years - values.shape[1]
    discounts = xp.pad(xp.where(observed, 0.5 ** (1 / half_life), 1.0), (padding, 0))
    values, growth = xp.pad(values, ((0, 0), (padding, 0))), xp.exp(-slopes)

    def add(year: Array, sums: Array) -> Array:
        discount = backend.last_axis_slice(discounts, year, years)
        latest = backend.last_axis_slice(values, year, years)
        lag = (LAGS - 1 - year).astype(float)
        lag_powers = xp.stack([xp.ones_like(lag), lag, lag**2])[: len(sums), None, None]
        return sums * (growth * discount[None])[None] + lag_powers * latest[None]

    first = xp.maximum(LAGS - 6 * half_life - 7, 0).astype(int)
    return backend.fori_loop(first, LAGS, add, xp.zeros((powers, *slopes.shape)))
