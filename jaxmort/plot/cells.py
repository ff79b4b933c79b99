"""Figures with a mark for each age and year: Lexis heat maps and residuals."""

import contextlib
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from jaxmort.data.mortality import MortalityData
from jaxmort.data.selection import Names
from jaxmort.errors import check_choice, quiet
from jaxmort.findings.heat_maps import Kind, colour_scale, grids
from jaxmort.findings.lines import COLOURS, INK
from jaxmort.findings.sources import (
    KEYS,
    Drawable,
    choose,
    heading,
    names_of,
    split,
    table_of,
)
from jaxmort.plot.canvas import Canvas, Target, name_axes, plain_log_ticks
from jaxmort.results.fit import Fit

_AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
_BLANK = "#C8C8C8"


def lexis(
    source: Drawable,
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
    if improvement:
        return _heat_maps(table, source, "improvements", "Mortality improvement", ax)
    return _heat_maps(table, source, "rates", "Death rates", ax)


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
    return _heat_maps(table, fit, "residuals", "Residuals", ax)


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
        name_axes(panel, _AXES[key], "Standardised residual" if key == keys[0] else "")
    names = names_of(split(table, KEYS))
    label = names[0] if len(names) == 1 else f"cells of {len(names)} series"
    canvas.legend({label: {"color": COLOURS[0], **dots}, "mean": {"color": COLOURS[1]}})
    return canvas.finish(heading("Residuals", fit))


def _heat_maps(
    table: pd.DataFrame, source: Drawable, kind: Kind, subject: str, ax: Target
) -> Figure:
    series = grids(table, source, kind)
    scale = colour_scale(kind, series.values())
    canvas = Canvas(names_of(series), ax, shared=True, grid=False)
    norm = (LogNorm if scale.log else Normalize)(scale.low, scale.high)
    palette = mpl.colormaps[scale.palette].with_extremes(bad=_BLANK)
    meshes = [
        panel.pcolormesh(*grid, norm=norm, cmap=palette, rasterized=True)
        for grid, panel in zip(series.values(), canvas.axes, strict=True)
    ]
    canvas.label("Year", "Age")
    bar = canvas.colour_bar(meshes[0], scale.label, extend="neither" if scale.log else "both")
    if scale.log:
        plain_log_ticks(bar.ax.yaxis, scale.low, scale.high)
    return canvas.finish(heading(subject, source))
