"""Reading an indicator of the World Bank, such as GDP per capita."""

import os

import numpy as np
import pandas as pd

from jaxmort.data.table.named_columns import NamedColumns, read_columns
from jaxmort.data.table.options import Options
from jaxmort.data.table.schema import Column, Schema
from jaxmort.errors import DataError, listing

_SCHEMA = Schema(
    "The indicator",
    {"country code": Column("countrycode", needed=True), "indicator code": Column("series code")},
    offered=("decimal", "encoding"),
    years_across=Column(),
    otherwise=" and a column a year, so it is not a World Bank table. Download the indicator as "
    "CSV, and give the zip or the file that starts with API",
)


def read_world_bank(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    indicator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a World Bank download with a column a year: CSV, its zip, or a workbook.

    Args:
        path: The file.
        name: The name for the column of values. By default `gdp` for a GDP indicator, and else
            the indicator's code.
        indicator: The code to read, in a file that has several.
        decimal: `"."` or `","`, for a file that a spreadsheet has left ambiguous.
        encoding: The code page, such as `"cp1250"`.

    Returns:
        The columns `population` (the country code), `year` and the values, without missing ones.
    """
    if name in ("population", "year"):
        raise ValueError(f"name cannot be {name!r}, which is a column already.")
    table = read_columns(path, _SCHEMA, Options(decimal=decimal, encoding=encoding))
    years, values = table.by_year()
    countries = _codes(table, "country code")
    for row in np.flatnonzero((countries == "") & ~np.isnan(values).all(1)).tolist():
        raise DataError(f"{table.place(row)} has values but no country code. Give it one.")
    indicators = _codes(table, "indicator code")
    known = sorted(set(indicators[countries != ""]) - {""}) or [""]
    code = known[0] if indicator is None else indicator.upper()
    if code not in known or (indicator is None and len(known) > 1):
        raise DataError(
            f"{table.name} holds the indicators {listing(known) or '(none named)'}. Choose one "
            "of them with indicator=."
        )
    rows = np.flatnonzero((countries != "") & ((indicators == code) | (len(known) == 1)))
    for row in rows[pd.Index(countries[rows]).duplicated()]:
        raise DataError(f"{table.place(row)} is a second row for {countries[row]}. Keep only one.")
    name = name or ("gdp" if code.startswith("NY.GDP.") else code or "value")
    keys = {"population": countries[rows].repeat(len(years)), "year": np.tile(years, len(rows))}
    found = pd.DataFrame(keys | {name: values[rows].ravel()}).dropna()
    if found.empty:
        raise DataError(f"{table.name} has no values. Download the indicator again.")
    return found.sort_values(["population", "year"], ignore_index=True)


def _codes(table: NamedColumns, role: str) -> np.ndarray:
    labels = table.labels(role) if role in table else [None] * len(table)
    return np.array([own.upper() if isinstance(own, str) else "" for own in labels], dtype=object)
