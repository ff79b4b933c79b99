"""Labels that are joined by commas in one column, as in Eurostat's bulk files."""

import dataclasses
import re

import numpy as np

from jaxmort.data.table.sheet import Sheet, text

_TITLE_ROWS = 20
_HEADER = re.compile(r"\s*\w+(, ?\w+)+\\[\w ]+")  # as freq,unit,sex,age,geo\TIME_PERIOD


def split_joined_labels(sheet: Sheet) -> Sheet:
    """The sheet with a column for each of those labels."""
    for row in sheet.cells[:_TITLE_ROWS].tolist():
        for column, cell in enumerate(row):
            if isinstance(cell, str) and "\\" in cell and _HEADER.fullmatch(cell):
                return _split(sheet, column, cell.count(","))
    return sheet


def _split(sheet: Sheet, column: int, commas: int) -> Sheet:
    labels = np.full((len(sheet.cells), commas + 1), "", dtype=object)
    for row, cell in enumerate(sheet.cells[:, column]):
        parts = text(cell).split(",", commas)
        labels[row, : len(parts)] = parts
    cells = np.hstack([sheet.cells[:, :column], labels, sheet.cells[:, column + 1 :]])
    count = sheet.count_fields
    return dataclasses.replace(
        sheet,
        cells=cells,
        count_fields=None if count is None else lambda rows: count(rows) + commas,
        first_column=-commas if column == 0 else 0,  # so that values keep their columns' numbers
    )
