"""A series' table as a matrix of ages by years, for heat maps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.findings.sources import Source, column


class Grid(NamedTuple):
    year_edges: np.ndarray
    age_edges: np.ndarray
    cells: np.ndarray  # [age, year], NaN where the table has no row


def age_edges(table: pd.DataFrame, source: Source) -> np.ndarray:
    """The source's own groups; a bare table's last group is as wide as the one before."""
    ages = np.unique(column(table, "age"))
    if isinstance(source, pd.DataFrame):
        return np.append(ages, ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else 1))
    edges = np.array(source._surface_ages.edges)
    return edges[: np.searchsorted(edges, ages[-1]) + 2]


def grid(rows: pd.DataFrame, ages: np.ndarray) -> Grid:
    """Years that come at even steps, such as every fifth, each fill their step."""
    years = column(rows, "year").astype(int)
    step = max(int(np.gcd.reduce(years - years.min())), 1)
    edges = np.arange(years.min(), years.max() + 2 * step, step)
    cells = np.full((len(ages) - 1, len(edges) - 1), np.nan)
    at = np.searchsorted(ages, column(rows, "age")), (years - years.min()) // step
    cells[at] = column(rows, "value")
    return Grid(edges, ages, cells)
