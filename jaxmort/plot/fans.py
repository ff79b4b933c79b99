"""Fan charts of any measure, after its observed history."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.data.selection import Names
from jaxmort.errors import as_list, check_choice, check_level, is_list
from jaxmort.findings.lines import BAND_OPACITY, DOTS, INK, Look, fans
from jaxmort.findings.sources import (
    Drawable,
    Options,
    choose,
    column,
    expectancy_options,
    heading,
    names_of,
    table_of,
    telling_ages,
    wanted_numbers,
)
from jaxmort.findings.tables import history
from jaxmort.findings.wording import BY_AGE, BY_YEAR, describe
from jaxmort.measures.interface import Measures
from jaxmort.plot.canvas import Canvas, Target, draw_marks
from jaxmort.results.projection import Projection
from jaxmort.results.simulation import Simulation


def fan(
    projection: Projection[Any],
    measure: str = "life_expectancy",
    *,
    levels: Sequence[float] = (0.5, 0.8, 0.95),
    observed: Drawable | None = None,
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
    lines = _lines(widest, measure, ages, source)
    marks = fans(list(bands.values()), past, lines)
    canvas = Canvas(names_of(marks), ax, shared=True)
    for panel, of_series in zip(canvas.axes, marks.values(), strict=True):
        draw_marks(panel, of_series)
    forecasts = (mark for mark in next(iter(marks.values())) if mark.look["linestyle"])
    legend: dict[str, Look] = {mark.label: mark.look for mark in forecasts}
    legend |= {} if past is None else {"observed": {"color": INK, **DOTS}}
    colour = next(iter(legend.values()))["color"] if len(lines) == 1 else INK
    for depth, level in enumerate(bands if "lower" in widest else (), 1):
        opacity = 1 - (1 - BAND_OPACITY) ** depth
        swatch = {"color": colour, "alpha": opacity, "linewidth": 7, "solid_capstyle": "butt"}
        legend[f"{100 * level:g}% of paths"] = swatch
    if measure in ("rates", "death_probabilities"):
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
