"""The files of an HMD download that follow cohorts, laid on the grid of its deaths."""

from collections.abc import Callable

import numpy as np

from jaxmort.data.grid import Grid
from jaxmort.data.hmd_table import HmdTable
from jaxmort.data.series import SEXES
from jaxmort.measures.ages import Ages

COHORT_RATES = "cohort_rates"


def cohort_extras(
    table: Callable[[str], HmdTable | None], ages: Ages, deaths: Grid
) -> dict[str, np.ndarray]:
    """Arrays [sex, age, year]. Each value stands in the year by whose end it was known."""
    rates = table("cMx_1x1")
    if rates is None:
        return {}
    own_ages, grid = rates.grid([sex.capitalize() for sex in SEXES])
    if own_ages != ages:
        return {}
    years = deaths.first_year + np.arange(deaths.present.shape[1])
    cohorts = years[None, :] - np.array(ages.starts)[:, None] - 1 - grid.first_year
    inside = (cohorts >= 0) & (cohorts < grid.present.shape[1])
    values = np.take_along_axis(grid.values, (cohorts * inside)[None], 2)
    return {COHORT_RATES: np.where(inside, values, np.nan)}
