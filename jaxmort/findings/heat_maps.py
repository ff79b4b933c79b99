"""Heat maps by age and year, described once for matplotlib and for the report's script."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import DataError
from jaxmort.findings.sources import KEYS, Drawable, column, columns_by
from jaxmort.measures.tables import SeriesKey

Kind = Literal["rates", "improvements", "residuals"]
_LARGEST_RESIDUAL = 3.0


class Grid(NamedTuple):
    year_edges: np.ndarray
    age_edges: np.ndarray
    cells: np.ndarray  # [age, year], NaN where there is no value


class ColourScale(NamedTuple):
    label: str
    palette: str  # matplotlib's name
    low: float
    high: float
    log: bool = False


def grids(table: pd.DataFrame, source: Drawable, kind: Kind) -> dict[SeriesKey, Grid]:
    """Each series' cells. Improvements are made from a table of rates."""
    ages, found = _age_edges(table, source), {}
    for key, rows in columns_by(table, KEYS).items():
        years, at = np.unique(rows["year"].astype(int), return_inverse=True)
        cells = np.full((len(ages) - 1, len(years)), np.nan)
        cells[np.searchsorted(ages, rows["age"]), at] = rows["value"]
        if kind != "residuals":
            cells[~(np.isfinite(cells) & (cells > 0))] = np.nan
        if kind == "improvements":
            years, cells = years[1:], -100 * np.expm1(np.diff(np.log(cells)) / np.diff(years))
        if len(years):
            found[key] = on_calendar(years, ages, cells)
    return found


def on_calendar(years: np.ndarray, ages: np.ndarray, cells: np.ndarray) -> Grid:
    """Years that come at even steps, such as every fifth, each fill their step."""
    step = max(int(np.gcd.reduce(years - years[0])), 1)
    edges = np.arange(years[0], years[-1] + 2 * step, step)
    spaced = np.full((len(cells), len(edges) - 1), np.nan)
    spaced[:, (years - years[0]) // step] = cells
    return Grid(edges, ages, spaced)


def colour_scale(kind: Kind, shown: Iterable[Grid]) -> ColourScale:
    if kind == "residuals":
        return ColourScale("Standardised residual", "RdBu_r", -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    values = np.concatenate([[], *(grid.cells[np.isfinite(grid.cells)] for grid in shown)])
    if not len(values):
        raise DataError("There is nothing to draw: no cell has a value.")
    if kind == "rates":
        low = float(values.min())
        return ColourScale("Death rate", "viridis", low, max(values.max(), 1.25 * low), log=True)
    limit = float(np.quantile(np.abs(values), 0.95)) or 1.0
    return ColourScale("Fall in the death rate, % a year", "RdBu", -limit, limit)


def _age_edges(table: pd.DataFrame, source: Drawable) -> np.ndarray:
    """The source's age groups. In a bare table the last is as wide as the one before."""
    ages = np.sort(pd.unique(column(table, "age")))
    if isinstance(source, pd.DataFrame):
        return np.append(ages, ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else 1))
    edges = np.array(source._surface_ages.edges)
    return edges[: np.searchsorted(edges, ages[-1]) + 2]
