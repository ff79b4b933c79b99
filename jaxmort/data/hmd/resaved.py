"""HMD files that are no longer as HMD wrote them, as after a spreadsheet has saved them."""

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_total, parse_year
from jaxmort.data.table.numbers import is_number, read_numbers
from jaxmort.data.table.options import Options
from jaxmort.data.table.parts import find_parts
from jaxmort.data.table.rows import Coded, coded_column
from jaxmort.data.table.sheet import HEAD_ROWS, NoTableError, Sheet
from jaxmort.errors import DataError

_LABELS = ("PopName", "Year", "Age")
_SPELLING = {name.lower(): name for name in (*_LABELS, "Cohort", "Female", "Male", "Total", "mx")}


def read_resaved(content: bytes, name: str, decimal: str | None) -> tuple[str, pd.DataFrame, str]:
    """The name for messages, the rows by line number, and the title."""
    part = find_parts(content, name, None, has_option=False)[0]
    sheet = part.read(lambda head: len(_header(head)[1]))
    first, names = _header(sheet)
    columns = {name: names.index(name) for name in names if name in _SPELLING.values()}
    labels = {n: coded_column(sheet.cells[:, c]) for n, c in columns.items() if n in _LABELS}
    valued = {name: column for name, column in columns.items() if name not in _LABELS}
    body = np.arange(len(sheet.cells)) > first
    dated = body & labels["Year"].where(lambda year: parse_year(year.rstrip("+-")) is not None)
    for row in np.flatnonzero(body & ~dated).tolist():
        cells = sheet.texts(row)
        if sum(map(is_number, cells)) >= max(len(valued), 3) and not any(map(is_total, cells)):
            raise DataError(
                f"{sheet.place(row)}: {cells[columns['Year']]!r} is not a year. The file may be "
                "edited: download it again."
            )
    rows = np.flatnonzero(dated)
    if not len(rows):
        raise DataError(f"{sheet.name} has a header but no rows. Download it again.")
    sheet.require_fields(
        rows, len(names) if "mx" in names else max(columns.values()) + 1, len(names)
    )
    places = list(valued.values())
    numbers = read_numbers(
        [sheet.cells[rows, column] for column in places],
        lambda row, column: sheet.place(rows[row], places[column]),
        Options(decimal=decimal, dash="missing"),
    )
    table = {name: _categories(coded.take(rows)) for name, coded in labels.items()}
    frame = pd.DataFrame(table | dict(zip(valued, numbers, strict=True)), index=sheet.lines[rows])
    title = " ".join(cell for row in range(first) for cell in sheet.texts(row) if cell)
    return sheet.name, frame, title


def _categories(coded: Coded) -> "pd.Categorical[str]":
    return pd.Categorical(np.array(coded.labels, dtype=object)[coded.codes])


def _header(sheet: Sheet) -> tuple[int, list[str]]:
    for row in range(min(len(sheet.cells), HEAD_ROWS)):
        names = [_SPELLING.get(name.lower(), name) for name in sheet.texts(row)]
        if "Year" in names and "Age" in names:
            return row, names[: max(column for column, name in enumerate(names) if name) + 1]
    raise NoTableError(
        f"{sheet.name} has no header with Year and Age, so it is not an HMD table. Download it "
        "again."
    )
