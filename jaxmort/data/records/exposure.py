"""Exact central exposure: each life's time, cut at every birthday and every 1 January."""

from typing import NamedTuple

import numpy as np

from jaxmort.data.dates import Dates

_ROUNDING = 1e-10  # of a year; a shorter time is only the error in a difference of dates
_CACHED_RECORDS = 16_384  # at a time, so that their arrays stay in the processor's cache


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
    totals = np.zeros((len(weights), len(years), shape[0] * shape[1]))
    block = max(_CACHED_RECORDS, totals.shape[2])
    for first in range(0, len(spells.start), block):
        rows = slice(first, first + block)
        cohort = spells.series[rows] * shape[1] - spells.birth.years[rows].astype(np.int64)
        for column, year in enumerate(years.tolist()):
            start, end = (np.clip(time[rows] - year, 0, 1) for time in (spells.start, spells.end))
            birthday = np.minimum(np.maximum(spells.birth.anniversaries_in(year)[rows], start), end)
            for age, time in ((year - 1, birthday - start), (year, end - birthday)):
                time *= time > _ROUNDING
                cell = np.clip(cohort + age, 0, totals.shape[2] - 1)  # other ages have no time
                for total, weight in zip(totals[:, column], weights, strict=True):
                    weighted = time if weight is None else time * weight[rows]
                    total += np.bincount(cell, weighted, len(total))
    return totals.swapaxes(1, 2).reshape(len(weights), *shape, len(years))
