"""CSV files in which users' labels stay text. pandas' own writer is much slower."""

import codecs
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.runtime.csv_escaping import escape
from jaxmort.runtime.files import atomic_write

_BLOCK_ROWS = 50_000
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Numbers keep every digit. The file is written whole or not at all."""
    with atomic_write(path) as file:
        # Without the mark, Excel takes the file for the local code page. ASCII is safe in any.
        file.write(b"" if _is_ascii(table) else codecs.BOM_UTF8)
        file.write(_lines([[_cell(name)] for name in table.columns]))
        for start in range(0, len(table), _BLOCK_ROWS):
            block = table.iloc[start : start + _BLOCK_ROWS]
            file.write(_lines([_cells(column) for _, column in block.items()]))


def _is_ascii(table: pd.DataFrame) -> bool:
    texts = (pd.unique(column) for _, column in table.items() if column.dtype.kind in "OU")
    return all(str(label).isascii() for labels in (table.columns, *texts) for label in labels)


def _lines(columns: list[list[str]]) -> bytes:
    if len(columns) == 1:  # readers skip an empty line
        columns = [[cell or '""' for cell in columns[0]]]
    return ("\r\n".join(map(",".join, zip(*columns, strict=True))) + "\r\n").encode()


def _cells(column: pd.Series) -> list[str]:
    if column.dtype == np.float64:
        values = column.to_numpy()
        cells = list(map(repr, values.tolist()))
        for row in np.flatnonzero(np.isnan(values)).tolist():
            cells[row] = ""
        return cells
    codes, labels = pd.factorize(column)
    if pd.api.types.is_datetime64_any_dtype(labels):
        labels = labels.astype(str)
    # A missing value has the code -1, and so takes the last text.
    return np.array([*map(_cell, labels), ""], object)[codes].tolist()


def _cell(value: Any) -> str:
    text = escape(value) if isinstance(value, str) else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
