"""Figures with a mark for each age and year: Lexis heat maps and residuals."""

import contextlib
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from jaxmort.data.mortality import MortalityData
from jaxmort.data.selection import Names
from jaxmort.errors import DataError, check_choice, quiet
from jaxmort.plot.canvas import Canvas, Target, name_axes, plain_log_ticks
from jaxmort.plot.sources import KEYS, choose, column, heading, names_of, split, table_of
from jaxmort.plot.style import COLOURS, DIVERGING, INK, SEQUENTIAL

_AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
_RESIDUAL = "Standardised residual"
_BLANK = "#C8C8C8"


def lexis(
    source: Any,
    *,
    improvement: bool = False,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
) -> Figure:
    """Death rates by age and year, a panel a series. Cells without a positive rate are grey.

    `source` is data, a fit, a projection, or a table with `age, year, value`. `improvement`
    draws each rate's fall since the year before instead, which brings out cohorts.
    """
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
    fit: Any, *, populations: Names = None, sex: Names = None, ax: Target = None
) -> Figure:
    """A heat map of a fit's residuals, a panel a series. Cells that were not fitted are grey."""
    table = choose(table_of(fit, "residuals", ("age", "year", "value")), populations, sex)
    canvas, mesh = _heat_maps(table, fit, Normalize(-3.0, 3.0), DIVERGING, ax)
    canvas.colour_bar(mesh, _RESIDUAL, extend="both")
    return canvas.finish(heading("Residuals", fit))


def residual_scatter(
    fit: Any,
    by: str | Sequence[str] = ("age", "year", "cohort"),
    *,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
) -> Figure:
    """Residuals and their mean against age, year and year of birth, with the series pooled."""
    keys = [by] if isinstance(by, str) else list(by)
    for key in keys or [None]:
        check_choice("by", key, tuple(_AXES))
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
    table: pd.DataFrame, source: Any, norm: Normalize, colours: str, ax: Target
) -> tuple[Canvas, Any]:
    series = split(table, KEYS)
    canvas = Canvas(names_of(series), ax, shared=True, grid=False)
    ages = _age_edges(np.unique(column(table, "age")), source)
    palette = mpl.colormaps[colours].with_extremes(bad=_BLANK)
    meshes = []
    for rows, panel in zip(series.values(), canvas.axes, strict=True):
        years = column(rows, "year").astype(int)
        step = max(int(np.gcd.reduce(years - years.min())), 1)
        edges = np.arange(years.min(), years.max() + 2 * step, step)
        cells = np.full((len(ages) - 1, len(edges) - 1), np.nan)
        at = np.searchsorted(ages, column(rows, "age")), (years - years.min()) // step
        cells[at] = column(rows, "value")
        meshes.append(
            panel.pcolormesh(edges, ages, cells, norm=norm, cmap=palette, rasterized=True)
        )
    canvas.label("Year", "Age")
    return canvas, meshes[0]


def _age_edges(ages: np.ndarray, source: Any) -> np.ndarray:
    """The source's own groups; a bare table's last group is as wide as the one before."""
    if isinstance(source, pd.DataFrame):
        return np.append(ages, ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else 1))
    edges = np.array(source._surface_ages.edges)
    return edges[: np.searchsorted(edges, ages[-1]) + 2]
