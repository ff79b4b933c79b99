"""Measures of the observed rates."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.errors import DataError
from jaxmort.kernels import p_spline
from jaxmort.kernels.life_tables import RADIX
from jaxmort.kernels.survival import running_sum
from jaxmort.measures.ages import Ages
from jaxmort.measures.queries import Query
from jaxmort.measures.surface import Surface, close_counts, close_observed_rates
from jaxmort.measures.table_queries import DeathAgeSummary
from jaxmort.measures.tables import Answer, defined_cells, split_columns
from jaxmort.runtime.batching import map_series

# HMD smooths old ages from where either sex runs short of deaths, so its reader keeps this.
FEWEST_DEATHS = "fewest_deaths"


def observed_values(panel: Panel, query: Query) -> np.ndarray:
    """[series, ..., year], padding included."""
    return map_series(
        _evaluate, *observed_inputs(panel), panel.male_shares, query=query, counts=panel.has_counts
    )


def observed_inputs(panel: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return panel.deaths, panel.exposures, np.fmin(panel.extra(FEWEST_DEATHS), panel.deaths)


def observed_surface(
    deaths: Array, exposures: Array, fewest_deaths: Array, ages: Ages, counts: bool
) -> Surface:
    exposures = jnp.where(exposures > 0, exposures, jnp.nan)
    rates = deaths / exposures
    if not counts:
        return Surface(rates, close_observed_rates(rates, ages))
    return Surface(rates, close_counts(deaths, exposures, fewest_deaths, ages))


def observed_modal_age(deaths: Array, exposures: Array, *, ages: Ages, counts: bool) -> Array:
    """By a Poisson P-spline through the ages 10-100.

    Rates without counts stand in as the stationary population of their own life table.
    """
    starts = np.array(ages.starts[: -1 if ages.end is None else None])
    kept = np.flatnonzero((starts >= p_spline.YOUNGEST) & (starts <= p_spline.OLDEST))
    if len(kept) < p_spline.FEWEST_ROWS:
        raise DataError(
            f"The modal age needs at least {p_spline.FEWEST_ROWS} closed age groups between "
            f"{p_spline.YOUNGEST} and {p_spline.OLDEST}, and the ages are {ages}. Select more."
        )
    rows = slice(kept[0], kept[-1] + 1)
    deaths, exposures = deaths[rows], exposures[rows]
    if not counts:
        rates, widths = deaths / exposures, ages.widths[rows, None].astype(float)
        hazards = jnp.where(jnp.isfinite(rates), rates * widths, 0.0)
        exposures = jnp.exp(hazards / 2 - running_sum(hazards)) * RADIX * widths
        deaths = rates * exposures
    return p_spline.smoothed_modal_age(deaths, exposures, ages.edges[kept[0] : kept[-1] + 2])


def past_answers(panel: Panel, query: Query, values: np.ndarray, skip: int = 0) -> list[Answer]:
    """Label values over a panel's own years, but for the first `skip` of each series."""
    answers = []
    for series, years, listed, own in zip(
        panel.series, panel.years, panel.listed, values, strict=True
    ):
        defined = defined_cells(query, years, series.first_year + skip, series.last_year) & listed
        answers.append(Answer(years + query.year_shift, defined, split_columns(query, own)))
    return answers


def _evaluate(
    deaths: Array, exposures: Array, fewest: Array, male_share: Array, *, query: Query, counts: bool
) -> Array:
    surface = observed_surface(deaths, exposures, fewest, query.ages, counts)
    # Only this measure traces the spline, so that the others do not wait for it.
    if isinstance(query, DeathAgeSummary) and query.statistic == "modal_age":
        mode = observed_modal_age(deaths, exposures, ages=query.ages, counts=counts)
        surface = surface._replace(modal_age=mode)
    return query.evaluate(surface, male_share)
