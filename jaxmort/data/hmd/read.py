"""Reading a download of the Human Mortality Database."""

import contextlib
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from jaxmort.data import limits
from jaxmort.data.exposure import JANUARY_NOTICE
from jaxmort.data.hmd.download import Download
from jaxmort.data.hmd.layout import file_kind, find_files
from jaxmort.data.hmd.series import FILE_SETS, needed_kinds, read_population
from jaxmort.data.mortality import MortalityData, assemble
from jaxmort.data.plausibility import Origin
from jaxmort.data.reconciliation import Ledger
from jaxmort.data.selection import Names, chosen_names
from jaxmort.data.series import SEXES, Series
from jaxmort.errors import DataError, Message, Remedy, check_choice, listing, warn
from jaxmort.kernels.ages import Ages

_MOST_THREADS = 8
_COHORT_KINDS = ("Deaths_lexis", "Population", "cMx_1x1")


def read_hmd(
    path: str | os.PathLike[str],
    populations: Names = None,
    sex: Names = None,
    *,
    files: str | None = None,
    decimal: str | None = None,
) -> MortalityData:
    """Read an HMD folder or zip file, in any of its three layouts, or one file of it.

    Args:
        path: The folder, zip file or file. Files may be gzipped.
        populations: HMD's codes, such as `"SWE"`. By default, all.
        sex: `"female"`, `"male"`, `"total"` or several of them. By default, female and male.
        files: What to read; by default the first of these that the download has: `"1x1"` or
            `"5x1"` (deaths and exposures), `"population"` or `"population-5x1"` (deaths and
            1 January populations), `"rates"`, `"rates-5x1"`, `"life-tables"` or
            `"life-tables-5x1"`.
        decimal: `"."` or `","`, for a file that a spreadsheet has left ambiguous.

    Returns:
        The data. Printing them shows the deaths and exposure found, kept and left out.
    """
    check_choice("files", files, (None, *FILE_SETS))
    check_choice("decimal", decimal, (None, ".", ","))
    sexes = chosen_names("sex", _default_sexes(Path(path)) if sex is None else sex, SEXES)
    ledger = Ledger()
    with contextlib.ExitStack() as archives:
        download = Download(Path(path), find_files(Path(path), archives), decimal)
        chosen = files or _choose_files(download, sexes)
        kinds = needed_kinds(chosen, sexes)
        if absent := [f"{kind}.txt" for kind in kinds if not download.has(kind)]:
            hint = (
                Message(", or choose the sex with ", Remedy("sex")) if "ltper" in absent[0] else ""
            )
            raise DataError(
                Message(f"{path} holds no {listing(absent)}. Download it too", hint, ".")
            )
        ages, series = _read_all(download, chosen, populations, sexes, ledger)
    if chosen.startswith("population"):
        warn(JANUARY_NOTICE)
    again = "The file may be edited or misnamed: download it again."
    origin = Origin(str(path), ledger, if_per_thousand=again, if_rates=again)
    return assemble(series, ages, "Deaths" in kinds[0], origin=origin)


def _default_sexes(path: Path) -> tuple[str, ...]:
    """A life table's file holds one sex."""
    named = (file_kind(path.name) or "").split("_")[0]
    return {"fltper": SEXES[:1], "mltper": SEXES[1:2], "bltper": SEXES[2:]}.get(named, SEXES[:2])


def _choose_files(download: Download, sexes: Sequence[str]) -> str:
    named = file_kind(download.path.name) if download.path.is_file() else None
    sets = {name: needed_kinds(name, sexes) for name in FILE_SETS}
    begun = [
        name
        for name, kinds in sets.items()
        if (named in needed_kinds(name, SEXES) if named else any(map(download.has, kinds)))
    ]
    if not begun:
        raise DataError(
            f"{download.path} holds no Deaths_1x1.txt, nor HMD's other period files by age and "
            "single year. Give an HMD download, or read other tables with read_table."
        )
    chosen = next((name for name in begun if all(map(download.has, sets[name]))), begun[0])
    if chosen != "1x1" and named is None and all(map(download.has, sets[chosen])):
        warn(
            f"{download.path} lacks Deaths_1x1.txt or Exposures_1x1.txt, so "
            f"{' and '.join(f'{kind}.txt' for kind in sets[chosen])} was read."
        )
    return chosen


def _read_all(
    download: Download, chosen: str, populations: Names, sexes: Sequence[str], ledger: Ledger
) -> tuple[Ages, list[Series]]:
    kinds = needed_kinds(chosen, sexes)
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        known = {code for codes in pool.map(download.populations, kinds) for code in codes}
        codes = chosen_names("population", populations, known)
        if len(codes) == 1:
            download.begin(
                pool, [*kinds, *(_COHORT_KINDS if "Deaths_1x1" in kinds else ())], codes[0]
            )
        results, cells = [], 0
        for ages, own in pool.map(
            lambda c: read_population(download, c, chosen, sexes, ledger), codes
        ):
            results.append((ages, own))
            cells += sum(one.deaths.size for one in own)
            limits.check_grids(len(results) * len(own), cells)
    finally:
        pool.shutdown(cancel_futures=True)
    ages = results[0][0]
    for code, (own, _) in zip(codes, results, strict=True):
        if own != ages:
            raise DataError(f"{code} has ages {own} and {codes[0]} has {ages}. Read them apart.")
    placed = {file.population for file in download.files}
    if populations is None and placed & known and placed - known:
        warn(f"Left out, having no {kinds[0]}.txt: {listing(sorted(placed - known))}.")
    return ages, [series for _, own in results for series in own]
