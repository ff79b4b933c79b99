"""Reading an indicator of the World Bank, such as GDP per capita."""

import functools
import os
import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from jaxmort.data import files
from jaxmort.data.encoding import as_utf8
from jaxmort.data.notices import each_notice_once
from jaxmort.data.table.numbers import read_numbers
from jaxmort.data.table.options import Options
from jaxmort.data.table.sheet import HEAD_ROWS, NoTableError, Sheet, text
from jaxmort.data.table.text import split_text
from jaxmort.data.table.workbook import worksheets
from jaxmort.errors import DataError, listing

_YEAR = re.compile(r"(?:yr|x)?(\d{4})(?:\.0)?(?: \[yr\d{4}\])?")
_COUNTRY, _INDICATOR = ("country code",), ("indicator code", "series code")


def read_world_bank(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    indicator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a World Bank download with a column a year: CSV, its zip, or xlsx.

    Args:
        path: The file.
        name: The name for the column of values. By default `gdp` for a GDP indicator, and else
            the indicator's code.
        indicator: The code to read, in a file that has several.
        decimal: `"."` or `","`, for a file that a spreadsheet has left ambiguous.
        encoding: The code page, such as `"cp1250"`.

    Returns:
        The columns `population` (the country code), `year` and the values, without missing ones.
    """
    if name in ("population", "year"):
        raise ValueError(f"name cannot be {name!r}, which is a column already.")
    options = Options(decimal=decimal, dash="missing", encoding=encoding)
    with each_notice_once():
        sheet = _find_sheet(Path(path), encoding)
        top, titles = _header(sheet)
        columns, years = _year_columns(sheet, top, titles)
        codes = _labels(sheet, titles, _COUNTRY)
        rows = _data_rows(sheet, top, codes, columns)
        code, rows = _one_indicator(sheet, _labels(sheet, titles, _INDICATOR), rows, indicator)
        sheet.require_fields(rows, columns[-1] + 1, _width(sheet))
        values = read_numbers(
            [sheet.cells[rows, column] for column in columns],
            lambda row, column: sheet.place(rows[row], columns[column]),
            options,
        )
    repeated = rows[pd.Index(codes[rows]).duplicated()]
    if len(repeated):
        row = repeated[0]
        raise DataError(f"{sheet.place(row)} is a second row for {codes[row]}. Keep only one.")
    name = name or ("gdp" if code.startswith("NY.GDP.") else code or "value")
    keys = {"population": np.tile(codes[rows], len(years)), "year": np.repeat(years, len(rows))}
    table = pd.DataFrame(keys | {name: np.concatenate(values)}).dropna()
    if table.empty:
        raise DataError(f"{sheet.name} has no values. Download the indicator again.")
    return table.sort_values(["population", "year"], ignore_index=True)


def _find_sheet(path: Path, encoding: str | None) -> Sheet:
    content, name = files.read_file(path), str(path)

    def split(content: bytes, name: str) -> Sheet:
        return split_text(as_utf8(content, name, encoding), name, _width)

    if not files.is_zip(content):
        return split(content, name)
    with files.open_zip(content, name) as archive:
        members = files.member_names(archive)

        def unzip(member: str) -> Sheet:
            place = f"{name}/{member}"
            return split(files.read_member(archive, member, place), place)

        readers: list[Callable[[], Sheet]] = [
            functools.partial(unzip, member)
            for member in members
            if PurePosixPath(member).suffix.lower() in (".csv", ".txt")
        ]
        if "xl/workbook.xml" in members:
            readers = list(worksheets(content, name).values())
        sheets = [sheet for read in readers if (sheet := _with_header(read)) is not None]
    if len(sheets) > 1:
        raise DataError(f"There are several tables: {listing([s.name for s in sheets])}. Give one.")
    if not sheets:
        raise _no_header(name)
    return sheets[0]


def _with_header(read: Callable[[], Sheet]) -> Sheet | None:
    """None for the notes that come with a download."""
    try:
        _header(sheet := read())
    except NoTableError:
        return None
    return sheet


def _header(sheet: Sheet) -> tuple[int, list[str]]:
    for row in range(min(len(sheet.cells), HEAD_ROWS)):
        titles = [" ".join(re.split(r"[\s_]+", cell.lower())) for cell in sheet.texts(row)]
        titles = [title.replace("countrycode", "country code") for title in titles]
        if _COUNTRY[0] in titles and any(map(_YEAR.fullmatch, titles)):
            return row, titles
    raise _no_header(sheet.name)


def _width(sheet: Sheet) -> int:
    return max(column for column, title in enumerate(_header(sheet)[1]) if title) + 1


def _no_header(name: str) -> NoTableError:
    return NoTableError(
        f"{name} has no header with Country Code and a column a year, so it is not a World Bank "
        "table. Download the indicator as CSV, and give the zip or the file that starts with API."
    )


def _year_columns(sheet: Sheet, top: int, titles: list[str]) -> tuple[list[int], list[int]]:
    found = {
        n: int(match[1]) for n, title in enumerate(titles) if (match := _YEAR.fullmatch(title))
    }
    for column, title in enumerate(titles):
        repeated = column in found and list(found.values()).count(found[column]) > 1
        if repeated or (title[:1].isdigit() and column not in found):
            problem = "comes twice" if repeated else "is not a year"
            raise DataError(f"{sheet.place(top, column)}: {title!r} {problem}. Mend the header.")
    return list(found), list(found.values())


def _labels(sheet: Sheet, titles: list[str], wanted: tuple[str, ...]) -> np.ndarray:
    column = next((n for n, title in enumerate(titles) if title in wanted), None)
    cells = [""] * len(sheet.cells) if column is None else sheet.cells[:, column]
    return np.array([text(cell).upper() for cell in cells], dtype=object)


def _data_rows(sheet: Sheet, top: int, codes: np.ndarray, columns: list[int]) -> np.ndarray:
    """Rows without a code are notes, unless they hold values."""
    rows = np.arange(top + 1, len(codes))
    for row in rows[codes[rows] == ""]:
        if any(text(cell) for cell in sheet.cells[row, columns]):
            raise DataError(f"{sheet.place(row)} has values but no country code. Give it one.")
    return rows[(codes[rows] != "") & (codes[rows] != codes[top])]


def _one_indicator(
    sheet: Sheet, codes: np.ndarray, rows: np.ndarray, wanted: str | None
) -> tuple[str, np.ndarray]:
    known = sorted(set(codes[rows]) - {""}) or [""]
    code = known[0] if wanted is None else wanted.upper()
    if code not in known or (wanted is None and len(known) > 1):
        raise DataError(
            f"{sheet.name} holds the indicators {listing(known) or '(none named)'}. Choose one "
            "of them with indicator=."
        )
    return code, rows if len(known) == 1 else rows[codes[rows] == code]
