"""Data as plain arrays, for the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.kernels.ages import Ages
from jaxmort.measures.tables import SeriesKey


class MortalityArrays(NamedTuple):
    """What `MortalityData.to_arrays` returns.

    Attributes:
        deaths: By series, age and year; NaN where a series has no value.
        exposures: Central exposures, likewise.
        weights: Zero for those cells, and for clipped cohorts and shock years.
        series: Each (population, sex).
        ages: The lowest age of each row.
        years: Every year from the first that any series has to the last.
    """

    deaths: np.ndarray
    exposures: np.ndarray
    weights: np.ndarray
    series: tuple[SeriesKey, ...]
    ages: np.ndarray
    years: np.ndarray


def as_arrays(series: Sequence[Series], ages: Ages, clipped: int) -> MortalityArrays:
    first, last = min(one.first_year for one in series), max(one.last_year for one in series)
    shape = len(series), len(ages), last + 1 - first
    deaths, exposures, weights = np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape)
    for row, one in enumerate(series):
        panel = Panel((one,), ages, len(one.listed), clipped=clipped)
        cells = np.s_[row, :, one.first_year - first : one.last_year + 1 - first]
        deaths[cells], exposures[cells] = panel.deaths[0], panel.exposures[0]
        weights[cells] = panel.weights[0]
    labels = tuple(one.key for one in series), np.array(ages.starts), np.arange(first, last + 1)
    return MortalityArrays(deaths, exposures, weights, *labels)
