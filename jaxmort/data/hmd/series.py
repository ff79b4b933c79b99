"""One population's series, from each set of HMD's files."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from jaxmort.data.exposure import from_january
from jaxmort.data.grid import Grid, grid_difference, make_series
from jaxmort.data.hmd.cohort import cohort_extras
from jaxmort.data.hmd.download import Download
from jaxmort.data.hmd.table import HmdTable
from jaxmort.data.observed import FEMALE_DEATHS, FEMALE_EXPOSURES, FEWEST_DEATHS
from jaxmort.data.reconciliation import Ledger
from jaxmort.data.series import SEXES, Series
from jaxmort.errors import DataError, Message, Remedy, warn
from jaxmort.kernels.ages import Ages

FILE_SETS = {
    "1x1": ("Deaths_1x1", "Exposures_1x1"),
    "5x1": ("Deaths_5x1", "Exposures_5x1"),
    "population": ("Deaths_1x1", "Population"),
    "population-5x1": ("Deaths_5x1", "Population5"),
    "rates": ("Mx_1x1",),
    "rates-5x1": ("Mx_5x1",),
    "life-tables": ("fltper_1x1", "mltper_1x1", "bltper_1x1"),
    "life-tables-5x1": ("fltper_5x1", "mltper_5x1", "bltper_5x1"),
}
_COLUMNS = [sex.capitalize() for sex in SEXES]
_TITLE = re.compile(
    r"(.*?)[\s,]*\b(Deaths|Exposure to risk|Death rates|Population size)\b[\s,]*\((\w+)"
)
_SUBJECTS = {"Deaths": "Deaths", "Exposures": "Exposure to risk", "Mx": "Death rates"}


def needed_kinds(files: str, sexes: Sequence[str]) -> list[str]:
    if files.startswith("life-tables"):
        return [FILE_SETS[files][SEXES.index(sex)] for sex in sexes]
    return list(FILE_SETS[files])


def read_population(
    download: Download, code: str, files: str, sexes: Sequence[str], ledger: Ledger
) -> tuple[Ages, list[Series]]:
    tables = [_table(download, kind, code) for kind in needed_kinds(files, sexes)]
    if files.startswith("life-tables"):
        grids = [table.grid(["mx"]) for table in tables]
        if any(ages != grids[0][0] for ages, _ in grids):
            raise _mismatch(tables, code, "their ages differ")
        return grids[0][0], [_rates(code, s, g, 0) for s, (_, g) in zip(sexes, grids, strict=True)]
    ages, deaths = tables[0].grid(_COLUMNS)
    if files.startswith("rates"):
        return ages, [_rates(code, sex, deaths, SEXES.index(sex)) for sex in sexes]
    if files.startswith("population"):
        found = deaths.values[[SEXES.index(sex) for sex in sexes]]
        exposed_ages, deaths, exposures = _from_populations(tables[1], code, deaths)
        ledger.leave_out("deaths", "years not shared", found[..., len(deaths.years) :])
    else:
        exposed_ages, exposures = tables[1].grid(_COLUMNS)
    difference = _other_country(tables) or grid_difference(ages, deaths, exposed_ages, exposures)
    if difference:
        raise _mismatch(tables, code, difference)
    fewest = {FEWEST_DEATHS: deaths.values[:2].min(0)}
    cohort = cohort_extras(lambda kind: download.table(kind, code), ages, deaths)
    series = []
    for sex in sexes:
        n = SEXES.index(sex)
        extras = fewest | {name: cells[n].copy() for name, cells in cohort.items()}
        if sex == "total":
            extras[FEMALE_DEATHS] = deaths.values[0].copy()
            extras[FEMALE_EXPOSURES] = exposures.values[0].copy()
        counts = deaths.values[n].copy(), exposures.values[n].copy()  # frees the other sexes
        series.append(make_series(code, sex, deaths, *counts, None, extras))
    return ages, series


def _table(download: Download, kind: str, code: str) -> HmdTable:
    table = download.table(kind, code)
    if table is None:
        raise DataError(
            f"{download.path} has no {kind}.txt for {code}. Download it too, or leave {code} out "
            + Message("with ", Remedy("populations"), ".")
        )
    title, subject = _TITLE.match(table.title), _SUBJECTS.get(kind.split("_")[0])
    if title and subject and (title[2] != subject or title[3] == "cohort"):
        raise DataError(
            f"{table.name}, line 1: the title is {title[0]!r}, which does not fit the file's "
            "name. Download it again."
        )
    return table


def _rates(code: str, sex: str, grid: Grid, column: int) -> Series:
    return make_series(code, sex, grid, grid.values[column], np.where(grid.present, 1.0, np.nan))


def _from_populations(table: HmdTable, code: str, deaths: Grid) -> tuple[Ages, Grid, Grid]:
    """At a change of territory, 1921- closes the year 1920 and 1921+ opens 1921."""
    labels = table.rows["Year"].astype(str)
    sides = []
    for unwanted in "-+":
        rows = table.rows.assign(Year=labels.str.rstrip("+-"))[~labels.str.endswith(unwanted)]
        sides.append(dataclasses.replace(table, rows=rows).grid(_COLUMNS))
    (ages, opening), (_, closing) = sides
    if len(ages) != len(deaths.present):
        return ages, deaths, opening
    kept, exposures = from_january(table.name, deaths, opening, closing)
    if len(kept.years) < len(deaths.years):
        warn(f"{code}: deaths after {kept.years[-1]} were left out, as the populations end there.")
    return ages, kept, exposures


def _other_country(tables: Sequence[HmdTable]) -> str:
    titles = [_TITLE.match(table.title) for table in tables]
    places = [re.findall(r"\w+", title[1]) for title in titles if title]
    if len(places) == 2 and places[0] != places[1]:
        return (
            f"by their titles, one is for {' '.join(places[0])} and one for {' '.join(places[1])}"
        )
    return ""


def _mismatch(tables: Sequence[HmdTable], code: str, difference: str) -> DataError:
    return DataError(
        f"{' and '.join(table.name for table in tables)} do not match for {code}: {difference}. "
        "Download them again, from the same release."
    )
