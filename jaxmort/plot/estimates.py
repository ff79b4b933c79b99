"""Figures of what a fit estimated: its parameters, and its search for zeta."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmort.data.selection import Names, chosen_names
from jaxmort.plot.canvas import Canvas, Target, name_axes
from jaxmort.plot.sources import (
    KEYS,
    choose,
    column,
    heading,
    is_synthetic,
    labelled,
    split,
    table_of,
)
from jaxmort.plot.style import Look, overlay

_LINE = ["label", *KEYS]
_AXIS_ORDER = ("Age", "Year", "Year of birth", "")


def parameters(
    fits: Any,
    names: Names = None,
    *,
    projection: Any = None,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
) -> Figure:
    """A panel a parameter, with a line a series.

    `fits` is one fit, or a list or mapping of fits to compare. `names` chooses parameters;
    single numbers are drawn only if named. A forecast or simulation given as `projection`
    carries the indices on, with 95% bands if it has paths.
    """
    sources = labelled(fits)
    if projection is not None and len(sources) > 1:
        raise ValueError("projection= carries on one fit, and several were given.")
    tables = {
        label: table_of(fit, "parameters", ("parameter", "index", "value"))
        for label, fit in sources.items()
    }
    table = choose(_stack(tables), populations, sex)
    by_name = split(table, "parameter")
    axes = {name: _axis(name, rows, sources.values()) for name, rows in by_name.items()}
    if names is None:
        chosen = [name for name in axes if axes[name]] or list(axes)
        chosen.sort(key=lambda name: (_AXIS_ORDER.index(axes[name]), *_natural(name)))
    else:
        chosen = [names] if isinstance(names, str) else list(names)
        chosen_names("parameter", chosen, axes)
    looks, legend = overlay(list(sources), list(split(table, KEYS)))
    ahead = {} if projection is None else split(projection.indices(), ["parameter", *KEYS])
    canvas = Canvas(chosen, ax)
    for name, panel in zip(chosen, canvas.axes, strict=True):
        for number, (line, rows) in enumerate(split(by_name[name], _LINE).items()):
            if not axes[name]:
                panel.plot([number], rows["value"], marker="o", **looks[line])
                panel.set_xticks([])
                continue
            marker = "o" if len(rows) == 1 else ""
            panel.plot(rows["index"], rows["value"], marker=marker, **looks[line])
            if (name, *line[1:]) in ahead:
                _carry_on(panel, rows, ahead[(name, *line[1:])], looks[line], len(looks))
        name_axes(panel, axes[name])
    canvas.legend(legend)
    return canvas.finish(_heading("Parameters", sources))


def zeta_profile(
    fits: Any, *, populations: Names = None, sex: Names = None, ax: Target = None
) -> Figure:
    """The fitting error at each zeta that a `SurvivalLink` tried, with a dot at the least.

    `fits` is one fit, or a list or mapping of fits to compare.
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


def _heading(subject: str, sources: dict[str, Any]) -> str:
    first = next(iter(sources.values()))
    if len(sources) == 1:
        return heading(subject, first)
    return subject + (" (synthetic data)" if is_synthetic(first) else "")


def _axis(name: str, rows: pd.DataFrame, fits: Iterable[Any]) -> str:
    """What the parameter runs over; nothing, for a single number."""
    index = column(rows, "index").astype(float)
    if np.isnan(index).all():
        return ""
    for fit in fits:
        for group in () if isinstance(fit, pd.DataFrame) else fit.model.dynamics(fit.data._ages):
            if name in group.indices:
                return "Year" if group.axis == "year" else "Year of birth"
    return "Age" if np.nanmax(index) < 200 else "Year"


def _natural(name: str) -> tuple[str, int]:
    """So that kappa2 comes before kappa10."""
    stem = name.rstrip("0123456789")
    return stem, int(name[len(stem) :] or -1)


def _carry_on(panel: Axes, past: pd.DataFrame, ahead: pd.DataFrame, look: Look, lines: int) -> None:
    def joined(own: str, last: str) -> np.ndarray:
        return np.append(column(past, last)[-1], column(ahead, own))

    index = joined("index", "index")
    panel.plot(index, joined("value", "value"), **look | {"linewidth": 0.6 * look["linewidth"]})
    if "lower" in ahead:
        bounds = joined("lower", "value"), joined("upper", "value")
        opacity = max(0.22 / np.sqrt(lines), 0.02)
        panel.fill_between(index, *bounds, color=look["color"], alpha=opacity, linewidth=0)
