"""CSV files in which users' labels stay text. pandas' own writer is much slower."""

import codecs
import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np
import orjson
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
            file.write(_lines(_pieces(table.iloc[start : start + _BLOCK_ROWS])))


def _is_ascii(table: pd.DataFrame) -> bool:
    texts = (pd.unique(column) for _, column in table.items() if column.dtype.kind in "OU")
    return all(str(label).isascii() for labels in (table.columns, *texts) for label in labels)


def _lines(pieces: list[list[bytes]]) -> bytes:
    lines = map(b",".join, zip(*pieces, strict=True))
    if len(pieces) == 1:  # readers skip an empty line
        lines = (line or b'""' for line in lines)
    return b"\r\n".join(lines) + b"\r\n"


def _pieces(block: pd.DataFrame) -> list[list[bytes]]:
    """Each row's text for each column of labels, and for each run of columns of numbers."""
    columns, pieces = (column for _, column in block.items()), []
    for numeric, run in itertools.groupby(columns, lambda column: column.dtype == np.float64):
        alike = list(run)
        pieces += [_numbers(np.column_stack(alike))] if numeric else map(_labels, alike)
    return pieces


def _numbers(values: np.ndarray) -> list[bytes]:
    """orjson finds each number's shortest exact form some twenty times as fast as `repr`."""
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    rows = text[2:-2].replace(b"null", b"").split(b"],[")
    for row in np.flatnonzero(np.isinf(values).any(1)):  # JSON has no infinity
        rows[row] = ",".join(map(repr, values[row].tolist())).replace("nan", "").encode()
    return rows


def _labels(column: pd.Series) -> list[bytes]:
    codes, labels = pd.factorize(column)
    if pd.api.types.is_datetime64_any_dtype(labels):
        labels = labels.astype(str)
    # A missing value has the code -1, and so takes the last text.
    return np.array([*map(_cell, labels), b""], object)[codes].tolist()


def _cell(value: Any) -> bytes:
    text = escape(value) if isinstance(value, str) else str(value)
    return ('"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text).encode()
