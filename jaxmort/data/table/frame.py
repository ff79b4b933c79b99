"""A DataFrame as a sheet, so that it is read as a file would be."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data import limits
from jaxmort.data.labels import is_dated
from jaxmort.data.table.sheet import NoTableError, Sheet


def frame_sheet(frame: pd.DataFrame, name: str) -> Sheet:
    """Rows are numbered by position, from 0."""
    if frame.empty:
        raise NoTableError(f"{name} is empty.")
    limits.check_table(*frame.shape, name)
    depth = frame.columns.nlevels
    titles = [title if depth > 1 else (title,) for title in frame.columns.tolist()]
    columns: list[Any] = [frame.iloc[:, column] for column in range(frame.shape[1])]
    if _index_holds_labels(frame):
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        titles = [(*[""] * (depth - 1), level.name) for level in levels] + titles
        columns = levels + columns
    cells = np.empty((depth + len(frame), len(columns)), dtype=object)
    for number, (title, column) in enumerate(zip(titles, columns, strict=True)):
        cells[:depth, number] = [_cell(part) for part in title]
        cells[depth:, number] = _cells(column)
    return Sheet(name, cells, np.arange(-depth, len(frame)))


def _index_holds_labels(frame: pd.DataFrame) -> bool:
    """Unnamed whole numbers only count the rows, unless no column could hold the other axis."""
    names = [name for name in frame.index.names if name is not None]
    if names:
        return not any(name in frame.columns for name in names)
    if frame.index.dtype.kind not in "iu":
        return True
    years_down = is_dated(frame.index.min()) and not {"year", "Year"} & set(frame.columns)
    return years_down or all(map(is_dated, frame.columns.get_level_values(-1)))


def _cells(column: Any) -> np.ndarray:
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isnan(values), "", values.astype(object))
    codes, distinct = pd.factorize(column)  # missing values get -1
    return np.array([*map(_cell, distinct), ""], dtype=object)[codes]


def _cell(value: Any) -> str | float:
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return "" if np.isnan(float(value)) else float(value)
    return str(value)
