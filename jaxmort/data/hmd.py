"""Reading a download of the Human Mortality Database."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from jaxmort.data.grid import Grid, make_series
from jaxmort.data.hmd_cohort import cohort_extras
from jaxmort.data.hmd_layout import HmdFile, find_files
from jaxmort.data.hmd_table import HmdTable, is_pooled, read_tables
from jaxmort.data.mortality import MortalityData, assemble
from jaxmort.data.observed import FEWEST_DEATHS
from jaxmort.data.selection import Names, chosen_names
from jaxmort.data.series import SEXES, Series
from jaxmort.errors import DataError
from jaxmort.measures.ages import Ages

_DEATHS, _EXPOSURES = "Deaths_1x1", "Exposures_1x1"
_COLUMNS = [sex.capitalize() for sex in SEXES]


def read_hmd(
    path: str | os.PathLike[str], populations: Names = None, sex: Names = ("female", "male")
) -> MortalityData:
    """Read deaths and exposures from an HMD folder or zip file, in any of its three layouts.

    `populations` are HMD's codes, such as `"SWE"` (default: all). `sex` is `"female"`,
    `"male"`, `"total"` or several of them.
    """
    sexes = chosen_names("sex", ("female", "male") if sex is None else sex, SEXES)
    download = _Download(Path(path))
    codes = chosen_names("population", populations, download.populations(_DEATHS))

    def read(code: str) -> tuple[Ages, list[Series]]:
        return _read_population(download, code, sexes)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(read, codes))
    ages = results[0][0]
    for code, (own, _) in zip(codes, results, strict=True):
        if own != ages:
            raise DataError(f"{code} has ages {own} and {codes[0]} has {ages}. Read them apart.")
    return assemble([series for _, own in results for series in own], ages)


class _Download:
    """The tables of a download by kind and population, parsed when first asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._files = find_files(path)
        self._index: dict[str, dict[str, HmdFile | HmdTable]] = {}

    def populations(self, kind: str) -> list[str]:
        if not self._sources(kind):
            raise DataError(
                f"{self.path} holds no {kind}.txt. Give an HMD download with deaths and exposures."
            )
        return list(self._sources(kind))

    def table(self, kind: str, population: str) -> HmdTable | None:
        source = self._sources(kind).get(population)
        return read_tables(source)[population] if isinstance(source, HmdFile) else source

    def _sources(self, kind: str) -> dict[str, HmdFile | HmdTable]:
        if kind not in self._index:
            files = [file for file in self._files if file.kind == kind]
            pooled = len(files) == 1 and is_pooled(files[0])
            sources: dict[str, HmdFile | HmdTable] = {**read_tables(files[0])} if pooled else {}
            for file in [] if pooled else files:
                if file.population in sources:
                    raise DataError(
                        f"{file.name} and {sources[file.population].name} both hold "
                        f"{file.population}. Keep one release in the folder."
                    )
                sources[file.population] = file
            self._index[kind] = sources
        return self._index[kind]


def _read_population(
    download: _Download, code: str, sexes: Sequence[str]
) -> tuple[Ages, list[Series]]:
    tables = [download.table(kind, code) for kind in (_DEATHS, _EXPOSURES)]
    if tables[0] is None or tables[1] is None:
        raise DataError(f"{download.path} has no {_EXPOSURES}.txt for {code}. Download it too.")
    (ages, deaths), (exposed_ages, exposures) = tables[0].grid(_COLUMNS), tables[1].grid(_COLUMNS)
    difference = _difference(ages, deaths, exposed_ages, exposures)
    if difference:
        raise DataError(
            f"{tables[0].name} and {tables[1].name} do not match for {code}: {difference}. "
            "Download both again, from the same release."
        )
    fewest = {FEWEST_DEATHS: deaths.values[:2].min(0)}
    cohort = cohort_extras(lambda kind: download.table(kind, code), ages, deaths)
    series = []
    for n, sex in enumerate(SEXES):
        if sex in sexes:
            extras = fewest | {name: cells[n] for name, cells in cohort.items()}
            counts = deaths.values[n], exposures.values[n]
            series.append(make_series(code, sex, deaths, *counts, None, extras))
    return ages, series


def _difference(ages: Ages, deaths: Grid, exposed_ages: Ages, exposures: Grid) -> str:
    """How the cells of the two files differ, if they do."""
    spans = [f"{g.first_year}-{g.first_year + g.present.shape[1] - 1}" for g in (deaths, exposures)]
    if ages != exposed_ages:
        return f"deaths have ages {ages} and exposures {exposed_ages}"
    if spans[0] != spans[1]:
        return f"deaths cover {spans[0]} and exposures {spans[1]}"
    for row, column in np.argwhere(deaths.present != exposures.present)[:1]:
        return f"only one has age {ages.starts[row]} in {deaths.first_year + column}"
    return ""
