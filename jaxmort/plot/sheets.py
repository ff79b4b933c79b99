"""Tables as CSV files or a workbook, in which users' labels stay text."""

import importlib.util
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmort.plot.files import require_new, safe_names
from jaxmort.plot.findings import projected_tables
from jaxmort.plot.sources import KEYS, split
from jaxmort.results.export import FORMULA_STARTS, write_csv
from jaxmort.runtime.files import atomic_write

_MOST_SHEET_ROWS, _MOST_SHEET_NAME = 1_048_575, 31


def export(
    tables: Any,
    path: str | os.PathLike[str],
    *,
    wide: bool = False,
    by_series: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write tables to a `.xlsx` workbook, a `.csv` file, or else a folder of CSV files.

    `tables` is a DataFrame, a mapping from names to DataFrames, or a forecast or simulation,
    which gives its rates, probabilities, life expectancy and life table. `wide` gives each year
    a column in tables by age and year. `by_series` gives each series its own files or sheets.
    Returns the paths written.
    """
    path = Path(path)
    kind = path.suffix.lower()
    if kind in (".xlsx", ".csv"):
        require_new([path], overwrite)
    if kind in (".xls", ".xlsm", ".ods"):
        raise ValueError(f"Cannot write {kind} files. Name a .xlsx or .csv file, or a folder.")
    if kind == ".xlsx":
        require_excel()
    named = _arrange(_named(tables), wide, by_series)
    if kind == ".xlsx":
        path.parent.mkdir(parents=True, exist_ok=True)
        _write_workbook(named, path)
        return [path]
    if kind == ".csv" and len(named) > 1:
        raise ValueError(
            f"A CSV file holds one table, and there are {len(named)}. Name a folder or a .xlsx "
            "file, or pass one table."
        )
    names = safe_names(name for name, _ in named)
    paths = [path] if kind == ".csv" else [path / f"{name}.csv" for name in names]
    require_new(paths, overwrite)
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    for (_, table), own in zip(named, paths, strict=True):
        write_csv(table, own)
    return paths


def require_excel() -> None:
    if importlib.util.find_spec("openpyxl") is None:
        raise ModuleNotFoundError("Workbooks need openpyxl: pip install openpyxl")


def _arrange(
    tables: list[tuple[str, pd.DataFrame]], wide: bool, by_series: bool
) -> list[tuple[str, pd.DataFrame]]:
    arranged = []
    for name, table in tables:
        has_series = all(key in table for key in KEYS) and len(table) > 0
        parts = split(table, KEYS) if by_series and has_series else {(): table}
        arranged += [
            (" ".join([name, *map(str, key)]), _widen(part) if wide else part)
            for key, part in parts.items()
        ]
    return arranged


def _named(tables: Any) -> list[tuple[str, pd.DataFrame]]:
    if isinstance(tables, pd.DataFrame):
        tables = {"table": tables}
    elif hasattr(tables, "horizon"):
        tables = projected_tables(tables)
    frames = isinstance(tables, Mapping) and [isinstance(t, pd.DataFrame) for t in tables.values()]
    if not (frames and all(frames)):
        raise TypeError(
            "Give a DataFrame, a mapping from names to DataFrames, a forecast or a simulation."
        )
    # A named index, as a pivot has, holds keys; a bare one holds only row numbers.
    return [
        (str(name), table.reset_index() if any(table.index.names) else table)
        for name, table in tables.items()
    ]


def _widen(table: pd.DataFrame) -> pd.DataFrame:
    if "age" not in table or "year" not in table:
        return table
    labels = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    keys = [*labels, "age", "year"]
    long = table.melt(id_vars=keys, var_name="quantity", value_name="_cell")
    long["quantity"] = pd.Categorical(long["quantity"], list(long["quantity"].unique()))
    rows = [*labels, *(["quantity"] if len(table.columns) > len(keys) + 1 else []), "age"]
    return long.pivot(index=rows, columns="year", values="_cell").reset_index()


def _write_workbook(tables: list[tuple[str, pd.DataFrame]], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    for name, table in tables:
        if len(table) > _MOST_SHEET_ROWS:
            raise ValueError(
                f"{name} has {len(table):,} rows, and a sheet holds {_MOST_SHEET_ROWS:,}. Write "
                "it wide, by series, or as CSV."
            )

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and math.isfinite(value):
            return value
        if pd.isna(value):
            return None
        if not isinstance(value, str | float):
            return value
        text = ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value))
        if not text.lstrip().startswith((*FORMULA_STARTS, "#")):
            return text
        own = WriteOnlyCell(sheet, text)
        own.data_type, own.quotePrefix = "s", True
        return own

    book = Workbook(write_only=True)
    names = safe_names((name for name, _ in tables), _MOST_SHEET_NAME)
    for name, (_, table) in zip(names, tables, strict=True):
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        sheet.append([cell(sheet, heading) for heading in table.columns])
        for row in table.itertuples(index=False, name=None):
            sheet.append([cell(sheet, value) for value in row])
    with atomic_write(path) as file:
        book.save(file)
