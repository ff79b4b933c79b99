"""Experience by amounts, whose deaths vary as a far smaller count of lives would.

A cell's dispersion is the variance of its deaths over their mean: 1 for lives, and about the size
of a large pension for amounts. A series by amounts holds its deaths and exposures in units of its
mean dispersion. Rates stay the same, and whatever takes deaths for Poisson counts gets the right
variance. Tables for the user multiply the unit back in.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxmort.data.series import Series
from jaxmort.errors import Message, listing, warn
from jaxmort.kernels.ages import Ages

DISPERSION, _UNIT = "dispersion", "amount_unit"  # among a series' extras
GOMPERTZ_SLOPE = 0.1  # of log mortality by age; it only weighs ages against each other
LIKE_AMOUNTS = (
    "The deaths vary far more than counts of lives can, as amounts of pension do. Intervals are "
    "then much too narrow, and smoothing too weak. Count lives, or read the members' records with "
    'jm.read_records(weight="amount").'
)
_JUDGED_YEARS, _FEWEST_JUDGED = 10, 10
# A cell is erratic if it is this far from its neighbours, both in variances and as a share.
_ERRATIC_VARIANCES, _ERRATIC_SHARE = 8.0, 0.04


def in_units(series: Series, ages: Ages) -> Series:
    """In units of its mean dispersion, if it has one among its extras."""
    if DISPERSION not in series.extras:
        return series
    series, dispersion = in_amounts(series), series.extras[DISPERSION]
    known = (series.exposures > 0) & (dispersion > 0)
    dying = np.where(known, series.exposures * np.exp(GOMPERTZ_SLOPE * ages.midpoints)[:, None], 0)
    unit = np.average(dispersion[known], weights=dying[known]) if known.any() else 1.0
    extras = {DISPERSION: np.where(known, dispersion, unit), _UNIT: np.full(known.shape, unit)}
    return dataclasses.replace(
        series, deaths=series.deaths / unit, exposures=series.exposures / unit, extras=extras
    )


def amount_unit(series: Series) -> float:
    """What one of the series' deaths stands for. It is 1 for lives."""
    return float(np.nanmax(series.extras[_UNIT])) if _UNIT in series.extras else 1.0


def in_amounts(series: Series) -> Series:
    """The reverse of `in_units`, which leaves the dispersion among the extras."""
    if _UNIT not in series.extras:
        return series
    unit, extras = amount_unit(series), {DISPERSION: series.extras[DISPERSION]}
    return dataclasses.replace(
        series, deaths=series.deaths * unit, exposures=series.exposures * unit, extras=extras
    )


def amount_extras(series: Series, rows: np.ndarray) -> dict[str, np.ndarray]:
    """These rows of the extras that make a series one by amounts."""
    return {name: own[rows] for name, own in series.extras.items() if name in (DISPERSION, _UNIT)}


def relative_dispersion(series: Series) -> np.ndarray:
    """[age, year]: the variance of the series' deaths, as it holds them, over their mean."""
    if _UNIT not in series.extras:
        return np.ones(series.deaths.shape)
    return np.nan_to_num(series.extras[DISPERSION] / amount_unit(series), nan=1.0)


def looks_like_amounts(series: Series, ages: Ages) -> bool:
    """Whether most recent cells stray from their neighbours by far more than chance allows.

    Heaped ages are rough only by age, and epidemics only by year, so both ways must be rough.
    """
    deaths, exposures = (own[:, -_JUDGED_YEARS:] for own in (series.deaths, series.exposures))
    if DISPERSION in series.extras:
        return False
    if deaths.shape[1] < 3:  # and rates by wide groups of ages are far from straight
        return ages.single and _is_rough(deaths, exposures)
    return _is_rough(deaths.T, exposures.T) and _is_rough(deaths, exposures)


def warn_if_like_amounts(series: Sequence[Series], ages: Ages) -> None:
    if names := [one.name for one in series if looks_like_amounts(one, ages)]:
        warn(Message(f"{listing(names)}: {LIKE_AMOUNTS}", topic=LIKE_AMOUNTS))


def _is_rough(deaths: np.ndarray, exposures: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        rates = deaths / exposures
        actual, expected = deaths[1:-1], exposures[1:-1] * (rates[:-2] + rates[2:]) / 2
        size, gap = (actual + expected) / 2, np.abs(actual - expected)
        erratic = (gap**2 > _ERRATIC_VARIANCES * size) & (gap > _ERRATIC_SHARE * size)
    judged = np.count_nonzero(size > 0)
    return bool(judged >= _FEWEST_JUDGED and 2 * np.count_nonzero(erratic) > judged)
