"""A panel's crude cohort hazards, each from the best source that has it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.hmd.cohort import COHORT_RATES, LEXIS
from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.cohort_survival.basis import AGES
from jaxmort.kernels.cohort_survival.crude import lexis_hazards, period_hazards
from jaxmort.models.base import fill_gaps
from jaxmort.runtime.batching import map_series

SOURCES = ("lexis", "cohort_rates", "period_rates", "interpolated")
FEWEST_COMPLETE = 20
_MOST_MISSING = 0.1
_NOTES = {
    "cohort_rates": "Cohort survival comes, wholly or in part, from cohort rates, for want of "
    'Lexis deaths and January populations. See details("sources").',
    "period_rates": "Cohort survival comes, wholly or in part, from period rates, which can move "
    "a cohort's life expectancy by a year. HMD's Deaths_lexis.txt and Population.txt avoid that. "
    'See details("sources").',
    "interpolated": "Some cells are missing or have zero weight. A survival curve needs every age, "
    'so they were interpolated between cohorts. See details("sources").',
}


class Crude(NamedTuple):
    """[series, age, year], for those who reach the age in the year."""

    hazards: np.ndarray  # NaN in the padding, and in the last year, whose ages end after it
    sources: np.ndarray  # positions in SOURCES; -1 outside the cohorts followed, or extinct
    observed: np.ndarray  # [series, year], False where every age was interpolated
    in_shocks: np.ndarray  # [series, year], whether the ages begun in it run through a shock year

    def notes(self) -> dict[str, np.ndarray]:
        ordinary = ~self.in_shocks[:, None, :]
        return {
            text: ((self.sources == SOURCES.index(source)) & ordinary).any((1, 2))
            for source, text in _NOTES.items()
        }


def check_series(series: Series, ages: Ages) -> None:
    if ages.starts[0] != 0 or ages.starts[-1] < AGES - 1:
        raise DataError(
            f"CohortSurvival follows cohorts from birth to 100, so it needs ages 0-99, and these "
            f"are {ages}. Select ages=range(100), or use another model."
        )
    ages.require_single("CohortSurvival")
    span, needed = len(series.listed), AGES + FEWEST_COMPLETE
    if span < needed:
        raise DataError(
            f"CohortSurvival needs at least {needed} years, so that {FEWEST_COMPLETE} cohorts are "
            f"seen from birth to 100, and {series.name} has {span} ({series.first_year}-"
            f"{series.last_year}). Select more years, or leave the series out."
        )
    followed = np.arange(span)[None, :] >= np.arange(AGES)[:, None]
    missing = followed & (series.weights[:AGES] == 0)
    blank = np.flatnonzero(missing.sum(1) == followed.sum(1))
    if len(blank) or missing.sum() > _MOST_MISSING * followed.sum():
        share = f"{missing.sum() / followed.sum():.0%} of its cohorts' cells"
        raise DataError(
            f"{series.name} has no data for {f'age {blank[0]}' if len(blank) else share}. "
            f"CohortSurvival needs every age to 99, and interpolates at most {_MOST_MISSING:.0%} "
            "of the cells. Select a run of years without gaps, or leave the series out."
        )


def crude_hazards(panel: Panel) -> Crude:
    # A cell with no exposure has zero weight too, but its other sources may still be used.
    allowed = (panel.weights > 0) | (panel.exposures == 0)
    cohort_rates, lower, upper, *populations = map(panel.extra, (COHORT_RATES, *LEXIS))
    # The panel's own deaths are without the passing part of a shock already.
    passing = panel.stack((series.passing for series in panel.series), 1.0)
    cohort_rates = cohort_rates / ((passing + np.roll(passing, 1, 2)) / 2)
    inputs = [panel.rates, allowed, cohort_rates, lower / passing, upper / passing, *populations]
    hazards, sources = map_series(_best_source, *(cells[:, :AGES] for cells in inputs))
    known = (panel.years >= panel.first_years[:, None]) & (panel.years < panel.last_years[:, None])
    observed = known & np.isfinite(hazards).any(1)
    filled = fill_gaps(np.where(np.isfinite(hazards), hazards, np.nan))
    hazards = np.where(known[:, None], np.where(np.isnan(hazards), filled, hazards), np.nan)
    births = panel.years[:, None, :] - np.arange(AGES)[None, :, None]
    followed = known[:, None] & (births >= panel.first_years[:, None, None])
    extinct = np.zeros_like(followed)
    for age in range(1, AGES):
        extinct[:, age, 1:] = (extinct[:, age - 1] | np.isinf(hazards[:, age - 1]))[:, :-1]
    sources = np.where(followed & ~extinct, sources, -1).astype(np.int8)
    in_shocks = panel.shocks | np.pad(panel.shocks[:, 1:], ((0, 0), (0, 1)))
    return Crude(hazards, sources, observed, in_shocks)


def _best_source(
    rates: Array, allowed: Array, cohort_rates: Array, *lexis: Array
) -> tuple[Array, Array]:
    # A cohort rate stands in the second of its two years.
    own = jnp.pad(cohort_rates[:, 1:], ((0, 0), (0, 1)), constant_values=jnp.nan)
    choices = [lexis_hazards(*lexis), own, period_hazards(rates)]
    usable = [allowed & jnp.roll(allowed, -1, 1) & ~jnp.isnan(choice) for choice in choices]
    return jnp.select(usable, choices, jnp.nan), jnp.select(usable, [0, 1, 2], 3)
