"""A plain table of named columns, from a file or a DataFrame, such as a list of members.

Only `NamedColumns.numbers` shows a cell in a message, since the rows may be about people.
"""

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmort.data.files import read_file
from jaxmort.data.labels import is_total
from jaxmort.data.notices import notice
from jaxmort.data.table.names import words
from jaxmort.data.table.numbers import is_number, is_percentage, read_numbers
from jaxmort.data.table.options import Options
from jaxmort.data.table.parts import find_parts, named_part
from jaxmort.data.table.sheet import HEAD_ROWS, NoTableError, Sheet, text
from jaxmort.errors import DataError
from jaxmort.runtime.csv_escaping import unescape

Source = pd.DataFrame | str | os.PathLike[str]


@dataclasses.dataclass(frozen=True, eq=False)
class NamedColumns:
    name: str  # as shown in messages
    titles: list[str]  # the sheet's name, and the lines above the header
    headers: list[str]
    columns: list[pd.Series]
    row_numbers: np.ndarray  # as the user sees them
    unit: str = "row"

    def place(self, row: int, column: int | None = None) -> str:
        at = "" if column is None else f", column {self.headers[column]!r}"
        return f"{self.name}, {self.unit} {self.row_numbers[row]}{at}"

    def label(self, cell: object) -> str:
        """A cell as text, without the apostrophe that guards a text file against formulas."""
        return unescape(text(cell)) if self.unit == "line" else text(cell)

    def in_percent(self, column: int) -> bool:
        """Whether the header says so and the cells do not, as they would then be scaled already."""
        said = {"%", "percent"} & set(words(self.headers[column]).split())
        return bool(said) and not any(map(is_percentage, self.columns[column]))

    def numbers(self, columns: Sequence[int], decimal: str | None = None) -> list[np.ndarray]:
        """These columns as floats, NaN where empty. An error shows the cell that is no number."""
        written = [n for n in columns if self.columns[n].dtype.kind not in "iuf"]
        cells = [_cells(self.columns[n]) for n in written]
        options = Options(decimal=decimal, dash="missing")
        read = read_numbers(
            cells, lambda row, n: self.place(row, written[n]), options, has_option=False
        )
        found = dict(zip(written, read, strict=True))
        return [
            found[n] if n in found else self.columns[n].to_numpy(float, na_value=np.nan)
            for n in columns
        ]


def read_named_columns(
    source: Source,
    subject: str,
    is_header: Callable[[list[str]], bool],
    needed: str,
    sheet: str | None = None,
    encoding: str | None = None,
    has_options: bool = False,
) -> list[NamedColumns]:
    """The table of each sheet that has a row that `is_header`. `needed` names its columns.

    `has_options` says whether the user can give an encoding, which messages may then advise.
    """
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, subject)
        if not is_header(table.headers):
            raise DataError(f"{subject} needs the columns {needed}.")
        return [table]
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"{subject} must be a DataFrame or a path; got {type(source).__name__}.")

    def header_row(cells: Sheet) -> int:
        for row in range(min(len(cells.cells), HEAD_ROWS)):
            if is_header(cells.texts(row)):
                return row
        raise NoTableError(f"{cells.name} has no header with the columns {needed}.")

    def width(head: Sheet) -> int:
        return len(_names(head, header_row(head)))

    path = Path(source)
    parts = find_parts(read_file(path), str(path), encoding, has_option=has_options)
    tables, failures = [], []
    for part in parts if sheet is None else [named_part(parts, sheet, str(path))]:
        try:
            cells = part.read(width)
            tables.append(_from_sheet(cells, header_row(cells), part.title))
        except NoTableError as failure:
            failures.append(str(failure))
    if not tables:
        raise DataError(" ".join(failures[:3]))
    return tables


def _from_frame(frame: pd.DataFrame, subject: str) -> NamedColumns:
    numbered = frame.index.dtype.kind in "iu" and frame.index.name is None
    row_numbers = frame.index.to_numpy() if numbered else np.arange(len(frame))
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    columns = [frame.iloc[:, number] for number in range(frame.shape[1])]
    return NamedColumns(subject, [], list(map(str, frame.columns)), columns, row_numbers)


def _from_sheet(sheet: Sheet, header: int, title: str) -> NamedColumns:
    names = _names(sheet, header)
    filled = (sheet.cells != "").sum(1)
    rows = header + 1 + np.flatnonzero(filled[header + 1 :])
    count = len(rows)
    while count and _is_footer(sheet.texts(rows[count - 1]), len(names)):
        count -= 1
    if count < len(rows):
        notice(f"{sheet.place(rows[count])} and any after it were left out, as totals or notes.")
    rows = rows[:count]
    sheet.require_fields(rows, len(names), len(names))
    titles = [title, *(" ".join(sheet.texts(row)) for row in range(header))]
    columns = [pd.Series(sheet.cells[rows, n], dtype=object) for n in range(len(names))]
    unit = "line" if sheet.is_text else "row"
    return NamedColumns(sheet.name, titles, names, columns, sheet.lines[rows], unit)


def _names(sheet: Sheet, header: int) -> list[str]:
    names = sheet.texts(header)
    return names[: max(number for number, name in enumerate(names) if name) + 1]


def _is_footer(cells: list[str], width: int) -> bool:
    """A row of totals with empty cells, or a sentence on its own."""
    filled = [cell for cell in cells if cell]
    if len(filled) <= 1:
        return not filled or (" " in filled[0] and not is_number(filled[0]))
    return len(filled) < width and is_total(filled[0])


def _cells(column: pd.Series) -> np.ndarray:
    """Text or floats, as a sheet holds them."""
    cells = column.to_numpy(object, na_value="")
    return np.array([own if isinstance(own, str | float) else str(own) for own in cells], object)
