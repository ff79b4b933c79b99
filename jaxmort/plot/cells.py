"""Figures with a mark for each age and year: Lexis heat maps and residuals."""

import contextlib
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from jaxmort.data.mortality import MortalityData
from jaxmort.data.selection import Names
from jaxmort.errors import DataError, check_choice, quiet
from jaxmort.findings.grids import age_edges, grid
from jaxmort.findings.sources import (
    KEYS,
    Source,
    choose,
    column,
    heading,
    names_of,
    split,
    table_of,
)
from jaxmort.plot.canvas import Canvas, Target, name_axes, plain_log_ticks
from jaxmort.plot.style import COLOURS, DIVERGING, INK, SEQUENTIAL
from jaxmort.results.fit import Fit

_AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
_RESIDUAL = "Standardised residual"
_BLANK = "#C8C8C8"


def lexis(
    source: Source,
    *,
    improvement: bool = False,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
) -> Figure:
    """Death rates by age and year, a panel a series. Cells without a positive rate are grey.

    Args:
        source: Data, a fit, a forecast or a simulation, or a table with `age, year, value`.
        improvement: Draw each rate's fall since the year before, which brings out cohorts.
        populations: The populations to draw. The default is all.
        sex: The sexes to draw. The default is all.
        ax: Axes to draw into, one for each panel. The default is a new figure.

    Returns:
        The matplotlib figure.
    """
    check_choice("improvement", improvement, (False, True))
    # Data warn only of missing cells, and the figure shows those.
    with quiet() if isinstance(source, MortalityData) else contextlib.nullcontext():
        table = choose(table_of(source, "rates", ("age", "year", "value")), populations, sex)
    values = column(table, "value").astype(float)
    table = table.assign(value=np.where((values > 0) & np.isfinite(values), values, np.nan))
    if improvement:
        table = _improvements(table)
    values = column(table, "value")
    if np.isnan(values).all():
        raise DataError("There is nothing to draw: no cell has a value.")
    if improvement:
        limit = float(np.nanquantile(np.abs(values), 0.95)) or 1.0
        canvas, mesh = _heat_maps(table, source, Normalize(-limit, limit), "RdBu", ax)
        canvas.colour_bar(mesh, "Fall in the death rate, % a year", extend="both")
        return canvas.finish(heading("Mortality improvement", source))
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    canvas, mesh = _heat_maps(table, source, LogNorm(low, high), SEQUENTIAL, ax)
    plain_log_ticks(canvas.colour_bar(mesh, "Death rate").ax.yaxis, low, high)
    return canvas.finish(heading("Death rates", source))


def residuals(
    fit: Fit | pd.DataFrame, *, populations: Names = None, sex: Names = None, ax: Target = None
) -> Figure:
    """A heat map of a fit's residuals, a panel a series. Cells that were not fitted are grey.

    Args:
        fit: A fit, or the table of its `residuals()`.
        populations: The populations to draw. The default is all.
        sex: The sexes to draw. The default is all.
        ax: Axes to draw into, one for each panel. The default is a new figure.

    Returns:
        The matplotlib figure.
    """
    table = choose(table_of(fit, "residuals", ("age", "year", "value")), populations, sex)
    canvas, mesh = _heat_maps(table, fit, Normalize(-3.0, 3.0), DIVERGING, ax)
    canvas.colour_bar(mesh, _RESIDUAL, extend="both")
    return canvas.finish(heading("Residuals", fit))


def residual_scatter(
    fit: Fit | pd.DataFrame,
    by: str | Sequence[str] = ("age", "year", "cohort"),
    *,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
) -> Figure:
    """Residuals and their mean against age, year and year of birth, with the series pooled.

    Args:
        fit: A fit, or the table of its `residuals()`.
        by: One or more of `"age"`, `"year"` and `"cohort"`, each of which gets a panel.
        populations: The populations to draw. The default is all.
        sex: The sexes to draw. The default is all.
        ax: Axes to draw into, one for each panel. The default is a new figure.

    Returns:
        The matplotlib figure.
    """
    keys = list(by) if isinstance(by, list | tuple) and by else [by]
    for key in keys:
        check_choice("by", key, tuple(_AXES))
    keys = [str(key) for key in keys]
    table = choose(table_of(fit, "residuals", (*keys, "value")), populations, sex)
    canvas = Canvas([f"By {_AXES[key].lower()}" for key in keys], ax)
    opacity = float(np.clip(25 / np.sqrt(len(table)), 0.03, 0.7))
    dots = {"linestyle": "", "marker": "o", "markersize": 2.5, "markeredgewidth": 0}
    for key, panel in zip(keys, canvas.axes, strict=True):
        panel.plot(
            table[key], table["value"], color=COLOURS[0], alpha=opacity, rasterized=True, **dots
        )
        panel.axhline(0.0, color=INK, linewidth=0.6)
        means = table.groupby(key)["value"].mean()
        panel.plot(means.index, np.asarray(means), color=COLOURS[1], linewidth=1.2)
        name_axes(panel, _AXES[key], _RESIDUAL if key == keys[0] else "")
    names = names_of(split(table, KEYS))
    label = names[0] if len(names) == 1 else f"cells of {len(names)} series"
    canvas.legend({label: {"color": COLOURS[0], **dots}, "mean": {"color": COLOURS[1]}})
    return canvas.finish(heading("Residuals", fit))


def _improvements(table: pd.DataFrame) -> pd.DataFrame:
    table = table.sort_values("year", kind="stable")
    logs = table.assign(value=np.log(column(table, "value")))
    steps = logs.groupby([*KEYS, "age"], observed=True)[["year", "value"]].diff()
    falls = -100 * np.expm1(np.asarray(steps["value"] / steps["year"]))
    return table.assign(value=falls).loc[steps["year"].notna()].sort_values(KEYS, kind="stable")


def _heat_maps(
    table: pd.DataFrame, source: Source, norm: Normalize, colours: str, ax: Target
) -> tuple[Canvas, QuadMesh]:
    series = split(table, KEYS)
    canvas = Canvas(names_of(series), ax, shared=True, grid=False)
    ages = age_edges(table, source)
    palette = mpl.colormaps[colours].with_extremes(bad=_BLANK)
    meshes = [
        panel.pcolormesh(*grid(rows, ages), norm=norm, cmap=palette, rasterized=True)
        for rows, panel in zip(series.values(), canvas.axes, strict=True)
    ]
    canvas.label("Year", "Age")
    return canvas, meshes[0]
