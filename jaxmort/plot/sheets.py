"""Tables as CSV files or a workbook, in which users' labels stay text."""

import importlib.util
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmort.plot.files import replacing, require_new, safe_names
from jaxmort.plot.findings import projected_tables
from jaxmort.plot.sources import KEYS, split

_MOST_SHEET_ROWS, _MOST_SHEET_NAME = 1_048_575, 31
_FORMULA_STARTS = ("=", "+", "-", "@")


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
    named = arrange(_named(tables), wide, by_series)
    if kind == ".xlsx":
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
    for (_, table), own in zip(named, paths, strict=True):
        _write_csv(table, own)
    return paths


def require_excel() -> None:
    if importlib.util.find_spec("openpyxl") is None:
        raise ModuleNotFoundError("Workbooks need openpyxl: pip install openpyxl")


def arrange(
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


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    header = [_defused(name) for name in table.columns]
    table = table.set_axis(range(len(header)), axis=1)
    for number in table:
        if not pd.api.types.is_numeric_dtype(table[number]):
            labels = table[number].astype(object)
            changed = {own: new for own in labels.unique() if (new := _defused(own)) is not own}
            if changed:
                table = table.copy()
                table[number] = [changed.get(label, label) for label in labels]
    with replacing(path) as partial:
        # With these line ends the writer quotes a label that holds either kind of line break.
        table.to_csv(partial, header=header, index=False, encoding="utf-8", lineterminator="\r\n")


def _defused(label: Any) -> Any:
    """A leading apostrophe keeps spreadsheets from running a label as a formula."""
    risky = isinstance(label, str) and label.lstrip().startswith(_FORMULA_STARTS)
    return f"'{label}" if risky else label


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
        if not text.lstrip().startswith((*_FORMULA_STARTS, "#")):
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
    with replacing(path) as partial:
        book.save(partial)
