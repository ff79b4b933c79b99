"""Person-years from other measures of those at risk."""

import numpy as np

from jaxmort.data.grid import Grid
from jaxmort.errors import DataError
from jaxmort.kernels.ages import Ages

JANUARY_NOTICE = (
    "Exposures were made from 1 January populations: the mean, at each age, of the populations "
    "at the start of the year and at the start of the next."
)


def from_initial(name: str, ages: Ages, deaths: Grid, lives: np.ndarray) -> np.ndarray:
    """Lives at the start of the year, less half of the deaths."""
    excess = np.argwhere(deaths.values[0] > lives)
    if len(excess):
        row, column = excess[0]
        raise DataError(
            f"{name}: deaths exceed the initial exposure at age {ages.starts[row]} in "
            f"{deaths.years[column]}. Correct them, or read person-years as central exposure."
        )
    return lives - deaths.values[0] / 2


def from_january(name: str, deaths: Grid, opening: Grid, closing: Grid) -> tuple[Grid, Grid]:
    """Deaths and exposures, without any last years of deaths that have no population after them.

    The populations that open and close years differ only where a territory changed.
    """
    listed = deaths.years[deaths.listed]
    opened, closed = (grid.years[grid.listed] for grid in (opening, closing))
    listed = listed[listed < max(closed[-1], listed[0] + 1)]
    absent = np.union1d(np.setdiff1d(listed, opened), np.setdiff1d(listed + 1, closed))
    if len(absent):
        raise DataError(
            f"{name}: deaths and populations do not match, as there is no population for "
            f"1 January {absent[0]}. Each year of deaths needs one at its start and at its end."
        )
    span = listed[-1] - deaths.first_year + 1
    deaths = Grid(deaths.first_year, deaths.present[:, :span], deaths.values[..., :span])
    start = opening.values[..., deaths.years - opening.first_year]
    end = closing.values[..., deaths.years + 1 - closing.first_year]
    return deaths, deaths._replace(values=np.where(deaths.present, (start + end) / 2, np.nan))
