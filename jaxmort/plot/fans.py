"""Fan charts of any measure, after its observed history."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.data.selection import Names
from jaxmort.errors import check_choice
from jaxmort.plot.canvas import Canvas, Target
from jaxmort.plot.findings import history
from jaxmort.plot.sources import (
    KEYS,
    choose,
    column,
    data_of,
    expectancy_options,
    heading,
    names_of,
    rows_in,
    split,
    spread,
    table_of,
    wanted_numbers,
)
from jaxmort.plot.style import INK, Look, categories
from jaxmort.plot.wording import BY_AGE, BY_YEAR, describe

_DOTS: Look = {"linestyle": "", "marker": "o", "markersize": 2.2, "markeredgewidth": 0}
_OPACITY = 0.2


def fan(
    projection: Any,
    measure: str = "life_expectancy",
    *,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    observed: Any = None,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
    **options: Any,
) -> Figure:
    """A simulation's median and central `levels`, or a forecast's line, with a panel a series.

    `measure` names a method, and `options` are its arguments, as in `fan(paths, "annuity",
    age=65, interest=0.03)`. For measures by age, `age=` is one age or several. Dots show the
    fitted data, or `observed`: pass longer data to see what happened later.
    """
    check_choice("measure", measure, (*BY_YEAR, *BY_AGE))
    data = data_of(projection)
    if data is None:
        raise TypeError(f"fan needs a forecast or simulation; got {type(projection).__name__}.")
    ages = options.pop("age", None) if measure in BY_AGE else None
    if measure == "life_expectancy":
        options = expectancy_options(data, options.pop("age", None)) | options
    chosen = sorted(levels, reverse=True) if hasattr(projection, "paths") else []
    bands = {
        level: choose(table_of(projection, measure, (), level=level, **options), populations, sex)
        for level in chosen or [0.95]
    }
    past = history(data, measure, options) if observed is None else observed
    past = None if past is None else table_of(past, measure, ("year", "value"), **options)
    return draw_fan(bands, past, measure, options, ages, projection, ax)


def draw_fan(
    bands: dict[float, pd.DataFrame],
    past: pd.DataFrame | None,
    measure: str,
    options: dict[str, Any],
    ages: Any,
    source: Any,
    ax: Target = None,
) -> Figure:
    """`bands` holds a table for each level, widest first."""
    widest = next(iter(bands.values()))
    series = list(split(widest, KEYS))
    canvas = Canvas(names_of(series), ax, shared=True)
    panels = dict(zip(series, canvas.axes, strict=True))
    lines = _ages(widest, ages, source) if measure in BY_AGE else [None]
    centre = "median" if "median" in widest else "value"
    logarithmic = measure in ("rates", "death_probabilities")
    legend: dict[str, Look] = {}
    for age, look in zip(lines, categories(len(lines)), strict=True):
        shade = {"color": look["color"], "alpha": _OPACITY, "linewidth": 0}
        for table in bands.values() if "lower" in widest else ():
            for key, rows in _at(table, age).items():
                # A single year would have no width.
                years = np.asarray(rows["year"]) + (np.array([-0.5, 0.5]) if len(rows) == 1 else 0)
                low, high = (np.resize(column(rows, n), len(years)) for n in ("lower", "upper"))
                panels[key].fill_between(years, low, high, **shade)
        for key, rows in _at(widest, age).items():
            marker = "o" if len(rows) == 1 else ""
            panels[key].plot(rows["year"], rows[centre], linewidth=1.3, marker=marker, **look)
        for key, rows in ({} if past is None else _at(past, age)).items():
            if key in panels:
                values = column(rows, "value")
                values = np.where(values > 0, values, np.nan) if logarithmic else values
                colour = INK if len(lines) == 1 else look["color"]
                panels[key].plot(rows["year"], values, color=colour, **_DOTS)
        central = "median" if centre == "median" else "central path"
        legend[central if age is None else f"age {age}"] = look
    legend |= {} if past is None else {"observed": {"color": INK, **_DOTS}}
    colour = next(iter(legend.values()))["color"] if len(lines) == 1 else INK
    for depth, level in enumerate(bands if "lower" in widest else (), 1):
        opacity = 1 - (1 - _OPACITY) ** depth
        swatch = {"color": colour, "alpha": opacity, "linewidth": 7, "solid_capstyle": "butt"}
        legend[f"{100 * level:g}% of paths"] = swatch
    if logarithmic:
        canvas.log_scale()
    subject = describe(measure, options)
    born = measure == "survival" and options.get("basis") == "cohort"
    unit = BY_AGE.get(measure, "Value of 1 a year" if measure == "annuity" else "Years")
    canvas.label("Year of birth" if born else "Year", unit)
    canvas.legend(legend)
    return canvas.finish(heading(subject, source))


def _ages(table: pd.DataFrame, wanted: Any, source: Any) -> list[Any]:
    available = np.unique(column(table, "age"))
    if wanted is not None:
        return wanted_numbers("age", wanted, available)
    # Children's rates cross adults', and the model may reach past the data.
    known = available[available <= min(source.data.ages[-1], 90)]
    known = known if len(known) else available
    adult = known[known >= 30]
    return spread(adult if len(adult) > 3 else known, 4)


def _at(table: pd.DataFrame, age: int | None) -> dict[Any, pd.DataFrame]:
    return split(table if age is None else rows_in(table, "age", [age]), KEYS)
