"""Curves over age: survival, and the distribution of ages at death."""

from collections.abc import Iterable
from typing import get_args

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.data.selection import Names
from jaxmort.errors import check_choice
from jaxmort.findings.lines import DASHES, MUTED, Look, categories, line
from jaxmort.findings.sources import (
    KEYS,
    Drawable,
    Drawables,
    choose,
    column,
    columns_by,
    data_of,
    heading,
    labelled,
    names_of,
    rows_in,
    split,
    spread,
    table_of,
    wanted_numbers,
)
from jaxmort.kernels.survival import Basis
from jaxmort.plot.canvas import Canvas, Target, draw_marks
from jaxmort.plot.style import ordered_colours

Years = int | Iterable[int] | None


def survival(
    sources: Drawables,
    years: Years = None,
    basis: Basis = "period",
    *,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
) -> Figure:
    """Survival from the lowest age, with a panel a series and a curve a year.

    Args:
        sources: Data, a fit, a projection or a table, or a list or mapping of them to compare.
        years: Calendar years, or birth years on the cohort basis. The default is a few, spread
            over the range.
        basis: `"period"`, `"cohort"` or `"hybrid"`.
        populations: The populations to draw. The default is all.
        sex: The sexes to draw. The default is all.
        ax: Axes to draw into, one for each panel. The default is a new figure.

    Returns:
        The matplotlib figure.
    """
    check_choice("basis", basis, get_args(Basis))
    named = labelled(sources)
    tables = {}
    for label, source in named.items():
        table = table_of(source, "survival", ("age", "year", "value"), basis=basis)
        tables[label] = _from_one(choose(table, populations, sex), source)
    canvas = _draw(tables, years, "born " if basis == "cohort" else "", ax)
    canvas.label("Exact age", "Share alive")
    return canvas.finish(_heading(f"{basis.capitalize()} survival", named))


def age_at_death(
    sources: Drawables,
    years: Years = None,
    *,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
) -> Figure:
    """The life table's deaths for each year of age, with a panel a series and a curve a year.

    The open last group has no width, so it is not drawn.

    Args:
        sources: Data, a fit, a projection or a table, or a list or mapping of them to compare.
        years: The years to draw. The default is a few, spread over the range.
        populations: The populations to draw. The default is all.
        sex: The sexes to draw. The default is all.
        ax: Axes to draw into, one for each panel. The default is a new figure.

    Returns:
        The matplotlib figure.
    """
    named = labelled(sources)
    tables = {
        label: _density(
            choose(table_of(source, "age_at_death", ("age", "year", "value")), populations, sex)
        )
        for label, source in named.items()
    }
    canvas = _draw(tables, years, "", ax)
    canvas.label("Age", "Share of deaths for each year of age")
    return canvas.finish(_heading("Age at death", named))


def _from_one(table: pd.DataFrame, source: Drawable) -> pd.DataFrame:
    """Add the point where every curve starts."""
    data = data_of(source)
    if data is None:
        return table
    ones = {name: 1.0 for name in ("value", "lower", "upper") if name in table}
    starts = table.drop_duplicates([*KEYS, "year"]).assign(age=data.ages[0], **ones)
    return pd.concat([starts, table], ignore_index=True)


def _density(table: pd.DataFrame) -> pd.DataFrame:
    ages = np.unique(column(table, "age"))
    table = rows_in(table, "age", ages[:-1])
    widths = np.diff(ages)[np.searchsorted(ages, column(table, "age"))]
    shares = {name: table[name] / widths for name in ("value", "lower", "upper") if name in table}
    return table.assign(age=table["age"] + widths / 2, **shares)


def _heading(subject: str, sources: dict[str, Drawable]) -> str:
    first = next(iter(sources.values()))
    return heading(subject, first if len(sources) == 1 else data_of(first))


def _default_years(tables: dict[str, pd.DataFrame]) -> list[int]:
    """Years that every curve has; failing that, the last of each source."""
    covered = [[set(rows["year"]) for rows in split(t, KEYS).values()] for t in tables.values()]
    common = set.intersection(*(years for source in covered for years in source))
    if common:
        return spread(common, 4) if len(tables) == 1 else [max(common)]
    if len(tables) == 1:
        return spread(set.union(*covered[0]), 4)
    return sorted({max(set.intersection(*source) or set.union(*source)) for source in covered})


def _draw(tables: dict[str, pd.DataFrame], years: Years, prefix: str, ax: Target) -> Canvas:
    available = np.unique(np.concatenate([column(table, "year") for table in tables.values()]))
    chosen = _default_years(tables) if years is None else wanted_numbers("years", years, available)
    by_year = dict(zip(chosen, ordered_colours(len(chosen)), strict=True))
    legend: dict[str, Look] = {f"{prefix}{y}": {"color": by_year[y]} for y in spread(chosen, 8)}
    by_label = dict(zip(tables, categories(len(tables)), strict=True))
    for number, label in enumerate(tables):
        dashes = {"linestyle": DASHES[number % len(DASHES)]}
        by_label[label] = dashes if len(chosen) > 1 else by_label[label] | dashes
    if len(tables) > 1 and len(chosen) == 1:
        legend = {f"{label}, {prefix}{chosen[0]}": look for label, look in by_label.items()}
    elif len(tables) > 1:
        legend |= {label: {"color": MUTED} | look for label, look in by_label.items()}
    series = list(dict.fromkeys(key for table in tables.values() for key in split(table, KEYS)))
    canvas = Canvas(names_of(series), ax, shared=True)
    panels = dict(zip(series, canvas.axes, strict=True))
    for label, table in tables.items():
        curves = columns_by(rows_in(table, "year", chosen), [*KEYS, "year"])
        for (*key, year), rows in curves.items():
            look: Look = {"color": by_year[year], **by_label[label]}
            draw_marks(panels[tuple(key)], [line(label, look, "age", rows)])
    canvas.legend(legend)
    return canvas
