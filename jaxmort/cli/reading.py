"""The options that say how to read a file, and the reading itself."""

import contextlib
import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from jaxmort.cli.options import Selection, option, separated
from jaxmort.cli.terminal import Terminal

if TYPE_CHECKING:
    from jaxmort.data.mortality import MortalityData

file = functools.partial(option, "Reading files (an error names the option, if one is needed)")


@dataclasses.dataclass(frozen=True)
class Reading:
    exposures: Annotated[Path | None, file("A second file, of exposures.", "FILE")] = None
    column: Annotated[
        list[str] | None,
        file("A column's name or position, as in age=Alter or age=1.", "ROLE=NAME"),
    ] = None
    header: Annotated[
        list[int] | None, file("The header's row. Repeat it for several; 0 for none.", "ROW")
    ] = None
    labels: Annotated[
        list[str] | None, file("What a label means, as in Miehet=male.", "LABEL=MEANING")
    ] = None
    sheet: Annotated[
        list[str] | None, file("The sheet, or the file in a zip. Repeat it for several.", "NAME")
    ] = None
    exposure_sheet: Annotated[list[str] | None, file("The same, for exposures.", "NAME")] = None
    values: Annotated[
        str | None, file("What the cells hold: deaths, rate, probability or survivors.", "KIND")
    ] = None
    exposure_kind: Annotated[
        str | None, file("central (person-years), initial, mid-year, january or december.", "KIND")
    ] = None
    table_year: Annotated[int | None, file("The year of a table that does not say.", "YEAR")] = None
    open_age: Annotated[int | None, file("Sum the ages from this one on.", "AGE")] = None
    rates_per: Annotated[float | None, file("1000 for rates per thousand.", "N")] = None
    male_code: Annotated[str | None, file("The code for men, such as 2.", "CODE")] = None
    decimal: Annotated[str | None, file("The decimal mark: . or ,", "MARK")] = None
    dash: Annotated[str | None, file("What a - in a cell means: missing or zero.", "KIND")] = None
    encoding: Annotated[str | None, file("Such as cp1250.", "NAME")] = None
    hmd_files: Annotated[
        str | None,
        file("Which of HMD's files to read: 1x1, 5x1, population, rates or life-tables.", "KIND"),
    ] = None


def read(
    source: Path, selection: Selection, reading: Reading, terminal: Terminal
) -> "MortalityData":
    from jaxmort.data.grid import UNUSABLE_CELLS

    # They are counted later, among the ages and years that are used.
    with terminal.step(f"Reading {source}"), terminal.muted(UNUSABLE_CELLS):
        data = _read(source, selection, reading)
    for line in data._reconciliation.lines() if data._reconciliation else ():
        terminal.say(line)
    return data


def _read(source: Path, selection: Selection, reading: Reading) -> "MortalityData":
    from jaxmort.data.sources import read_source
    from jaxmort.errors import DataError

    options = vars(reading) | {
        "columns": named_columns(reading),
        "header": 0 if reading.header == [0] else reading.header or None,
        "labels": dict(_pairs(reading.labels, "--labels takes LABEL=MEANING, as in Miehet=male")),
        "files": reading.hmd_files,
        "year": reading.table_year,
        "sheet": reading.sheet or None,
        "exposure_sheet": reading.exposure_sheet or None,
    }
    del options["column"], options["hmd_files"], options["table_year"]
    sex = [own.lower() for own in separated(selection.sex)] or None
    names = separated(selection.population) or None
    try:
        return read_source(source, populations=names, sex=sex, **options)
    except DataError:
        if names != selection.population:
            # A comma may be part of a name, as in "Korea, Rep.".
            with contextlib.suppress(DataError):
                return read_source(source, populations=selection.population, sex=sex, **options)
        raise


def named_columns(reading: Reading) -> dict[str, list[str | int]] | None:
    """A role may come more than once. A number below 1000 is a position, and no year."""
    columns: dict[str, list[str | int]] = {}
    for role, name in _pairs(reading.column, "--column takes ROLE=NAME, as in age=Alter"):
        is_position = name.isdecimal() and int(name) < 1000
        columns.setdefault(role.strip().lower(), []).append(int(name) if is_position else name)
    return columns or None


def _pairs(texts: list[str] | None, usage: str) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in texts or ()]
    for key, sign, value in pairs:
        if not (key and value):
            raise ValueError(f"{usage}; got {key + sign + value!r}.")
    return [(key, value) for key, _, value in pairs]
