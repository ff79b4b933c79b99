"""Model 6 as rates by age and year.

Row x of year t holds the cohort born in t - x, and eta there is that of its survival to x + 1.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.kernels.ages import Ages
from jaxmort.kernels.cohort_survival.basis import AGES
from jaxmort.kernels.kannisto import kannisto_from_rates
from jaxmort.kernels.lexis import unstagger
from jaxmort.models.base import Values

Table = Float[Array, "age year"]
_BAND_EDGES = np.array([0, 15, 45, 65, 80, AGES])
DEPARTURES = tuple(f"_departure_{age}" for age in _BAND_EDGES[:-1])
_DEPARTURE_YEARS = 50
_PHASE_IN_YEARS = 10
_LEAST_RISE = 0.1  # of the mean curve's rise in eta at the same age
HIGHEST_RATE = -np.log(1e-4)
_OLD = slice(80, AGES)


def numbered(stem: str, count: int) -> tuple[str, ...]:
    return tuple(f"{stem}_{number}" for number in range(1, count + 1))


def band_loadings(edges: np.ndarray) -> np.ndarray:
    """[age, band]: linear interpolation between the centres of bands of ages."""
    centres = (edges[:-1] + edges[1:] - 1) / 2
    return np.stack([np.interp(np.arange(AGES), centres, unit) for unit in np.eye(len(centres))], 1)


def model_rates(
    parameters: Values, indices: Values, years: Array, cohorts: int, periods: int
) -> tuple[Table, Array]:
    """Rates at ages 0-99, and where the curve had to be made to fall."""
    level = parameters["level"][:AGES, None]
    loadings = jnp.stack([parameters[name][:AGES] for name in numbered("cohort_loading", cohorts)])
    scores = jnp.stack(
        [indices[n][-(AGES + len(years) - 1) :] for n in numbered("cohort", cohorts)]
    )
    eta = level + unstagger(loadings.T[::-1] @ scores)[::-1]
    if periods:
        eta += _period_effect(parameters, indices, years, periods)
    cumulative = jnp.exp(eta)
    # The first column's predecessor is not known, and only earlier cohorts' rates read it.
    rates = cumulative - jnp.pad(_previous(cumulative.T).T[:-1], ((1, 0), (0, 0)))
    least = cumulative * -jnp.expm1(-_LEAST_RISE * (level - _previous(level)))
    return jnp.maximum(rates, least), rates < least


def full_rates(rates: Table, parameters: Values, indices: Values, years: Array) -> Table:
    """Add what the paper's model lacks: earlier cohorts and future uncertainty."""
    ahead = (years - parameters["_last_year"])[None, :]
    levels = parameters["_earlier_level"]
    earlier = years[None, :] - np.arange(AGES)[:, None] < parameters["_first_year"]
    rates *= jnp.where(earlier, levels[jnp.clip(ahead + len(levels) - 1, 0, len(levels) - 1)], 1.0)
    departures = jnp.where(ahead > 0, jnp.stack([indices[name] for name in DEPARTURES]), 0.0)
    return jnp.minimum(rates * jnp.exp(band_loadings(_BAND_EDGES) @ departures), HIGHEST_RATE)


def with_oldest_ages(rates: Table, ages: Ages) -> Table:
    """Ages from 100 follow Kannisto's curve."""
    if len(ages) == AGES:
        return rates
    curve = kannisto_from_rates(rates[_OLD], jnp.asarray(ages.midpoints[_OLD]))
    return jnp.concatenate([rates, curve.rates(jnp.asarray(ages.midpoints[AGES:]))])


def earlier_level(deaths: Table, exposures: Table, rates: Table, earlier: Array) -> Array:
    """Each year's observed over expected deaths among those born before the first year."""
    observed, expected = (jnp.sum(c, 0, where=earlier) for c in (deaths, exposures * rates))
    return jnp.where(observed > 0, observed / expected, 1.0)


def departures(hazards: Table) -> dict[str, Array]:
    """Each age band's log standardised death rate in recent years, less its line.

    The line joins the first value to the last, so a random walk fitted to these has no drift
    and starts from zero: it adds spread to a simulation, and nothing to a forecast.
    """
    recent = jnp.minimum(hazards[:, -_DEPARTURE_YEARS - 1 : -1], HIGHEST_RATE)
    alive = jnp.exp(-jnp.cumsum(recent.mean(1)))
    band = np.searchsorted(_BAND_EDGES, np.arange(AGES), side="right") - 1
    members = (band[None, :] == np.arange(len(DEPARTURES))[:, None]).astype(float)
    levels = jnp.log(members @ (alive[:, None] * recent))
    # A small population can have a year with no deaths in a band; the walk takes it as a gap.
    seen = jnp.isfinite(levels).all(0)
    time = jnp.arange(float(_DEPARTURE_YEARS))
    begin, end = jnp.argmax(seen), _DEPARTURE_YEARS - 1 - jnp.argmax(seen[::-1])
    along = ((time - time[begin]) / (time[end] - time[begin]))[None, :]
    line = levels[:, begin, None] * (1 - along) + levels[:, end, None] * along
    padding = ((0, 0), (hazards.shape[1] - _DEPARTURE_YEARS, 0))
    gaps = jnp.where(seen[None, :], levels - line, jnp.nan)
    return dict(zip(DEPARTURES, jnp.pad(gaps, padding, constant_values=jnp.nan), strict=True))


def _period_effect(parameters: Values, indices: Values, years: Array, count: int) -> Table:
    """The effects are phased in before their first year, lest that year's rates jump."""
    first = parameters["_first_year"] + AGES - 1
    effect = parameters["period_level"][:AGES, None]
    names = zip(numbered("period", count), numbered("period_loading", count), strict=True)
    for number, (name, loading) in enumerate(names):
        scores = jnp.where(years < first, parameters["_first_period"][number], indices[name])
        # The last fitted year's value would need the next year's deaths.
        scores = jnp.where(jnp.isnan(scores), _previous(scores), scores)
        effect = effect + parameters[loading][:AGES, None] * scores[None, :]
    return effect * jnp.clip(1 + (years - first).astype(float) / _PHASE_IN_YEARS, 0, 1)[None, :]


def _previous(rows: Array) -> Array:
    """Each row's predecessor. The first row has none, and repeats."""
    return jnp.concatenate([rows[:1], rows[:-1]])
