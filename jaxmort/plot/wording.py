"""How measures and numbers read, in figures, on the page and in the terminal."""

import math
import numbers
from typing import Any

import pandas as pd

BY_AGE = {
    "rates": "Death rate",
    "death_probabilities": "Probability of death",
    "survival": "Survival",
}
BY_YEAR = {
    "life_expectancy": "Life expectancy",
    "annuity": "Value of an annuity",
    "modal_age": "Modal age at death",
    "interquartile_range": "Interquartile range of age at death",
    "c50": "C50",
    "average_length_of_life": "Average length of life",
}
_YEARS = ("year", "last year")


def describe(measure: str, options: dict[str, Any]) -> str:
    text = (BY_YEAR | BY_AGE)[measure]
    age, end = options.get("age"), options.get("to_age")
    text += "" if age is None else f" at age {age}" if end is None else f" from age {age}"
    text += "" if end is None else f" to age {end}"
    text += f", {100 * options['interest']:g}% interest" if "interest" in options else ""
    return text + (f", {options['basis']} basis" if "basis" in options else "")


def cell_text(value: Any, column: object) -> str:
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
