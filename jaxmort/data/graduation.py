"""Observed rates, graduated by Whittaker and Henderson's method, as a table."""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.data.panel import Panel, group_by_shape
from jaxmort.data.series import Series
from jaxmort.errors import (
    ConvergenceWarning,
    DataError,
    as_list,
    check_level,
    check_number,
    listing,
    warn,
    year_spans,
)
from jaxmort.kernels import whittaker
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.status import Status
from jaxmort.measures.tables import series_frame
from jaxmort.runtime.batching import map_series


def graduate(
    series: Sequence[Series], ages: Ages, by: Any, penalty: Any, level: float
) -> pd.DataFrame:
    directions = as_list("by", by)
    if directions not in (["age"], ["age", "year"]):
        raise ValueError(f'by must be "age" or ["age", "year"]; got {by!r}.')
    penalties = _penalties(penalty, directions)
    check_level(level)
    short = [one.name for one in series if "year" in directions and len(one.listed) < 3]
    if len(ages) < 3:
        raise DataError(f"graduate needs at least three ages, and these are {ages}.")
    if short:
        raise DataError(f'{listing(short)}: under three years can only be graduated by="age".')
    fits = _fits(series, ages, penalties)
    _report(series, fits)
    reach = statistics.NormalDist().inv_cdf((1 + level) / 2)
    parts = []
    for one, fit in zip(series, fits, strict=True):
        log_rates, errors, chosen, edf = (part[..., one.listed] for part in fit[:4])
        parts.append(
            {
                "age": np.array(ages.starts)[:, None],
                "year": one.years[one.listed],
                "value": np.exp(log_rates),
                "lower": np.exp(log_rates - reach * errors),
                "upper": np.exp(log_rates + reach * errors),
                "log_standard_error": errors,
                **{f"{name}_penalty": row for name, row in zip(directions, chosen, strict=True)},
                "edf": edf,
            }
        )
    return series_frame([one.key for one in series], parts)


def _penalties(penalty: Any, directions: list[str]) -> np.ndarray:
    """One for each direction, with NaN for those that are to be chosen."""
    given = [None] * len(directions) if penalty is None else as_list("penalty", penalty)
    if len(given) != len(directions):
        raise ValueError(f"Give one penalty for each of {directions}; got {penalty!r}.")
    limits = whittaker.LEAST_PENALTY, whittaker.MOST_PENALTY
    for size in given:
        if size is not None:
            meaning = f"a number from {limits[0]:g} to {limits[1]:g}, or None to choose it"
            check_number("penalty", size, meaning, *limits, closed=True)
    return np.array([np.nan if size is None else float(size) for size in given])


def _fits(series: Sequence[Series], ages: Ages, penalties: np.ndarray) -> list[Any]:
    """A `Graduation` over each series' own years."""
    fits, with_years = {}, len(penalties) == 2
    for positions, width in group_by_shape(series, ages):
        panel = Panel(tuple(series[position] for position in positions), ages, width)
        # A shock year would spill into its neighbours, but on its own it is a year like any other.
        weights = panel.weights if with_years else panel.stack(s.weights for s in panel.series)
        padding = np.array([width - len(one.listed) for one in panel.series])
        cells = weights * panel.deaths, weights * panel.exposures, padding
        fit = map_series(_graduate, *cells, shared=(penalties,), one_per_call=with_years, ages=ages)
        for row, position in enumerate(positions):
            fits[position] = type(fit)(*(part[row, ..., padding[row] :] for part in fit))
    return [fits[position] for position in range(len(series))]


def _graduate(
    deaths: Array, exposures: Array, padding: Array, penalties: Array, *, ages: Ages
) -> whittaker.Graduation:
    if len(penalties) == 1:
        return whittaker.graduate_by_age(deaths, exposures, ages.starts, ages.end, penalties[0])
    return whittaker.graduate_by_age_and_year(
        deaths, exposures, padding, ages.starts, ages.end, penalties
    )


def _report(series: Sequence[Series], fits: Sequence[Any]) -> None:
    for status in list(Status)[1:]:
        concerned = [
            f"{one.name} ({year_spans(one.years[failed].tolist())})"
            for one, fit in zip(series, fits, strict=True)
            if (failed := one.listed & (fit.status == status)).any()
        ]
        if concerned and status == Status.TOO_FEW_DATA:
            warn(f"{listing(concerned)}: too few ages have deaths to graduate, so rates are NaN.")
        elif concerned:
            problem = f"graduate did not converge for {listing(concerned)}: {status.reason}. "
            warn(problem + "Give a penalty, or leave out sparse ages.", ConvergenceWarning)
