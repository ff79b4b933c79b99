"""The files of an HMD download that follow cohorts, laid on the grid of its deaths.

Each value stands in the year by whose end it was known, so that `select` cuts it with that year.
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxmort.data.age_axis import age_axis
from jaxmort.data.grid import Grid, to_grid, whole_years
from jaxmort.data.hmd.table import HmdTable
from jaxmort.data.series import SEXES
from jaxmort.errors import DataError, warn
from jaxmort.kernels.ages import Ages

COHORT_RATES = "cohort_rates"
# Deaths by triangle, then the population on 1 January before and after any change of territory.
LEXIS: tuple[str, ...] = ("lower_deaths", "upper_deaths", "population_before", "population_after")
_COLUMNS = [sex.capitalize() for sex in SEXES]
_JANUARY = re.compile(r"(\d{1,9})(?:\.0*)?([-+]?)")
_AGAIN = "The file may be cut short or edited: download it again, or take it out of the folder."
_MOST_DISAGREEMENT = 0.05  # between Lexis and yearly deaths; releases differ by far less


def cohort_extras(
    table: Callable[[str], HmdTable | None], ages: Ages, deaths: Grid
) -> dict[str, np.ndarray]:
    """Arrays [sex, age, year], NaN where the files have no value."""
    if not ages.single:
        return {}
    years = deaths.first_year + np.arange(deaths.present.shape[1])
    extras: dict[str, np.ndarray] = {}
    rates = table("cMx_1x1")
    if rates is not None:
        births = years[None, :] - np.array(ages.starts)[:, None] - 1
        extras[COHORT_RATES] = _lay(rates, rates.numbers("Year"), None, ages, births)
    triangles = table("Deaths_lexis")
    if triangles is None:
        return extras
    population = table("Population")
    if population is None:
        warn(
            f"{triangles.name} is not used, because Population.txt is missing for that population. "
            "Download it too if you need cohort survival from Lexis triangles."
        )
        return extras
    wanted = np.broadcast_to(years, deaths.present.shape)
    lexis = [
        _lay(source, own_years, part, ages, wanted)
        for source, split in ((triangles, _triangles), (population, _territories))
        for own_years, *parts in [split(source)]
        for part in parts
    ]
    apart = np.abs(lexis[0] + lexis[1] - deaths.values)
    if np.nansum(apart) > _MOST_DISAGREEMENT * np.sum(deaths.values, where=~np.isnan(apart)):
        raise DataError(
            f"{triangles.name} does not add up to the deaths by year and age, so it may belong to "
            "another population. Download it again, or take it out of the folder."
        )
    return extras | dict(zip(LEXIS, lexis, strict=True))


def _triangles(table: HmdTable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's year, and whether it is a lower or an upper triangle. The open age is neither."""
    years = whole_years(table.numbers("Year"), table.place)
    ages, rows = _age_rows(table)
    starts, cohorts = np.array(ages.starts)[rows], table.numbers("Cohort")
    closed = (rows < len(ages) - 1) | (ages.end is not None)
    lower, upper = (closed & (cohorts == years - starts - lag) for lag in (0, 1))
    misplaced = closed & ~lower & ~upper
    if misplaced.any():
        row = int(np.argmax(misplaced))
        born = years[row] - starts[row]
        raise DataError(
            f"{table.place(row)}: those who died aged {starts[row]} in {years[row]} were born in "
            f"{born - 1} or {born}, but Cohort is {cohorts[row]:g}. {_AGAIN}"
        )
    return years, lower, upper


def _territories(table: HmdTable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's year, and whether it counts before (1921-) and after (1921+) a change."""
    codes, labels = pd.factorize(table.rows["Year"], use_na_sentinel=False)
    years, marks = [], []
    for code, label in enumerate(labels):
        match = _JANUARY.fullmatch(str(label).strip())
        if match is None:
            raise DataError(
                f"{table.place(int(np.argmax(codes == code)))}: {label!r} is not a year such as "
                f"1921, or 1921- or 1921+ at a change of territory. {_AGAIN}"
            )
        years.append(int(match[1]))
        marks.append(match[2])
    known = set(zip(years, marks, strict=True))
    for code, (year, mark) in enumerate(zip(years, marks, strict=True)):
        other = {"-": "+", "+": "-", "": ""}[mark]
        # A series may begin or end at a change, and then has only its own side of it.
        if (year, other) not in known and year != (min(years) if mark == "+" else max(years)):
            raise DataError(
                f"{table.place(int(np.argmax(codes == code)))}: there are rows for {year}{mark} "
                f"but none for {year}{other}. {_AGAIN}"
            )
    sides = np.array(marks)[codes]
    return np.array(years)[codes], sides != "+", sides != "-"


def _age_rows(table: HmdTable) -> tuple[Ages, np.ndarray]:
    codes, labels = pd.factorize(table.rows["Age"], use_na_sentinel=False)
    ages, rows = age_axis(list(labels), lambda code: table.place(int(np.argmax(codes == code))))
    if not ages.single:
        raise DataError(
            f"{table.name} has ages {ages}, and a file of that name holds single ages. Download "
            "it again, or take it out of the folder."
        )
    return ages, rows[codes]


def _lay(
    table: HmdTable, years: np.ndarray, part: np.ndarray | None, ages: Ages, wanted: np.ndarray
) -> np.ndarray:
    """The rows marked in `part`, at each of `ages` and its `wanted` years [age, year]."""
    own_ages, rows = _age_rows(table)
    kept = np.arange(len(rows)) if part is None else np.flatnonzero(part)
    if not len(kept):
        raise DataError(f"{table.name} lacks one of the two triangles of every age. {_AGAIN}")
    values = np.stack([table.numbers(column)[kept] for column in _COLUMNS], 1)
    grid = to_grid(own_ages, rows[kept], years[kept], values, lambda n: table.place(kept[n]))
    row = np.array(ages.starts)[:, None] - own_ages.starts[0]
    column = wanted - grid.first_year
    closed_rows = len(own_ages) - (own_ages.end is None)
    for year, age in np.argwhere((grid.present.any(0) & ~grid.present[:closed_rows]).T)[:1]:
        last = np.flatnonzero(years == grid.first_year + year)[-1]
        raise DataError(
            f"{table.place(last)}: {grid.first_year + year} ends with a row missing for age "
            f"{own_ages.starts[age]}. {_AGAIN}"
        )
    inside = (row >= 0) & (row < closed_rows) & (column >= 0) & (column < grid.present.shape[1])
    return np.where(inside, grid.values[:, row * inside, column * inside], np.nan)
