"""Whether the kernels are compiled for a job, or run on NumPy's arrays."""

from collections.abc import Callable
from typing import Any

from jaxmort.extend import map_series
from jaxmort.runtime.batching import map_series_in_numpy
from jaxmort.runtime.compiling import SMALL_PROGRAM, worth_compiling, worth_compiling_fits

Run = Callable[..., Any]  # with the arguments of `map_series`

_COST = 6 * SMALL_PROGRAM  # one for each kernel
# What NumPy spends on a cell, and Python on a series, in operations on one number.
_CELL, _SERIES = 1500, 1e7
_FEWEST_REFITS = 64  # so many at once are the first of thousands


def for_fit(shape: tuple[int, ...], own_series: int) -> Run:
    """`shape` is that of the counts, which hold the reference's series too."""
    series, ages, years = shape
    work = series * (_SERIES + _CELL * ages * years)
    compiled = worth_compiling_fits(("pooled", ages, years), work / own_series, _COST)
    return map_series if compiled else map_series_in_numpy


def for_refit(series: int, ages: int) -> Run:
    compiled = worth_compiling(("pooled refit", ages), series * _COST / _FEWEST_REFITS, _COST)
    return map_series if compiled else map_series_in_numpy
