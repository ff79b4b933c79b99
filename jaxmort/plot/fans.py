"""Fan charts of any measure, after its observed history."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.data.selection import Names
from jaxmort.errors import as_list, check_choice, check_level, is_list
from jaxmort.findings.sources import (
    KEYS,
    Options,
    Source,
    choose,
    column,
    expectancy_options,
    heading,
    names_of,
    rows_in,
    split,
    table_of,
    telling_ages,
    wanted_numbers,
)
from jaxmort.findings.tables import history
from jaxmort.findings.wording import BY_AGE, BY_YEAR, describe
from jaxmort.measures.interface import Measures
from jaxmort.plot.canvas import Canvas, Target
from jaxmort.plot.style import INK, Look, categories
from jaxmort.results.projection import Projection
from jaxmort.results.simulation import Simulation

_DOTS: Look = {"linestyle": "", "marker": "o", "markersize": 2.2, "markeredgewidth": 0}
_OPACITY = 0.2


def fan(
    projection: Projection[Any],
    measure: str = "life_expectancy",
    *,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    observed: Source | None = None,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
    **options: Any,
) -> Figure:
    """A simulation's median and central `levels`, or a forecast's line, with a panel a series.

    Args:
        projection: A forecast or a simulation.
        measure: The name of one of its measures, such as `"annuity"` or `"rates"`.
        levels: The share of the paths inside each band.
        observed: Data or a table for the dots, in place of the fitted data. Longer data show
            what happened later.
        populations: The populations to draw. The default is all.
        sex: The sexes to draw. The default is all.
        ax: Axes to draw into, one for each panel. The default is a new figure.
        **options: The measure's arguments, as in `fan(paths, "annuity", age=65, interest=0.03)`.
            Each of several ages in `age` gets a line.

    Returns:
        The matplotlib figure.
    """
    _check(projection, measure, observed, options)
    shares = _widest_first(levels)
    ages = options.pop("age", None) if measure in BY_AGE else None
    if measure == "life_expectancy":
        options = {**expectancy_options(projection, options.pop("age", None)), **options}
    bands = {
        level: choose(table_of(projection, measure, (), level=level, **options), populations, sex)
        for level in (shares if isinstance(projection, Simulation) else shares[:1]) or [0.95]
    }
    if observed is None:
        past = history(projection.data, measure, options)
    else:
        past = table_of(observed, measure, ("year", "value"), **options)
    return draw_fan(bands, past, measure, options, ages, projection, ax)


def _check(projection: object, measure: object, observed: object, options: Options) -> None:
    if not isinstance(projection, Projection):
        raise TypeError(
            f"projection must be a forecast or simulation; got {type(projection).__name__}."
        )
    check_choice("measure", measure, (*BY_YEAR, *BY_AGE))
    if not isinstance(observed, Measures | pd.DataFrame | None):
        raise TypeError(f"observed must be data or a table; got {type(observed).__name__}.")
    if "level" in options or "draws" in options:
        raise ValueError("A fan takes no level or draws. Set its bands by levels=(0.8, 0.95).")
    if is_list(options.get("interest")):
        raise ValueError(f"interest must be one rate in a fan; got {options['interest']!r}.")


def _widest_first(levels: Sequence[float]) -> list[float]:
    if not is_list(levels):
        raise ValueError(f"levels must be a list, such as [0.95] or [0.8, 0.95]; got {levels!r}.")
    shares = as_list("levels", levels)
    for share in shares:
        check_level(share, "Each of levels")
    return sorted(map(float, shares), reverse=True)


def draw_fan(
    bands: dict[float, pd.DataFrame],
    past: pd.DataFrame | None,
    measure: str,
    options: Options,
    ages: int | Iterable[int] | None,
    source: Projection[Any],
    ax: Target = None,
) -> Figure:
    """`bands` holds a table for each level, widest first."""
    widest = next(iter(bands.values()))
    series = list(split(widest, KEYS))
    canvas = Canvas(names_of(series), ax, shared=True)
    panels = dict(zip(series, canvas.axes, strict=True))
    lines = _lines(widest, measure, ages, source)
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


def _lines(
    table: pd.DataFrame, measure: str, wanted: int | Iterable[int] | None, source: Projection[Any]
) -> Sequence[int | None]:
    """The age of each line."""
    if "age" not in table:
        return [None]
    available = np.unique(column(table, "age"))
    if wanted is not None:
        return wanted_numbers("age", wanted, available)
    if measure in BY_AGE:
        return telling_ages(available, source.data)
    return available.tolist() if len(available) > 1 else [None]


def _at(table: pd.DataFrame, age: int | None) -> dict[Any, pd.DataFrame]:
    return split(table if age is None else rows_in(table, "age", [age]), KEYS)
