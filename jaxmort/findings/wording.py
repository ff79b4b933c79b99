"""How measures and numbers read, in figures, on the page and in the terminal."""

import math
import numbers
import types
from collections.abc import Mapping
from typing import Any, NamedTuple, TypedDict

import pandas as pd

MOST_ROWS = 500  # of a table on the page
BY_AGE = {
    "rates": "Death rate",
    "death_probabilities": "Probability of death",
    "survival": "Survival",
    "improvements": "Yearly fall in the probability of death",
}
BY_YEAR = {
    "life_expectancy": "Life expectancy",
    "annuity": "Value of an annuity",
    "modal_age": "Modal age at death",
    "interquartile_range": "Interquartile range of age at death",
    "c50": "C50",
    "lifespan_disparity": "Lifespan disparity",
    "gini": "Gini coefficient",
    "standardised_rate": "Age-standardised death rate",
    "average_length_of_life": "Average length of life",
}
METRICS = {
    "mape": "MAPE, %",
    "smape": "sMAPE, %",
    "rmse": "RMSE",
    "coverage": "Share inside the interval",
    "crps": "CRPS",
}
_CHECKS = {
    "fall_with_age": "a rate over that ten years older",
    "gain_against_past_pace": "gain against the past pace, years",
    "interval_width": "width of the interval, years",
    "life_expectancy_gain": "gain in life expectancy, years",
    "life_expectancy_loss": "loss of life expectancy, years",
    "not_finite": "rates that are not finite",
    "rate_rise": "largest rise in a rate, times",
    "unmarked_shocks": "shock years that are not marked",
}
_YEARS = ("year", "last year", "born", "first_fit_year", "last_fit_year")


def describe(measure: str, options: Mapping[str, Any]) -> str:
    text = (BY_YEAR | BY_AGE)[measure]
    age, end = options.get("age"), options.get("to_age")
    age = age if isinstance(age, numbers.Real) else None  # several are told apart in a legend
    text += "" if age is None else f" at age {age}" if end is None else f" from age {age}"
    text += "" if end is None else f" to age {end}"
    text += f", {100 * options['interest']:g}% interest" if "interest" in options else ""
    return text + (f", {options['basis']} basis" if "basis" in options else "")


def check_meaning(name: str) -> str:
    """What a check's value measures."""
    return _CHECKS.get(name, name.replace("_", " "))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def cell_text(value: Any, column: object, best: bool = False) -> str:
    if best:
        return f"★ {cell_text(value, column)}"
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return "" if pd.isna(value) else str(value)
    number = float(value)
    if not math.isfinite(number):
        return "" if math.isnan(number) else str(number)
    if column in _YEARS:
        return f"{number:.0f}"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    return f"{number:,.2f}" if abs(number) >= 10 or number == 0 else f"{number:#.3g}"


class TextTable(TypedDict):
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    hidden: int  # further rows that are left out


class Section(NamedTuple):
    """A part of the page: each table under its caption, and then the meaning of its terms."""

    title: str
    tables: Mapping[str, pd.DataFrame | TextTable]
    terms: Mapping[str, str] = types.MappingProxyType({})


def text_table(table: pd.DataFrame | TextTable, best: pd.DataFrame | None = None) -> TextTable:
    """Without its empty columns. `best` is true for the cells that get a star."""
    if not isinstance(table, pd.DataFrame):
        return table
    names, numeric, columns = [], [], []
    for name, values in table.items():
        if values.notna().any():
            stars = [False] * len(values) if best is None else best[name].tolist()
            names.append(str(name))
            numeric.append(values.dtype.kind in "iuf")
            columns.append(map(cell_text, values.tolist()[:MOST_ROWS], [name] * MOST_ROWS, stars))
    rows = list(map(list, zip(*columns, strict=True)))
    return TextTable(headings=names, numeric=numeric, rows=rows, hidden=len(table) - len(rows))
