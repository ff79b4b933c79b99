"""Exact central exposure: each life's time, cut at every birthday and every 1 January."""

from typing import NamedTuple

import numpy as np

from jaxmort.data.dates import Dates

_ROUNDING = 1e-10  # of a year; a shorter time is only the error in a difference of dates


class Spells(NamedTuple):
    """The time for which each record was observed. Times are years with their elapsed share."""

    series: np.ndarray
    birth: Dates
    start: np.ndarray
    end: np.ndarray


def exposures(
    spells: Spells, shape: tuple[int, int], years: np.ndarray, weights: list[np.ndarray | None]
) -> np.ndarray:
    """[weight, series, age, year]: the years lived, times each of the records' `weights`.

    `shape` holds the numbers of series and of ages, which count from 0.
    """
    totals = np.zeros((len(weights), shape[0] * shape[1], len(years)))
    born = np.floor(spells.birth.years).astype(np.int64)
    cohort = spells.series * shape[1] - born
    for column, year in enumerate(years.tolist()):
        present = np.flatnonzero((spells.start < year + 1) & (spells.end > year))
        start = np.maximum(spells.start[present] - year, 0.0)
        end = np.minimum(spells.end[present] - year, 1.0)
        birthday = np.clip(spells.birth.anniversaries_in(year)[present], start, end)
        older = cohort[present] + year
        for cell, time in ((older - 1, birthday - start), (older, end - birthday)):
            time[time < _ROUNDING] = 0.0
            cell = np.clip(cell, 0, totals.shape[1] - 1)  # an age outside the rows has no time
            for total, weight in zip(totals, weights, strict=True):
                weighted = time if weight is None else time * weight[present]
                total[:, column] += np.bincount(cell, weighted, len(total))
    return totals.reshape(len(weights), *shape, len(years))
