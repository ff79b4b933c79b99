"""HMD files that are no longer as HMD wrote them, as after a spreadsheet has saved them."""

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_total, parse_year
from jaxmort.data.table.header import find_tables
from jaxmort.data.table.numbers import is_number, read_numbers
from jaxmort.data.table.options import Options
from jaxmort.data.table.parts import find_parts
from jaxmort.data.table.rows import coded_column
from jaxmort.data.table.schema import Column, Schema
from jaxmort.errors import DataError

_LABELS = ("PopName", "Year", "Age")
_SCHEMA = Schema(
    "The HMD table",
    {
        name: Column(name.lower(), needed=name in ("Year", "Age"))
        for name in (*_LABELS, "Cohort", "Female", "Male", "Total", "mx")
    },
    otherwise=", so it is not an HMD table. Download it again",
)


def read_resaved(content: bytes, name: str, decimal: str | None) -> tuple[str, pd.DataFrame, str]:
    """The name for messages, the rows by line number, and the title."""
    options = Options(decimal=decimal, dash="missing", offered=("decimal",))
    found, failures = find_tables(find_parts(content, name, options)[:1], _SCHEMA, options)
    if not found:
        raise next(iter(failures.values()))
    _, sheet, layout = found[0]
    columns, first, width = layout.labels, layout.header.start, len(layout.names)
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
    sheet.require_fields(rows, width if "mx" in columns else max(columns.values()) + 1, width)
    places = list(valued.values())
    numbers = read_numbers(
        [sheet.cells[rows, column] for column in places],
        lambda row, column: sheet.place(rows[row], places[column]),
        options,
    )
    table = {
        name: pd.Categorical(np.array(texts, object)[codes[rows]])
        for name, (codes, texts) in labels.items()
    }
    frame = pd.DataFrame(table | dict(zip(valued, numbers, strict=True)), index=sheet.lines[rows])
    title = " ".join(cell for row in range(first) for cell in sheet.texts(row) if cell)
    return sheet.name, frame, title
