"""Figures of what a fit estimated: its parameters, and its search for zeta."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.data.selection import Names, chosen_names, name_list
from jaxmort.findings.lines import carried_on
from jaxmort.findings.parameter_axes import parameter_axes
from jaxmort.findings.sources import (
    KEYS,
    Drawable,
    Drawables,
    choose,
    column,
    columns_by,
    heading,
    is_synthetic,
    labelled,
    split,
    table_of,
)
from jaxmort.plot.canvas import Canvas, Target, draw_marks, name_axes
from jaxmort.plot.style import overlay
from jaxmort.results.projection import Projection

_LINE = ["label", *KEYS]


def parameters(
    fits: Drawables,
    names: Names = None,
    *,
    projection: Projection[Any] | pd.DataFrame | None = None,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
) -> Figure:
    """A panel a parameter, with a line a series.

    Args:
        fits: A fit or the table of its `parameters()`, or a list or mapping of them to compare.
        names: The parameters to draw. Single numbers are drawn only if they are named.
        projection: A forecast or simulation, or the table of its `indices()`, to carry the
            indices on. A simulation adds 95% bands.
        populations: The populations to draw. The default is all.
        sex: The sexes to draw. The default is all.
        ax: Axes to draw into, one for each panel. The default is a new figure.

    Returns:
        The matplotlib figure.
    """
    if not isinstance(projection, Projection | pd.DataFrame | None):
        raise TypeError(
            f"projection must be a forecast or simulation; got {type(projection).__name__}."
        )
    sources = labelled(fits)
    if projection is not None and len(sources) > 1:
        raise ValueError("projection= carries on one fit, and several were given.")
    tables = {
        label: table_of(fit, "parameters", ("parameter", "index", "value"))
        for label, fit in sources.items()
    }
    table = choose(_stack(tables), populations, sex)
    by_name = split(table, "parameter")
    axes = parameter_axes(table, sources.values())
    if names is None:
        chosen = [name for name in axes if axes[name]] or list(axes)
    else:
        chosen = name_list(names)
        chosen_names("parameter", chosen, axes)
    looks, legend = overlay(list(sources), list(split(table, KEYS)))
    ahead = {}
    if projection is not None:
        indices = table_of(projection, "indices", ("parameter", "index", "value"))
        ahead = columns_by(indices, ["parameter", *KEYS])
    canvas = Canvas(chosen, ax)
    for name, panel in zip(chosen, canvas.axes, strict=True):
        for number, (line, rows) in enumerate(columns_by(by_name[name], _LINE).items()):
            look = looks[line]
            if axes[name]:
                thinner = look | {"linewidth": 0.6 * look["linewidth"]}
                marks = carried_on(rows, ahead.get((name, *line[1:])), (look, thinner))
                draw_marks(panel, marks, max(0.22 / np.sqrt(len(looks)), 0.02))
            else:
                panel.plot([number], rows["value"], marker="o", **look)
                panel.set_xticks([])
        name_axes(panel, axes[name])
    canvas.legend(legend)
    return canvas.finish(_heading("Parameters", sources))


def zeta_profile(
    fits: Drawables, *, populations: Names = None, sex: Names = None, ax: Target = None
) -> Figure:
    """The fitting error at each zeta that the model tried, with a dot at the least.

    Args:
        fits: A fit that has the table `details("zeta_profile")`, as a `SurvivalLink`'s does, or
            a list or mapping of them to compare.
        populations: The populations to draw. The default is all.
        sex: The sexes to draw. The default is all.
        ax: Axes to draw into, one for each panel. The default is a new figure.

    Returns:
        The matplotlib figure.
    """
    sources = labelled(fits)
    tables = {
        label: table_of(fit, "details", ("zeta", "value"), name="zeta_profile")
        for label, fit in sources.items()
    }
    table = choose(_stack(tables), populations, sex)
    looks, legend = overlay(list(sources), list(split(table, KEYS)))
    canvas = Canvas([""], ax)
    panel, least = canvas.axes[0], []
    for line, rows in split(table, _LINE).items():
        zeta, errors = column(rows, "zeta"), column(rows, "value")
        errors = np.where(np.isfinite(errors), errors, np.nan)
        panel.plot(zeta, errors, **looks[line])
        if not np.isnan(errors).all():
            best = np.nanargmin(errors)
            panel.plot(zeta[best], errors[best], "o", color=looks[line]["color"], markersize=4)
            least.append(errors[best])
    # Far from its minimum the error explodes, and would flatten the part that matters.
    if least and panel.get_ylim()[1] > 4 * max(least) > 0:
        panel.set_ylim(0.0, 4 * max(least))
    canvas.label("ζ", "Error of fitted survival (MAPE, %)")
    canvas.legend(legend)
    return canvas.finish(_heading("Profile of ζ", sources))


def _stack(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    parts = [table.assign(label=label) for label, table in tables.items()]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _heading(subject: str, sources: dict[str, Drawable]) -> str:
    first = next(iter(sources.values()))
    if len(sources) == 1:
        return heading(subject, first)
    return subject + (" (synthetic data)" if is_synthetic(first) else "")
