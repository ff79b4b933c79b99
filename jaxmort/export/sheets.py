"""Tables as CSV files or a workbook, in which users' labels stay text."""

import datetime
import importlib.util
import math
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.export.files import require_new, safe_names
from jaxmort.findings.sources import KEYS, split
from jaxmort.findings.tables import projected_tables
from jaxmort.results.projection import Forecast
from jaxmort.results.simulation import Simulation
from jaxmort.runtime.csv_escaping import FORMULA_STARTS
from jaxmort.runtime.csv_writing import write_csv
from jaxmort.runtime.files import Batch, atomic_write

_MOST_SHEET_ROWS, _MOST_SHEET_NAME = 1_048_575, 31
_NUMERIC_KEYS = ("interest", "first_fit_year", "last_fit_year")


def export(
    tables: Any,
    path: str | os.PathLike[str],
    *,
    wide: bool = False,
    by_series: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write tables to a `.xlsx` workbook, a `.csv` file, or else a folder of CSV files.

    The files appear together or not at all.

    Args:
        tables: A DataFrame, a mapping from names to DataFrames, or a forecast or simulation,
            which gives its rates, probabilities, life expectancy and life table.
        path: The workbook, the CSV file or the folder.
        wide: Whether each year, or year of birth, gets a column in the tables by age.
        by_series: Whether each series gets its own files or sheets.
        overwrite: Whether files that exist may be replaced.

    Returns:
        The paths written.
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
    with Batch(paths[0].parent) as batch:
        for (_, table), own in zip(named, paths, strict=True):
            with batch.file(own.name) as hidden:
                write_csv(table, hidden)
        batch.commit()
    return paths


def write_file(tables: Mapping[str, pd.DataFrame], path: Path, wide: bool) -> None:
    """A workbook, or the CSV file of one table."""
    named = _arrange(_named(tables), wide, by_series=False)
    if path.suffix == ".xlsx":
        _write_workbook(named, path)
    else:
        ((_, table),) = named
        write_csv(table, path)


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
    elif isinstance(tables, Forecast | Simulation):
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
    across = "born" if "born" in table else "year"
    if "age" not in table or across not in table:
        return table
    if across == "born":
        table = table.drop(columns="year", errors="ignore")  # it is born + age
    labels = [
        name
        for name in table
        if name in _NUMERIC_KEYS or not pd.api.types.is_numeric_dtype(table[name])
    ]
    keys = [*labels, "age", across]
    long = table.melt(id_vars=keys, var_name="quantity", value_name="_cell")
    long["quantity"] = pd.Categorical(long["quantity"], list(long["quantity"].unique()))
    rows = [*labels, *(["quantity"] if len(table.columns) > len(keys) + 1 else []), "age"]
    return long.pivot(index=rows, columns=across, values="_cell").reset_index()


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
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        is_date = isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None
        if is_date or (isinstance(value, numbers.Real | np.bool_) and math.isfinite(value)):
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
