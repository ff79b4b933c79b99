"""A scale of improvement: a number, or values by age, or by age and year; perhaps by sex."""

import numbers
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.labels import parse_age, parse_year
from jaxmort.data.limits import OLDEST_AGE
from jaxmort.data.published.sources import by_sex, read_xtbml, source_name, stated_sex
from jaxmort.data.table.named_columns import NamedColumns, read_columns
from jaxmort.data.table.options import Options
from jaxmort.data.table.parts import open_source
from jaxmort.data.table.schema import Column, Schema
from jaxmort.errors import DataError, warn, year_spans

_VALUE = "(mortality )?(improvement|reduction)s?( rates?)?|rates?|scale|value|f ?x?"
_LABELS = {"age": Column("x", needed=True), "sex": Column()}
_VALUES = {
    "improvement": Column(_VALUE, "rate"),
    "female": Column(f"(({_VALUE}) )?(females?|women)( ({_VALUE}))?", "rate"),
    "male": Column(f"(({_VALUE}) )?(males?|men)( ({_VALUE}))?", "rate"),
}
_WIDE = Schema("The scale", _LABELS, years_across=Column(kind="rate"))
_LONG = Schema("The scale", _LABELS | {"year": Column()} | _VALUES)
_ANY_YEAR = 0
_LARGEST, _LARGEST_MEAN = 0.5, 0.1  # in size; Scale MP-2020 has single cells of 0.08


class Scale(NamedTuple):
    name: str
    values: pd.DataFrame  # by age and year

    @property
    def last_year(self) -> int:
        return int(self.values.columns[-1])

    def on(self, ages: np.ndarray, years: range, base_year: int) -> np.ndarray:
        """[age, year], straight between its ages. Its outer ages and years hold beyond them."""
        known = self.values.columns.to_numpy()
        if known[0] > base_year + 1:
            raise DataError(
                f"{self.name} starts in {known[0]}, and the base table is of {base_year}. It needs "
                f"improvements from {base_year + 1} on."
            )
        by_year = [column.dropna() for _, column in self.values.items()]
        filled = np.stack([np.interp(ages, column.index, column) for column in by_year], 1)
        return filled[:, np.clip(np.array(years) - known[0], 0, len(known) - 1)]


def read_scales(improvements: Any) -> dict[str, Scale]:
    """By sex; the key is empty for a scale that is for all."""
    return by_sex("improvements", improvements, _read)


def _read(source: Any) -> list[tuple[str, Scale]]:
    name = source_name(source, "the given improvements")
    if isinstance(source, numbers.Real) and not isinstance(source, bool):
        name = f"improvements of {100 * float(source):g}% a year" if source else "no improvements"
        cells = pd.DataFrame({"sex": [""], "age": 0, "value": source})
    elif isinstance(source, Mapping | pd.Series):
        if not all(isinstance(own, numbers.Real) for pair in source.items() for own in pair):
            raise DataError("improvements by age must be numbers, such as {60: 0.02, 100: 0}.")
        cells = pd.DataFrame(list(source.items()), columns=["age", "value"]).assign(sex="")
    elif not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise TypeError(
            "improvements must be a number such as 0.015, a mapping by age, a DataFrame or a file; "
            f"got {type(source).__name__}."
        )
    elif (file := read_xtbml(source)) is not None:
        file.require("scale")
        name, cells = file.name, file.cells(file.choose())
        cells["sex"] = stated_sex(file.name, file.description)
    else:
        cells = pd.concat(_cells(table) for table in _tables(source))
    empty = int(cells["value"].isna().sum())
    cells = cells.assign(year=cells.get("year", _ANY_YEAR)).dropna()
    if cells.empty:
        raise DataError(f"There are no values in {name}.")
    if empty:
        warn(f"Empty cells in {name} take the values of the ages beside them: {empty:,} in all.")
    return [(str(sex), _checked(name, rows)) for sex, rows in cells.groupby("sex")]


def _tables(source: Any) -> list[NamedColumns]:
    """A workbook may have a sheet for each sex."""
    parts = [] if isinstance(source, pd.DataFrame) else open_source(source, Options(), "").parts
    tables = []
    for sheet in [part.title for part in parts if stated_sex(part.title)] or [None]:
        try:
            tables.append(read_columns(source, _WIDE, sheet=sheet))
        except DataError:
            tables.append(read_columns(source, _LONG, sheet=sheet))
    return tables


def _cells(table: NamedColumns) -> pd.DataFrame:
    """A row a value: `sex`, `age`, `value` and perhaps `year`."""
    rows = pd.DataFrame({"sex": stated_sex(*table.titles), "age": _ages(table)})
    if "sex" in table:
        table.refuse(table.sexes().codes < 0, "the sex is missing or unclear. Write F or M.")
        rows["sex"] = table.sexes().astype(str)
    if "year" in table:
        rows["year"] = [parse_year(label) for label in table.labels("year").astype(str)]
        table.refuse(rows["year"].isna().to_numpy(), "this is not a year.", "year")
    if table.schema is _WIDE:
        years, values = table.by_year()
        parts = [
            rows.assign(year=year, value=own) for year, own in zip(years, values.T, strict=True)
        ]
    elif roles := [role for role in _VALUES if role in table]:
        parts = [
            rows.assign(value=values, sex=rows["sex"] if role == "improvement" else role)
            for role, values in zip(roles, table.numbers(*roles), strict=True)
        ]
    else:
        raise DataError(
            f"{table.name} needs a column `improvement`, or one for each sex or for each year."
        )
    return pd.concat(parts).explode("age").astype({"age": int})


def _ages(table: NamedColumns) -> list[range]:
    """Those that each row stands for, as its label may be a group such as 60-64."""
    labels = [parse_age(label) for label in table.labels("age").astype(str)]
    wrong = [label is None or max(label.start, label.end or 0) > OLDEST_AGE for label in labels]
    table.refuse(np.array(wrong), "this is not a whole age.", "age")
    bounds = [(label.start + label.over, label.end) for label in labels if label is not None]
    return [range(first, end or first + 1) for first, end in bounds]


def _checked(name: str, cells: pd.DataFrame) -> Scale:
    for age in cells["age"][cells.duplicated(["age", "year"])]:
        raise DataError(f"Age {age} comes twice in {name}. Add a column of sexes or years.")
    values = cells.pivot(index="age", columns="year", values="value").astype(float)
    years = set(cells["year"].astype(int))
    if lacking := set(range(min(years), max(years))) - years:
        raise DataError(f"The years {year_spans(lacking)} are lacking in {name}.")
    size = cells["value"].abs()
    if size.max() >= _LARGEST or size.mean() > _LARGEST_MEAN:
        raise DataError(
            f"Values such as {size.max():g} in {name} are implausible. An improvement is the "
            "yearly fall in q, such as 0.015. For percentages, write % in the column's name."
        )
    if values.iloc[:, -1].mean() < 0:
        warn(f"With {name}, mortality rises for ever. If it should fall, change the signs.")
    return Scale(name, values)
