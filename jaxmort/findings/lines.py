"""Charts of lines, dots and bands, described once for matplotlib and for the report's script."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.findings.sources import KEYS, Columns, columns_by, rows_in
from jaxmort.measures.tables import SeriesKey

Look = dict[str, Any]  # a line's keyword arguments in matplotlib; the script reads two of them
# Okabe and Ito's colours, less the yellow that is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
INK, MUTED, FAINT = "#222222", "#666666", "#E3E3E3"
DOTS: Look = {"linestyle": "", "marker": "o", "markersize": 2.2, "markeredgewidth": 0}
BAND_OPACITY = 0.2


class Mark(NamedTuple):
    """A line or dots, with the lower and upper edges of any bands, widest first."""

    label: str
    look: Look
    x: np.ndarray
    y: np.ndarray
    bands: Sequence[tuple[np.ndarray, np.ndarray]] = ()


def categories(count: int) -> list[Look]:
    """Looks that differ in colour, and then in dashes."""
    return [
        {"color": COLOURS[n % len(COLOURS)], "linestyle": DASHES[n // len(COLOURS) % len(DASHES)]}
        for n in range(count)
    ]


def line(label: str, look: Look, x: str, *levels: Columns, y: str = "value") -> Mark:
    """From the rows at each level of a simulation's interval, or from rows without bounds."""
    bands = [(rows["lower"], rows["upper"]) for rows in levels if "lower" in rows]
    return Mark(label, look, levels[0][x], levels[0][y], bands)


def fans(
    levels: Sequence[pd.DataFrame], past: pd.DataFrame | None, ages: Sequence[int | None]
) -> dict[SeriesKey, list[Mark]]:
    """Each series' forecast and observed values over the years, at each of `ages`.

    `levels` has a table for each band, widest first. An age of None takes the tables whole.
    """
    centre = "median" if "median" in levels[0] else "value"
    central = "median" if centre == "median" else "central path"
    marks: dict[SeriesKey, list[Mark]] = {}
    for age, look in zip(ages, categories(len(ages)), strict=True):
        label = central if age is None else f"age {age}"
        ahead = [_at_age(table, age) for table in levels]
        observed = {} if past is None else _at_age(past, age)
        name, colour = ("observed", INK) if len(ages) == 1 else (label, look["color"])
        for key in ahead[0]:
            forecast = line(label, look, "year", *(rows[key] for rows in ahead), y=centre)
            marks.setdefault(key, []).append(forecast)
            if key in observed:
                marks[key].append(line(name, {"color": colour, **DOTS}, "year", observed[key]))
    return marks


def carried_on(fitted: Columns, ahead: Columns | None, looks: tuple[Look, Look]) -> list[Mark]:
    """A parameter, and any projection of it, which starts from its last fitted value."""
    marks = [line("fitted", looks[0], "index", fitted)]
    if ahead is not None:
        last = {"index": fitted["index"][-1]}
        joined = {
            name: np.append(last.get(name, fitted["value"][-1]), values)
            for name, values in ahead.items()
        }
        marks.append(line("forecast", looks[1], "index", joined))
    return marks


def _at_age(table: pd.DataFrame, age: int | None) -> Mapping[SeriesKey, Columns]:
    return columns_by(table if age is None else rows_in(table, "age", [age]), KEYS)
